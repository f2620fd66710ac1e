"""A background mesh, as plain arrays: all of it, or on a lattice an excerpt."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fxto.mesh.reference import (
    Reference,
    facing,
    reference,
    shape_gradients,
    split_into_simplices,
)
from fxto.mesh.sites import Excerpt
from fxto.mesh.trim import Shards, Trim
from fxto.runtime.chunks import in_chunks
from fxto.runtime.polygons import area_vectors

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


class Arcs(NamedTuple):
    """The edges that a file of second order gives as curved."""

    ends: np.ndarray  # (edges, 2) nodes, the lower first
    sagitta: np.ndarray  # (edges, dim): from the middle of the straight edge to the curved one


@dataclass(frozen=True)
class Origin:
    """What a mesh was refined from."""

    mesh: "Mesh"  # of a lattice, the shell
    level: int  # how often its cells were halved


@dataclass(frozen=True)
class FileNotes:
    """What reading a file found beside the mesh. A run's folder does not store it."""

    plane: str | None = None  # "stress" or "strain", if the types of its 2D elements say so
    remarks: tuple[str, ...] = ()  # the reader's warnings
    # A group's name → warnings for a problem that uses it. Each continues "the group NAME".
    on_groups: dict[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Mesh:
    """First-order cells of one type. Every point belongs to a cell.

    Vertices follow Basix: those of a quadrilateral or hexahedron are in tensor order (x runs
    fastest), not counter-clockwise.
    """

    cell_type: str  # triangle, quadrilateral, tetrahedron or hexahedron
    points: np.ndarray  # (nodes, dim) float64
    cells: np.ndarray  # (cells, vertices)
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → cell numbers
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (facets, nodes)
    point_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (points, dim)
    faces: dict[int, np.ndarray] = field(default_factory=dict)  # CAD face → (facets, nodes)
    excerpt: Excerpt | None = None  # on a lattice: where these cells stand in the whole mesh
    origin: Origin | None = None
    notes: FileNotes = field(default_factory=FileNotes)
    arcs: Arcs | None = None  # the cells are straight, and their refinement follows these

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def original(self) -> "Mesh":
        """The mesh that this was refined from, or itself."""
        return self.origin.mesh if self.origin else self

    @property
    def cell_count(self) -> int:
        """Of the whole mesh, as are the next three."""
        return len(self.excerpt.sites.cells if self.excerpt else self.cells)

    @property
    def node_count(self) -> int:
        return len(self.excerpt.sites.nodes if self.excerpt else self.points)

    @cached_property
    def volume(self) -> float:
        missing = self.cell_count - len(self.cells)
        return float(self.volumes.sum() + missing * self.whole_volumes[0])

    @cached_property
    def typical_size(self) -> float:
        """The mean size of the cells, by volume."""
        if self.excerpt:
            return float(self.cell_size[0])
        return float(np.average(self.cell_size, weights=self.volumes))

    @property
    def cell_id(self) -> np.ndarray:
        """(cells,): their numbers in the whole mesh."""
        return self.excerpt.cell_id if self.excerpt else np.arange(len(self.cells))

    @property
    def node_id(self) -> np.ndarray:
        return self.excerpt.node_id if self.excerpt else np.arange(len(self.points))

    def anywhere(self, mask: np.ndarray | bool) -> bool:
        """Whether a mask has a True on any rank's excerpt. Collective."""
        found = bool(np.any(mask))
        return self.excerpt.comm.allreduce(found, MPI.LOR) if self.excerpt else found

    def total(self, values: np.ndarray) -> float:
        """The sum over the whole mesh of a value for each cell. Collective."""
        if self.excerpt is None:
            return float(values.sum())
        return self.excerpt.comm.allreduce(float(values.sum(where=self.excerpt.counted)))

    def with_cells(self, cells: np.ndarray) -> "Mesh":
        """The excerpt that has the cells with these numbers. A mesh from a file stays whole."""
        if self.excerpt is None:
            return self
        points, table, excerpt = self.excerpt.sites.excerpt(cells)
        return replace(self, points=points, cells=table, excerpt=excerpt)

    def forget_tables(self) -> None:
        """On a box, free the large ones that only setting up needs. They can be made again."""
        if self.excerpt and self.trim is None:
            for name in ("neighbours", "midpoints"):
                vars(self).pop(name, None)

    def shell(self) -> "Mesh":
        """The smallest excerpt, which has the cells on the boundary."""
        return self.with_cells(np.zeros(0, np.int64))

    def whole(self) -> "Mesh":
        return self.with_cells(np.arange(self.cell_count))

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
            return np.broadcast_to(self.spacing.prod(), len(self.cells))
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
        if self.excerpt:
            return np.broadcast_to(self.whole_volumes[0] ** (1 / self.dim), len(self.cells))
        return (self.whole_volumes / self.reference.weights.sum()) ** (1 / self.dim)

    @cached_property
    def node_size(self) -> np.ndarray:
        """h of each node: the mean over its cells."""
        if self.excerpt:
            return np.broadcast_to(self.cell_size[0], len(self.points))
        nodes = self.cells.ravel()
        sizes = np.repeat(self.cell_size, self.cells.shape[1])
        return np.bincount(nodes, sizes) / np.bincount(nodes)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(cells, facets): the cell across each facet, or -1."""
        facets = self.reference.facets
        if self.excerpt:
            return np.column_stack(
                [self.excerpt.across(s)[0].astype(np.int32) for s in self._steps]
            )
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
        if self.excerpt:
            outer = np.column_stack([~self.excerpt.across(step)[1] for step in self._steps])
        else:
            outer = self.neighbours < 0
        cell, side = np.nonzero(outer)
        nodes = self.cells[cell[:, None], self.reference.facets[side]]
        corners = self.points[nodes]
        vector, midpoint = area_vectors(corners), corners.mean(axis=1)
        area = np.linalg.norm(vector, axis=1)
        inwards = self.points[self.cells[cell]].mean(axis=1) - midpoint
        outward = -np.sign(np.sum(vector * inwards, axis=1))
        order = facing(self.reference, self.cells[cell], nodes)
        return Boundary(cell, order, nodes, midpoint, vector * (outward / area)[:, None], area)

    @cached_property
    def lowest_node(self) -> np.ndarray:
        """The lowest corner of the box around the nodes."""
        return self.points.min(axis=0)

    @cached_property
    def spacing(self) -> np.ndarray | None:
        """The sides of the cells, if they are equal, upright boxes on one lattice."""
        if self.excerpt:
            return self.excerpt.sites.spacing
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

    @property
    def _steps(self) -> np.ndarray:
        """(facets, dim): on a lattice, the way to the cell across each facet."""
        cell = self.reference
        return np.rint(2 * cell.vertices[cell.facets].mean(axis=1) - 1).astype(np.int64)

    @cached_property
    def _boundary_numbers(self) -> dict[frozenset[int], int]:
        return {frozenset(nodes): i for i, nodes in enumerate(self.boundary.nodes.tolist())}

    def _on_boundary(self, facets: np.ndarray) -> np.ndarray:
        found = (self._boundary_numbers.get(frozenset(nodes), -1) for nodes in facets.tolist())
        numbers = np.unique(np.fromiter(found, np.int64))
        return numbers[numbers >= 0]

    @cached_property
    def split(self) -> np.ndarray:
        """(cells, simplices, dim + 1): the local vertices of the simplices that fill each cell."""
        if self.excerpt is None or self.is_folded:
            return split_into_simplices(self.reference, self.precedence[self.cells])
        one = split_into_simplices(self.reference, self.cells[:1])
        return np.broadcast_to(one, (len(self.cells), *one.shape[1:]))

    @property
    def is_folded(self) -> bool:
        """Whether the split is a mirror image of itself in some planes."""
        return bool(self.excerpt and self.excerpt.sites.folds)

    @cached_property
    def precedence(self) -> np.ndarray:
        """(nodes,): distinct numbers, the lowest of which in a cell or facet decides its split."""
        if self.excerpt and self.is_folded:
            return self.excerpt.sites.folded(self.node_id) * self.node_count + self.node_id
        return self.node_id

    def folded_at(self, folds: dict[int, int]) -> "Mesh":
        """The same excerpt with `Sites.folds`."""
        assert self.excerpt
        sites = replace(self.excerpt.sites, folds=folds)
        return replace(self, excerpt=replace(self.excerpt, sites=sites))

    def without(self, removed: np.ndarray) -> "Mesh":
        """The mesh less the cells in the mask `removed`, renumbered."""
        used, cells = np.unique(self.cells[~removed], return_inverse=True)
        new_cell = np.cumsum(~removed) - 1
        new_node = np.full(len(self.points), -1)
        new_node[used] = np.arange(len(used))

        def remaining[K](groups: dict[K, np.ndarray]) -> dict[K, np.ndarray]:
            return {name: new_node[f][(new_node[f] >= 0).all(1)] for name, f in groups.items()}

        if (arcs := self.arcs) is not None:
            edges = np.sort(self.cells[~removed][:, self.reference.edges], axis=2)
            radix = np.array([len(self.points), 1], np.int64)
            kept = np.isin(arcs.ends @ radix, edges @ radix)
            arcs = Arcs(new_node[arcs.ends[kept]], arcs.sagitta[kept])
        return Mesh(
            self.cell_type,
            self.points[used],
            cells.reshape(-1, self.cells.shape[1]),
            {name: new_cell[c[~removed[c]]] for name, c in self.cell_groups.items()},
            remaining(self.facet_groups),
            self.point_groups,
            remaining(self.faces),
            notes=self.notes,
            arcs=arcs,
        )
