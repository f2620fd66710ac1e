"""A closed surface of cubic triangles, which share their edges."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from fxto.geometry.faces import Faced, unit
from fxto.geometry.remeshing.edits import split
from fxto.geometry.tree import Tree

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
"""Of a patch, in its parameters (u, v)."""

_NODES = np.array(
    [
        *CORNERS,
        *(CORNERS[k] + (CORNERS[k - 2] - CORNERS[k]) * t / 3 for k in range(3) for t in (1, 2)),
        CORNERS.mean(axis=0),
    ]
)
_POWERS = np.array([(i, j) for i in range(4) for j in range(4 - i)])
_TO_POWERS = np.linalg.inv(np.prod(_NODES[:, None] ** _POWERS, axis=2))
_TO_BEZIER = np.array([[comb(k, i) / comb(3, i) for i in range(4)] for k in range(4)])


def shapes(places: np.ndarray, along: int | None = None) -> np.ndarray:
    """(..., 10): the weights of the nodes at places (..., 2), or their slopes `along` u or v."""
    powers, factor = _POWERS.copy(), 1 if along is None else _POWERS[:, along]
    if along is not None:
        powers[:, along] = (powers[:, along] - 1).clip(0)
    return factor * np.prod(places[..., None, :] ** powers, axis=-1) @ _TO_POWERS


@dataclass(frozen=True)
class Patches:
    """The nodes are the corners of the `flat` triangles, two on each edge, and one in each."""

    flat: Faced
    nodes: np.ndarray  # (nodes, 3), through which the patches pass

    @cached_property
    def table(self) -> np.ndarray:
        """(patches, 10): their nodes."""
        flat, first = self.flat, len(self.flat.points)
        backwards = flat.edges[flat.edge_of, 0] != flat.faces
        on_sides = first + 2 * flat.edge_of[..., None] + (backwards[..., None] ^ np.arange(2))
        inner = first + 2 * len(flat.edges) + np.arange(len(flat.faces))
        return np.column_stack([flat.faces, on_sides.reshape(-1, 6), inner])

    @property
    def edge_nodes(self) -> np.ndarray:
        """(edges, 4): from the first end to the second."""
        inner = len(self.flat.points) + np.arange(self.flat.edges.size).reshape(-1, 2)
        return np.column_stack([self.flat.edges[:, 0], inner, self.flat.edges[:, 1]])

    @property
    def straight_nodes(self) -> np.ndarray:
        """(patches, 10, 3): where their nodes would be if they were flat."""
        return np.column_stack([1 - _NODES.sum(axis=1), _NODES]) @ self.flat.points[self.flat.faces]

    def at(self, rows: np.ndarray, places: np.ndarray, along: int | None = None) -> np.ndarray:
        """(n, 3): evaluate patch `rows[i]` at `places[i]`."""
        return np.einsum("na,nai->ni", shapes(places, along), self.nodes[self.table[rows]])

    def normals(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        return unit(np.cross(self.at(rows, places, 0), self.at(rows, places, 1)))

    def over(self, points: np.ndarray, label: np.ndarray) -> np.ndarray:
        """Lift points that lie in the flat triangles, each in a face with that label."""
        found = self._tree.nearest(points, label)
        return self.at(found.triangle, found.weights[:, 1:])

    def lifted(self, finer: Faced) -> Faced:
        """Lift a surface that was made by splitting the flat triangles."""
        label = np.empty(len(finer.points), np.int64)
        label[finer.faces] = finer.label[:, None]
        return Faced(self.over(finer.points, label), finer.faces, finer.label)

    def faceted(self, halvings: int) -> tuple[Faced, np.ndarray]:
        """Give finer triangles on the patches, and the patch of each."""
        finer = Faced(self.flat.points, self.flat.faces, np.arange(len(self.flat.faces)))
        for _ in range(halvings):
            middles = finer.points[finer.edges].mean(axis=1)
            finer = split(finer, np.arange(len(middles)), middles)
        return self.lifted(
            Faced(finer.points, finer.faces, self.flat.label[finer.label])
        ), finer.label

    def as_tensors(self, rows: np.ndarray) -> np.ndarray:
        """(n, 4, 4, 3): Bézier's control points of the same polynomials, on the unit square."""
        along_u, along_v = _TO_BEZIER[:, _POWERS[:, 0]], _TO_BEZIER[:, _POWERS[:, 1]]
        weights = np.einsum("ap,bp,pn->abn", along_u, along_v, _TO_POWERS)
        return np.einsum("abn,tni->tabi", weights, self.nodes[self.table[rows]])

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self.flat.points[self.flat.faces], self.flat.label)


def bezier_points(nodes: np.ndarray) -> np.ndarray:
    """Turn the evenly spaced nodes of cubic curves (n, 4, 3) into their control points."""
    return _TO_BEZIER @ np.linalg.inv(np.vander(np.arange(4) / 3, increasing=True)) @ nodes
