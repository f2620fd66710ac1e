"""The sub-cells of a subdomain: its cells, halved along every edge.

Their vertices are the nodes of second-order elements. A smooth surface is cut on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fxto.cutfem.element import Element, element
from fxto.cutfem.slopes import Slopes
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import Reference
from fxto.mesh.refinement import Refined, refine
from fxto.mesh.subdomain import Subdomain
from fxto.mesh.trim import Trim
from fxto.runtime.shared import SharedRows

_STRAIGHT = 1e-9  # of a cell: a node this near to the middle of its edge does not curve it


@dataclass(frozen=True, eq=False)
class Subcells:
    """They come in the order of their parents. A grid has only those that its envelope touches."""

    subdomain: Subdomain
    mesh: Mesh  # that they are made from
    cell_id: np.ndarray  # (sub-cells,): the number in the whole refined mesh
    points: np.ndarray  # (nodes, dim)
    node_id: np.ndarray  # (nodes,): the number in the whole refined mesh
    cells: np.ndarray  # (sub-cells, vertices)
    split: np.ndarray  # (sub-cells, simplices, dim + 1)
    parent: np.ndarray  # (sub-cells,): the local cell
    node: np.ndarray  # (sub-cells, vertices): which node of the parent's element each vertex is
    keys: np.ndarray  # (local cells, nodes of the element): equal where cells share the node
    trim: Trim | None = None
    triangle: np.ndarray | None = None  # (shards,): the envelope's, that each is a part of

    @property
    def reference(self) -> Reference:
        return self.subdomain.reference

    @property
    def element(self) -> Element:
        return element(self.reference.name, 2)

    @cached_property
    def first(self) -> np.ndarray:
        """(local cells + 1,): where each one's sub-cells begin."""
        return np.searchsorted(self.parent, np.arange(len(self.subdomain.cells) + 1))

    @cached_property
    def curved(self) -> np.ndarray:
        """(local cells,) bool: the cell follows a curved face."""
        subdomain = self.subdomain
        if self.mesh.excerpt:
            return np.zeros(len(subdomain.cells), dtype=bool)
        straight = self.element.from_vertices @ subdomain.points[subdomain.cells]
        gap = np.abs(self.points[self.keys] - straight).max(axis=(1, 2), initial=0)
        return gap > _STRAIGHT * subdomain.cell_size

    @cached_property
    def is_curved(self) -> bool:
        """Whether any rank has such a cell. Collective when first asked."""
        return bool(self.subdomain.comm.allreduce(int(self.curved.sum())))

    @cached_property
    def sharing(self) -> SharedRows:
        """Sums over the ranks that have a node in common. Collective when first asked."""
        return SharedRows(self.subdomain.comm, self.node_id, self.node_id[:, None])

    @cached_property
    def slopes(self) -> Slopes:
        """Those at the cells' vertices, from which a smooth φ gets its values between them."""
        return Slopes(self.subdomain)

    def refined(self) -> Mesh:
        """Make the whole mesh of sub-cells, or a lattice's shell. It is too large to keep."""
        return refine(self.mesh)

    def node_points(self, cells: np.ndarray) -> np.ndarray:
        """(n, nodes of the element, dim): locate the nodes of some local cells."""
        if self.curved.any():
            return self.points[self.keys[cells]]
        return self.element.from_vertices @ self.subdomain.points[self.subdomain.cells[cells]]

    def with_curved_families(self) -> Subdomain:
        """Give the subdomain in which no curved cell shares its integrals with another."""
        subdomain, interior = self.subdomain, self.subdomain.interior

        def apart(family: np.ndarray, alone: np.ndarray) -> np.ndarray:
            return np.where(alone, int(family.max(initial=0)) + np.cumsum(alone), family)

        interior = replace(
            interior, family=apart(interior.family, self.curved[interior.cells].any(axis=1))
        )
        return replace(subdomain, family=apart(subdomain.family, self.curved), interior=interior)


def make_subcells(mesh: Mesh, subdomain: Subdomain, fine: Mesh | None = None) -> Subcells:
    """Halve the local cells, without communication. `fine` is the refined mesh, if at hand."""
    fine = fine or refine(mesh)
    return (
        _of_file(mesh, fine, subdomain)
        if isinstance(fine, Refined)
        else _of_lattice(mesh, fine, subdomain)
    )


def _of_file(mesh: Mesh, fine: Refined, subdomain: Subdomain) -> Subcells:
    quadratic, count = element(fine.cell_type, 2), 2**fine.dim
    rows = (count * subdomain.cell_id[:, None] + np.arange(count)).ravel()
    parent = np.arange(len(subdomain.cells)).repeat(count)
    used, cells = np.unique(fine.cells[rows], return_inverse=True)
    cells, around = cells.reshape(len(rows), -1), subdomain.node_id[subdomain.cells[parent]]
    ends = (fine.between[used[cells]][..., None] == around[:, None, None]).argmax(axis=3)
    node = quadratic.node_at(fine.reference.vertices[ends].mean(axis=2))
    keys = np.empty((len(subdomain.cells), len(quadratic.points)), np.int64)
    keys[parent[:, None], node] = cells
    arrays = rows, fine.points[used], used, cells, fine.split[rows], parent, node, keys
    return Subcells(subdomain, mesh, *arrays)


def _of_lattice(mesh: Mesh, shell: Mesh, subdomain: Subdomain) -> Subcells:
    assert mesh.excerpt and shell.excerpt
    quadratic, sites, vertices = (
        element(mesh.cell_type, 2),
        shell.excerpt.sites,
        mesh.reference.vertices,
    )
    lowest = 2 * mesh.excerpt.sites.places(subdomain.node_id[subdomain.cells[:, 0]]) @ sites.strides
    wanted = lowest[:, None] + sites.offsets
    parent, child = np.nonzero(sites.cells.holds(wanted.ravel()).reshape(wanted.shape))
    numbers = sites.cells.numbers(wanted[parent, child])
    fine = shell.with_cells(numbers)
    rows, nodes = np.searchsorted(fine.cell_id, numbers), np.arange(len(fine.points))
    node = quadratic.node_at((vertices[:, None] + vertices) / 2)[child]
    keys = lowest[:, None] + (2 * quadratic.points).astype(np.int64) @ sites.strides
    split = fine.split[rows] if fine.is_folded else fine.split[: len(rows)]
    arrays = numbers, fine.points, fine.node_id, fine.cells[rows], split, parent, node, keys
    subcells = Subcells(subdomain, mesh, *arrays)
    if not isinstance(fine, Grid):
        return subcells
    triangle = fine.triangle[fine.shards.rows_of(rows)]
    return replace(subcells, trim=fine.trim.of(rows, nodes), triangle=triangle)
