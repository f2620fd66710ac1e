"""A whole background mesh, as plain arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fxto.mesh.reference import (
    BOX,
    SIMPLEX,
    Reference,
    facing,
    reference,
    shape_gradients,
    split_into_simplices,
)
from fxto.mesh.trim import Shards, Trim
from fxto.runtime.chunks import in_chunks

_ON_LATTICE = 1e-8  # of a cell


@dataclass(frozen=True)
class Boundary:
    """The facets that belong to one cell only. On a grid, a triangle's part in one cell."""

    cell: np.ndarray  # (facets,)
    order: np.ndarray  # (facets, vertices): the cell's vertices, so that this facet is facet 0
    nodes: np.ndarray  # (facets, vertices of a facet); on a grid, the envelope's points
    midpoint: np.ndarray  # (facets, dim)
    normal: np.ndarray  # (facets, dim), outward, of unit length
    area: np.ndarray  # (facets,)
    shards: Shards | None = None  # by facet, on a grid


@dataclass(frozen=True)
class Mesh:
    """First-order cells of one type. Every point belongs to a cell.

    Vertices follow Basix: those of a quadrilateral or hexahedron are in tensor order (x runs
    fastest), not counter-clockwise.
    """

    cell_type: str  # triangle, quadrilateral, tetrahedron or hexahedron
    points: np.ndarray  # (nodes, dim) float64
    cells: np.ndarray  # (cells, vertices) int64
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → cell numbers
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (facets, nodes)
    point_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (points, dim)
    faces: dict[int, np.ndarray] = field(default_factory=dict)  # CAD face → (facets, nodes)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def reference(self) -> Reference:
        return reference(self.cell_type)

    @cached_property
    def extent(self) -> np.ndarray:
        """The sides of the bounding box."""
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def bounds(self) -> np.ndarray:
        """(2, dim): the lowest and the highest corner of the bounding box."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def midpoints(self) -> np.ndarray:
        return in_chunks(lambda cells: self.points[cells].mean(axis=1), self.cells)

    @cached_property
    def volumes(self) -> np.ndarray:
        """(cells,): of the domain within each cell."""
        return self.whole_volumes

    @cached_property
    def whole_volumes(self) -> np.ndarray:
        """(cells,): of the cells, even where an envelope trims them."""
        if self.spacing is not None:
            return np.full(len(self.cells), self.spacing.prod())
        cell = self.reference
        # Two Gauss points a side are exact for the Jacobian of a trilinear map.
        points = cell.vertices[:1] if cell.is_simplex else 0.5 + (cell.vertices - 0.5) / 3**0.5
        slopes = shape_gradients(cell, points)

        def jacobians(cells: np.ndarray) -> np.ndarray:
            corners = self.points[cells].transpose(0, 2, 1)
            return np.mean([np.abs(np.linalg.det(corners @ g)) for g in slopes], axis=0)

        return in_chunks(jacobians, self.cells) * cell.weights.sum()

    @cached_property
    def cell_size(self) -> np.ndarray:
        """h of each cell: the side of the square, cube or right simplex of equal volume."""
        return (self.whole_volumes / self.reference.weights.sum()) ** (1 / self.dim)

    @cached_property
    def node_size(self) -> np.ndarray:
        """h of each node: the mean over its cells."""
        nodes = self.cells.ravel()
        sizes = np.repeat(self.cell_size, self.cells.shape[1])
        return np.bincount(nodes, sizes) / np.bincount(nodes)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(cells, facets): the cell across each facet, or -1."""
        facets = self.reference.facets
        # A facet is known by the sum of its nodes' random 64-bit marks, in whatever order.
        marks = np.random.default_rng(0).integers(2**64, size=len(self.points), dtype=np.uint64)
        keys = in_chunks(lambda cells: marks[cells[:, facets]].sum(axis=2), self.cells).ravel()
        order = np.argsort(keys).astype(np.int32)
        keys.sort()
        shared = np.flatnonzero(keys[1:] == keys[:-1])
        across = np.full(len(keys), -1, np.int32)
        across[order[shared]] = order[shared + 1] // len(facets)
        across[order[shared + 1]] = order[shared] // len(facets)
        return across.reshape(len(self.cells), -1)

    @cached_property
    def boundary(self) -> Boundary:
        cell, side = np.nonzero(self.neighbours < 0)
        nodes = self.cells[cell[:, None], self.reference.facets[side]]
        corners = self.points[nodes]
        vector, midpoint = area_vectors(corners), corners.mean(axis=1)
        area = np.linalg.norm(vector, axis=1)
        outward = np.sign(np.sum(vector * (midpoint - self.midpoints[cell]), axis=1))
        order = facing(self.reference, self.cells[cell], nodes)
        return Boundary(cell, order, nodes, midpoint, vector * (outward / area)[:, None], area)

    @cached_property
    def lowest_node(self) -> np.ndarray:
        """The lowest corner of the box around the nodes."""
        return self.points.min(axis=0)

    @cached_property
    def spacing(self) -> np.ndarray | None:
        """The sides of the cells, if they are equal, upright boxes on one lattice."""
        sides = self.points[self.cells[0, -1]] - self.points[self.cells[0, 0]]
        if self.reference.is_simplex or sides.min() <= 0:
            return None
        places = (self.points - self.lowest_node) / sides
        whole = np.rint(places)
        if np.abs(places - whole).max() > _ON_LATTICE:
            return None
        strides = np.cumprod([1, *(whole.max(axis=0)[:-1] + 1)])
        flat, offsets = whole @ strides, self.reference.vertices @ strides
        upright = in_chunks(lambda c: (flat[c] == flat[c[:, :1]] + offsets).all(axis=1), self.cells)
        return sides if upright.all() else None

    @cached_property
    def boundary_groups(self) -> dict[str, np.ndarray]:
        """Each group of facets, as numbers in `boundary`."""
        return {name: self._on_boundary(nodes) for name, nodes in self.facet_groups.items()}

    @cached_property
    def boundary_faces(self) -> dict[int, np.ndarray]:
        """Each CAD face, as numbers in `boundary`."""
        return {face: self._on_boundary(nodes) for face, nodes in self.faces.items()}

    @property
    def surface_points(self) -> np.ndarray:
        """The points that `boundary.nodes` refers to."""
        return self.points

    def simplices_of(self, facets: np.ndarray) -> np.ndarray:
        """Corners (n, dim, dim) of triangles or segments that cover some boundary facets."""
        corners = self.points[self.boundary.nodes[facets]]
        if corners.shape[1] == self.dim:
            return corners
        return corners[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3, 3)

    @property
    def trim(self) -> Trim | None:
        """None, unless this is a grid that an envelope trims."""
        return None

    @property
    def joined(self) -> np.ndarray:
        """(cells, facets) bool: material passes through the facet."""
        return self.neighbours >= 0

    @cached_property
    def _boundary_numbers(self) -> dict[frozenset[int], int]:
        return {frozenset(nodes): i for i, nodes in enumerate(self.boundary.nodes.tolist())}

    def _on_boundary(self, facets: np.ndarray) -> np.ndarray:
        found = (self._boundary_numbers.get(frozenset(nodes), -1) for nodes in facets.tolist())
        numbers = np.unique(np.fromiter(found, np.int64))
        return numbers[numbers >= 0]

    @cached_property
    def split(self) -> np.ndarray:
        return split_into_simplices(self.reference, self.cells)

    def without(self, removed: np.ndarray) -> "Mesh":
        """The mesh less the cells in the mask `removed`, renumbered."""
        used, cells = np.unique(self.cells[~removed], return_inverse=True)
        new_cell = np.cumsum(~removed) - 1
        new_node = np.full(len(self.points), -1)
        new_node[used] = np.arange(len(used))

        def remaining[K](groups: dict[K, np.ndarray]) -> dict[K, np.ndarray]:
            return {name: new_node[f][(new_node[f] >= 0).all(1)] for name, f in groups.items()}

        return Mesh(
            self.cell_type,
            self.points[used],
            cells.reshape(-1, self.cells.shape[1]),
            {name: new_cell[c[~removed[c]]] for name, c in self.cell_groups.items()},
            remaining(self.facet_groups),
            self.point_groups,
            remaining(self.faces),
        )


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Normal times area of segments in 2D, or of triangles or quadrilaterals in 3D."""
    along = corners[:, -1] - corners[:, 0]
    if corners.shape[2] == 2:
        return along[:, ::-1] * [1, -1]
    across = corners[:, 1] - corners[:, 2 if corners.shape[1] == 4 else 0]
    return np.cross(across, along) / 2


def box_mesh(box: Sequence[float], counts: Sequence[int], simplices: bool = False) -> Mesh:
    """An even grid from the origin. Nodes and cells are numbered with the last axis fastest."""
    dim = len(box)
    axes = [np.linspace(0, side, count + 1) for side, count in zip(box, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    cell = reference(BOX[dim])
    strides = np.array([math.prod(n + 1 for n in counts[axis + 1 :]) for axis in range(dim)])
    origins = strides @ np.indices(counts).reshape(dim, -1)
    cells = origins[:, None] + cell.vertices.astype(int) @ strides
    if not simplices:
        return Mesh(cell.name, points, cells)
    split = split_into_simplices(cell, cells[:1])[0]
    return Mesh(SIMPLEX[dim], points, cells[:, split].reshape(-1, dim + 1))
