"""Simplices within other simplices: what is left on one side of a plane, or inside an envelope."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from fxto.cutfem.marching import clip, crossing
from fxto.mesh.trim import Shards
from fxto.runtime.polygons import area_vectors

_ONE_FACE = np.cos(np.radians(30))  # shards whose normals agree this well share a plane


@dataclass(frozen=True)
class Parts:
    """Simplices of one dimension, each within a parent."""

    parent: np.ndarray  # (n,)
    corners: np.ndarray  # (n, corners, dim + 1): barycentric in the parent

    @staticmethod
    def whole(parents: np.ndarray, dim: int) -> "Parts":
        return Parts(parents, np.broadcast_to(np.eye(dim + 1), (len(parents), dim + 1, dim + 1)))

    def __getitem__(self, rows: np.ndarray) -> "Parts":
        return Parts(self.parent[rows], self.corners[rows])

    def __add__(self, other: "Parts") -> "Parts":
        return Parts(np.append(self.parent, other.parent), np.vstack([self.corners, other.corners]))

    def crossings(
        self, values: np.ndarray, solid: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Clip to where a linear function is negative, or else to its zero.

        `values` are at the parents' vertices. Each corner of the result lies on an edge of a part.
        Returns each one's part, the edges' ends (n, corners, 2), and how far along they lie.
        """
        own = np.einsum("ncv,nv->nc", self.corners, values[self.parent])
        numbers = np.arange(own.size).reshape(own.shape)
        split = np.tile(np.arange(own.shape[1], dtype=np.int8), (len(own), 1, 1))
        found = clip(numbers, split, own.ravel(), np.arange(len(own)), solid)
        return found.cell, found.ends, crossing(own.ravel(), found.nodes(numbers))

    def at(self, part: np.ndarray, ends: np.ndarray, along: np.ndarray) -> "Parts":
        """Make parts of `crossings`."""
        first, second = (self.corners[part[:, None], ends[..., k]] for k in (0, 1))
        return Parts(self.parent[part], first + along[..., None] * (second - first))

    def below(self, values: np.ndarray) -> "Parts":
        return self.at(*self.crossings(values))


def inside_envelope(
    vertices: np.ndarray, shards: Shards, parent: np.ndarray, begins_inside: np.ndarray
) -> Parts:
    """Find the inside of the simplices (n, dim + 1, dim) that are the `parent` of some shards.

    In each, the envelope is taken for one plane, or for two that meet in a crease. The exact
    inside is only known as a sum with signs, in which a steep integrand would cancel badly.
    `begins_inside` is the mask of the simplices whose first vertex lies inside.
    """
    corners, count = shards.corners @ vertices[parent], len(vertices)
    centres, normals = corners.mean(axis=1), area_vectors(corners)
    towards_first = np.sum(normals * (vertices[parent, 0] - centres), axis=1)
    normals *= (shards.sign * np.sign(towards_first))[:, None]
    areas, largest = np.linalg.norm(normals, axis=1), np.zeros(count, np.int64)
    order = np.argsort(areas)
    largest[parent[order]] = order
    leader = largest[parent]
    is_first = np.sum(normals * normals[leader], axis=1) >= _ONE_FACE * areas * areas[leader]

    def plane(own: np.ndarray) -> np.ndarray:
        """Give the vertices' heights above the mean plane of some shards."""
        columns = np.column_stack([areas, normals, areas[:, None] * centres])[own]
        sums = np.column_stack([np.bincount(parent[own], it, count) for it in columns.T])
        normal, centre = np.split(sums[:, 1:] / np.maximum(sums[:, :1], 1e-300), 2, axis=1)
        return np.einsum("nvi,ni->nv", vertices - centre[:, None], normal)

    first, second = plane(is_first), plane(~is_first)
    whole = Parts.whole(np.unique(parent), vertices.shape[2])
    has_crease = second.any(axis=1)
    second[~has_crease] = -1
    under, over = whole.below(first), whole[has_crease[whole.parent]].below(-first)
    regions = (
        under.below(second),
        under[has_crease[under.parent]].below(-second),
        over.below(second),
    )
    # The true volume tells a convex crease from a concave one, and both from a mere touch.
    both, only_first, only_second = (
        np.bincount(it.parent, np.abs(np.linalg.det(it.corners)), count) for it in regions
    )
    exact = begins_inside + np.bincount(np.tile(parent, 2), shards.cones()[1], count)
    volumes = [both, both + only_first + only_second, np.zeros(count), np.ones(count)]
    best = np.abs(volumes - exact).argmin(axis=0)
    kept = zip((*regions, whole), (best <= 1, best == 1, best == 1, best == 3), strict=True)
    return reduce(add, (it[is_kept[it.parent]] for it, is_kept in kept))
