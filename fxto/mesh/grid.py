"""A CAD envelope laid over a Cartesian grid, of which only the cells that it touches are kept."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.shells import rows_by
from fxto.mesh.lattice import inside_nodes, shatter
from fxto.mesh.mesh import Boundary, Mesh
from fxto.mesh.reference import BOX, reference, split_into_simplices
from fxto.mesh.runs import Runs, union
from fxto.mesh.sites import Excerpt, Sites
from fxto.mesh.trim import Shards, Trim
from fxto.runtime.chunks import in_chunks
from fxto.runtime.polygons import area_vectors

_SNUG = 1e-4  # in cells: a side this much longer than a whole number of cells gets no further one
# The lattice is stretched and shifted by these shares of a cell, so that no face of the envelope
# lies exactly in one of its planes. The outermost faces then lie just inside its outermost cells.
_STRETCH = 1e-6
_SHIFT = 1e-7 * np.array([math.sqrt(2) - 1, 1 - math.sqrt(3), math.pi / 20])


@dataclass(frozen=True)
class Lattice:
    """Equal squares or cubes. They cover an envelope's bounding box, unless they are a submodel."""

    origin: np.ndarray  # (dim,)
    spacing: float
    counts: np.ndarray  # (dim,) cells

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes' coordinates."""
        sides = zip(self.origin, self.counts, strict=True)
        return tuple(start + self.spacing * np.arange(count + 1) for start, count in sides)

    def covers(self, envelope: Envelope) -> bool:
        places = (envelope.points[envelope.triangles.ravel()] - self.origin) / self.spacing
        return bool((places >= 0).all() and (places <= self.counts).all())


def lattice_over(envelope: Envelope, size: float) -> Lattice:
    """The fewest cells of about that size, centred on the envelope."""
    low, high = envelope.points.min(axis=0), envelope.points.max(axis=0)
    counts = np.maximum(np.ceil((high - low) / size - _SNUG), 1)
    spacing = max(size, ((high - low) / counts).max()) * (1 + _STRETCH)
    origin = (low + high) / 2 - spacing * (counts / 2 + _SHIFT[: envelope.dim])
    return Lattice(origin, float(spacing), counts.astype(np.int64))


@dataclass(frozen=True, kw_only=True)
class Grid(Mesh):
    """A mesh whose domain is the envelope, and not the union of its cells.

    Its boundary, volumes, midpoints and bounds are those of the envelope's share of each cell.
    """

    excerpt: Excerpt
    envelope: Envelope
    lattice: Lattice
    inside_sites: Runs  # the nodes inside the envelope
    shards: Shards  # by cell
    triangle: np.ndarray  # (shards,): the envelope's triangle that each is a part of
    solids: dict[int, "Grid"]  # if there are several: the shell of each one alone

    def with_cells(self, cells: np.ndarray) -> "Grid":
        points, table, excerpt = self.excerpt.sites.excerpt(cells)
        counts = np.zeros(len(table), np.int64)
        shell, sizes = self.excerpt.sites.shell, np.diff(self.shards.start)
        counts[np.searchsorted(excerpt.cell_id, shell)] = sizes[sizes > 0]
        shards = replace(self.shards, start=np.append(0, np.cumsum(counts)))
        grid = replace(self, points=points, cells=table, excerpt=excerpt, shards=shards)
        # A cell is in the group of the solid that fills most of it.
        solids, groups = self.envelope.solids, self.envelope.solid_groups.items()
        main = solids[np.argmax([grid.filled_by(s) for s in solids], axis=0)] if groups else solids
        return replace(grid, cell_groups={n: np.flatnonzero(np.isin(main, s)) for n, s in groups})

    def filled_by(self, solid: int) -> np.ndarray:
        """(cells,): the volume that a solid has in each, or -1 where it does not reach."""
        alone = self.solids.get(solid)
        if alone is None:
            return np.full(len(self.cells), 1.0 if solid in self.envelope.solids else -1.0)
        sites, its = self.excerpt.sites.cells.members(self.cell_id), alone.excerpt.sites.cells
        volumes = np.where(its.holds(sites), self.whole_volumes, -1.0)
        _, here, there = np.intersect1d(sites, its.members(alone.cell_id), True, True)
        volumes[here] = alone.volumes[there]
        return volumes

    @cached_property
    def inside(self) -> np.ndarray:
        """(nodes,) bool"""
        return self.inside_sites.holds(self.excerpt.sites.nodes.members(self.node_id))

    @cached_property
    def trim(self) -> Trim:
        return Trim(self.inside, self.shards, self.neighbours)

    @cached_property
    def bounds(self) -> np.ndarray:
        points = self.envelope.points[self.envelope.triangles.ravel()]
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def is_folded(self) -> bool:
        """Shards lie in the simplices of the plain split, so only the export takes the folds."""
        return False

    @cached_property
    def spacing(self) -> np.ndarray:
        return np.full(self.dim, self.lattice.spacing)

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.maximum(self._moments[:, -1], 0) * self.whole_volumes

    @cached_property
    def midpoints(self) -> np.ndarray:
        centres = self._moments[:, :-1] / np.maximum(self._moments[:, -1:], 1e-12)
        return self.points[self.cells[:, 0]] + self.lattice.spacing * centres.clip(0, 1)

    @cached_property
    def boundary(self) -> Boundary:
        shards, cell = self.shards, self.shards.owner
        first = self._first_shards
        area = np.add.reduceat(shards.area, first)
        centres = self._corners(shards, cell).mean(axis=1)
        midpoint = np.add.reduceat(centres * shards.area[:, None], first) / area[:, None]
        nodes = self.envelope.triangles[self.triangle[first]]
        normal = area_vectors(self.envelope.points[nodes])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        order = np.broadcast_to(np.arange(2**self.dim), (len(first), 2**self.dim))
        by_facet = replace(shards, start=np.append(first, len(cell)))
        return Boundary(cell[first], order, nodes, midpoint, normal, area, by_facet)

    @cached_property
    def boundary_faces(self) -> dict[int, np.ndarray]:
        face = self.envelope.face[self.facet_triangle]
        return {int(face[facets[0]]): facets for facets in rows_by(face)}

    @cached_property
    def boundary_groups(self) -> dict[str, np.ndarray]:
        face = self.envelope.face[self.facet_triangle]
        groups = self.envelope.face_groups.items()
        return {name: np.flatnonzero(np.isin(face, faces)) for name, faces in groups}

    @cached_property
    def facet_triangle(self) -> np.ndarray:
        """(facets,): the envelope's triangle that each boundary facet is a part of."""
        return self.triangle[self._first_shards]

    def facets_of(self, solids: np.ndarray) -> np.ndarray:
        """Mask of the boundary facets that lie on some solids."""
        return np.isin(self.envelope.behind[self.facet_triangle], solids)

    @property
    def surface_points(self) -> np.ndarray:
        return self.envelope.points

    def simplices_of(self, facets: np.ndarray) -> np.ndarray:
        assert self.boundary.shards is not None
        shards = self.boundary.shards.of(facets)
        return self._corners(shards, self.boundary.cell[facets][shards.owner])

    @cached_property
    def joined(self) -> np.ndarray:
        facets = self.reference.facets
        joined = self.inside[self.cells[:, facets]].any(axis=2)
        places, cell = _in_unit_cell(self.shards), self.shards.owner
        for side, vertices in enumerate(self.reference.vertices[facets]):
            axis = np.ptp(vertices, axis=0).argmin()
            joined[
                cell[(np.abs(places[..., axis] - vertices[0, axis]) < 1e-14).any(axis=1)], side
            ] = True
        return joined & (self.neighbours >= 0)

    @cached_property
    def _first_shards(self) -> np.ndarray:
        """Where a new cell or a new triangle begins, and so a new boundary facet."""
        changes = np.diff([self.shards.owner, self.triangle], prepend=-1)
        return np.flatnonzero(changes.any(axis=0))

    @cached_property
    def _moments(self) -> np.ndarray:
        """(cells, dim + 1): ∫ x and ∫ 1 over the envelope's share of the unit cell."""
        simplices = self.reference.vertices[cell_split(self.dim)]
        cones, shares = self.shards.cones()
        centres = np.einsum(
            "sv,svi->si", cones.mean(axis=1), simplices[np.tile(self.shards.parent, 2)]
        )
        moments = np.outer(self.inside[self.cells[:, 0]], np.append(np.full(self.dim, 0.5), 1))
        terms = np.column_stack([centres, np.ones(len(centres))]) * shares[:, None] / len(simplices)
        np.add.at(moments, np.tile(self.shards.owner, 2), terms)
        return moments

    def _corners(self, shards: Shards, cell: np.ndarray) -> np.ndarray:
        origins = self.points[self.cells[cell, :1]]
        return origins + self.lattice.spacing * _in_unit_cell(shards)


@cache
def cell_split(dim: int) -> np.ndarray:
    """(simplices, dim + 1): the split of every cell. Each simplex starts at vertex 0."""
    cell = reference(BOX[dim])
    numbers = cell.vertices.astype(int) @ 2 ** np.arange(dim)[::-1]  # the last axis runs fastest
    return split_into_simplices(cell, numbers[None])[0]


def immerse(envelope: Envelope, lattice: Lattice) -> Grid:
    """The grid of an envelope, as its smallest excerpt."""
    solids = (
        envelope.solids.tolist() if len(envelope.solids) > 1 and lattice.covers(envelope) else []
    )
    alone = {solid: _trimmed(envelope.only(np.array([solid])), lattice) for solid in solids}
    return replace(_trimmed(envelope, lattice), solids=alone).with_cells(np.zeros(0, np.int64))


def _trimmed(envelope: Envelope, lattice: Lattice) -> Grid:
    """The shell of the grid, without its groups of cells."""
    dim, outer = envelope.dim, envelope.outer
    triangles = ((envelope.points - lattice.origin) / lattice.spacing)[envelope.triangles[outer]]
    simplices = reference(BOX[dim]).vertices[cell_split(dim)]
    homogeneous = np.concatenate([simplices, np.ones((*simplices.shape[:2], 1))], axis=2)
    to_barycentric = np.rint(np.linalg.inv(homogeneous.swapaxes(1, 2)))
    triangle, lowest, parent, corners = shatter(triangles, lattice.counts, to_barycentric)

    normals = area_vectors(triangles)

    def measured(triangle: np.ndarray, parent: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Give the area, with the sign of `Shards.sign`: vertex 0 is the first of every simplex."""
        places = corners @ simplices[parent]
        area = np.linalg.norm(area_vectors(places), axis=1) * lattice.spacing ** (dim - 1)
        return np.where(np.einsum("ni,nci->n", normals[triangle], places) > 0, -area, area)

    area = in_chunks(measured, triangle, parent, corners)
    strides = np.append(np.cumprod(lattice.counts[:0:-1] + 1)[::-1], 1)
    site, order = in_chunks(lambda it: it @ strides, lowest), np.flatnonzero(area)
    order = order[np.argsort(site[order], kind="stable")]
    for corner in range(dim):  # in place, since these take most of a grid's memory
        corners[: len(order), corner] = corners[order, corner]
    shell, start = np.unique(site[order], return_index=True)

    inside = inside_nodes(triangles, lattice.counts)
    kept = union(np.append(inside.first, shell), np.append(inside.end, shell + 1))
    if not lattice.covers(envelope):  # its last nodes may be inside, and are no cell's lowest
        every = np.indices(lattice.counts.tolist()).reshape(dim, -1).T @ strides
        kept = union(every[kept.holds(every)], every[kept.holds(every)] + 1)
    sites = Sites(lattice.axes, kept, kept.numbers(shell))
    points, cells, excerpt = sites.excerpt(sites.shell)
    sign, start = np.sign(area[order]).astype(np.int8), np.append(start, len(order))
    return Grid(
        BOX[dim],
        points,
        cells,
        point_groups=envelope.point_groups,
        excerpt=excerpt,
        envelope=envelope,
        lattice=lattice,
        inside_sites=inside,
        shards=Shards(start, parent[order], corners[: len(order)], np.abs(area[order]), sign),
        triangle=outer[triangle[order]],
        solids={},
    )


def _in_unit_cell(shards: Shards) -> np.ndarray:
    """(shards, dim, dim): their corners, in the coordinates of the reference cell."""
    dim = shards.corners.shape[1]
    return shards.corners @ reference(BOX[dim]).vertices[cell_split(dim)][shards.parent]
