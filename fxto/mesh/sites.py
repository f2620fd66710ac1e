"""A whole mesh on a lattice, in as much memory as its surface takes. Ranks take excerpts of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fxto.mesh.reference import BOX, reference
from fxto.mesh.runs import Runs, union


@dataclass(frozen=True)
class Sites:
    """Which cells of a lattice a mesh has.

    A site is the flat index of a lattice node, with the last axis fastest. A cell goes by the site
    of its lowest vertex. The mesh numbers its cells and nodes in the order of their sites.
    """

    axes: tuple[np.ndarray, ...]  # the nodes' coordinates
    cells: Runs
    shell: np.ndarray  # the numbers of the cells that have a part of the boundary
    # By axis: a plane, counted in half cells, in which the cells' splits mirror each other.
    folds: dict[int, int] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def strides(self) -> np.ndarray:
        return np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.axes))])

    @cached_property
    def offsets(self) -> np.ndarray:
        """From a cell's site to those of its vertices."""
        return reference(BOX[len(self.axes)]).vertices.astype(np.int64) @ self.strides

    @cached_property
    def nodes(self) -> Runs:
        return self.cells.shifted(self.offsets)

    @property
    def spacing(self) -> np.ndarray:
        return np.array([(x[-1] - x[0]) / (len(x) - 1) for x in self.axes])

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """(nodes, dim): their indices along the axes."""
        return np.column_stack(np.unravel_index(self.nodes.members(nodes), self.shape))

    def points(self, nodes: np.ndarray) -> np.ndarray:
        places = np.unravel_index(self.nodes.members(nodes), self.shape)
        return np.column_stack([x[index] for x, index in zip(self.axes, places, strict=True)])

    def folded(self, nodes: np.ndarray) -> np.ndarray:
        """A number for each node that rises away from the folds, and that its images share."""
        places = self.places(nodes)
        for axis, plane in self.folds.items():
            places[:, axis] = np.abs(2 * places[:, axis] - plane) // 2
        return places @ self.strides

    def vertices(self, cells: np.ndarray) -> np.ndarray:
        """(cells, vertices): the numbers of their nodes."""
        return self.nodes.numbers(self.cells.members(cells)[:, None] + self.offsets)

    def cells_within(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The numbers of the cells that reach into a box."""
        sites = np.zeros(1, np.int64)
        for x, a, b, stride in zip(self.axes, low, high, self.strides, strict=True):
            sites = np.add.outer(sites, stride * np.flatnonzero((x[1:] > a) & (x[:-1] < b))).ravel()
        return self.cells.numbers(sites[self.cells.holds(sites)])

    def excerpt(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, "Excerpt"]:
        """The points and cells of a mesh that has the shell, and the cells with these numbers."""
        cell_id = np.sort(np.concatenate([cells, self.shell]), kind="stable")
        cell_id = cell_id[np.diff(cell_id, prepend=-1) > 0]
        sites = self.cells.members(cell_id)
        nodes = union(sites, sites + 1).shifted(self.offsets)
        table = np.empty((len(sites), len(self.offsets)), np.int32)
        for vertex, offset in enumerate(self.offsets):
            table[:, vertex] = nodes.numbers(sites + offset)
        node_id = self.nodes.numbers(nodes.members(np.arange(len(nodes))))
        return self.points(node_id), table, Excerpt(self, cell_id, node_id)


@dataclass(frozen=True)
class Excerpt:
    """Where some cells stand in the whole mesh. The shell is always among them.

    So all excerpts have the same boundary, with its facets in the same order.
    """

    sites: Sites
    cell_id: np.ndarray  # (cells,): rising numbers in the whole mesh
    node_id: np.ndarray  # (nodes,), likewise
    # The ranks whose excerpts cover the whole mesh.
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)
    counted: np.ndarray | bool = True  # (cells,): by this rank, in sums over the whole mesh

    def across(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's neighbour in a direction (dim,), or -1; and whether the whole mesh has it."""
        own = self.sites.cells.members(self.cell_id)
        wanted = own + step @ self.sites.strides
        row = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        return np.where(own[row] == wanted, row, -1), self.sites.cells.holds(wanted)

    def cell_at(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, where the excerpt has it; otherwise any."""
        sites = self.sites
        places = [np.searchsorted(x[1:-1], p) for x, p in zip(sites.axes, points.T, strict=True)]
        wanted = np.minimum(sites.strides @ places, sites.cells.end[-1] - 1)
        return np.searchsorted(self.cell_id[:-1], sites.cells.numbers(wanted))

    def bridges(self) -> np.ndarray:
        """The cells that a straight row of missing cells, all inside, joins to the next one."""
        missing = np.diff(self.cell_id)
        same_row = np.diff(self.sites.cells.members(self.cell_id)) == missing
        return np.flatnonzero(same_row & (missing > 1))


def box_sites(box: Sequence[float], counts: Sequence[int]) -> Sites:
    """Those of an even grid from the origin."""
    axes = tuple(np.linspace(0, side, count + 1) for side, count in zip(box, counts, strict=True))
    rows = np.indices((*counts[:-1], 1)).reshape(len(box), -1)
    first = np.asarray(np.ravel_multi_index(tuple(rows), tuple(map(len, axes))))
    sites = Sites(axes, Runs(first, first + counts[-1]), np.zeros(0, np.int64))
    layers = []
    for axis, side in enumerate(box):
        for plane in (0, side):
            low, high = np.full((2, len(box)), [[-np.inf], [np.inf]])
            low[axis], high[axis] = plane + np.array([-0.5, 0.5]) * sites.spacing[axis]
            layers.append(sites.cells_within(low, high))
    return replace(sites, shell=np.unique(np.concatenate(layers)))
