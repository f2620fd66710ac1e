"""Symmetries and extrusion, which tie the level set at some nodes to that at others."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fxto.design.filter import Matrix
from fxto.design.images import all_images, moved, reflection
from fxto.design.interpolation import as_matrix, weights_at
from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.problem.rules import Design, Mirror

_NEAR = 0.1  # half cells: a plane this close to one of a lattice's own is moved onto it


@dataclass(frozen=True)
class _Images:
    """A node's value is the mean of its own and of those at its images within the domain."""

    images: list[Matrix]
    present: np.ndarray  # (images, owned nodes) bool

    def apply(self, values: np.ndarray) -> np.ndarray:
        return sum((it.apply(values) for it in self.images), values) / (1 + self.present.sum(0))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        values = values / (1 + self.present.sum(0))
        return sum((it.transposed(values) for it in self.images), values)

    def lowest(self, values: np.ndarray) -> np.ndarray:
        found = np.where(self.present, [it.apply(values) for it in self.images], np.inf)
        return np.minimum(values, found.min(axis=0))


@dataclass(frozen=True)
class _Extrusion:
    """A node's value is the mean along its column. Each rank has the whole cross-section."""

    comm: MPI.Comm
    section: sparse.csr_array  # (owned nodes, columns)
    count: np.ndarray  # (columns,): the nodes in each

    def apply(self, values: np.ndarray) -> np.ndarray:
        sums = self.section.T @ values
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return self.section @ (sums / self.count)

    transposed = apply

    def lowest(self, values: np.ndarray) -> np.ndarray:
        lowest, entries = np.full(len(self.count), np.inf), self.section.tocoo()
        np.minimum.at(lowest, entries.col, values[entries.row])
        self.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        return self.section @ lowest


@dataclass(frozen=True)
class Ties:
    """All of a design's, for values at the owned nodes. The methods are collective."""

    ties: list[_Images | _Extrusion]

    def apply(self, values: np.ndarray) -> np.ndarray:
        return reduce(lambda values, tie: tie.apply(values), self.ties, values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return reduce(lambda values, tie: tie.transposed(values), self.ties[::-1], values)

    def lowest(self, values: np.ndarray) -> np.ndarray:
        """The least value among the nodes that are tied together."""
        return reduce(lambda values, tie: tie.lowest(values), self.ties, values)

    def highest(self, values: np.ndarray) -> np.ndarray:
        return -self.lowest(-values)


def with_folds(mesh: Mesh, design: Design) -> Mesh:
    """Refuses rules that the mesh has no room for. A lattice's split becomes symmetric too."""
    for i, plane in enumerate(design.symmetry):
        key = f"design.symmetry.{i}.{'normal' if plane.normal else 'xyz'[plane.axis or 0]}"
        if plane.across[mesh.dim :].any():
            raise InputError(f"{key}: the mesh is 2D and has no z; remove it")
        low, high = np.sort(mesh.bounds * plane.across[: mesh.dim], axis=0).sum(axis=1)
        if not low + mesh.typical_size / 2 < plane.position < high - mesh.typical_size / 2:
            raise InputError(
                f"{key}: must pass through the domain, whose middle is at {(low + high) / 2:.6g}; "
                "for half of a part, use a [[support]] with symmetry = true"
            )
    if design.extrude == "z" and mesh.dim == 2:
        raise InputError("design.extrude: the mesh is 2D, and so extruded along z; remove it")
    for key, rule in (("overhang", design.overhang), ("draw", design.draw)):
        if rule and any(rule.direction[mesh.dim :]):
            raise InputError(
                f'design.{key}.direction: the mesh is 2D and has no z; give "x" or "y"'
            )
    if design.cyclic and mesh.dim == 2 and any(design.cyclic.axis[:2]):
        raise InputError("design.cyclic.axis: in 2D it must be z; remove it")
    all_images(design, mesh.bounds)  # which refuses endless ones
    folds = {p.axis or 0: fold for p in design.symmetry if (fold := _fold(mesh, p)) is not None}
    return mesh.folded_at(folds) if mesh.excerpt and folds != mesh.excerpt.sites.folds else mesh


def make_ties(design: Design, mesh: Mesh, ownership: Ownership) -> Ties:
    """Collective."""
    ties: list[_Images | _Extrusion] = []
    if design.extrude:
        ties.append(_extrusion("xyz".index(design.extrude), mesh, ownership))
    points = mesh.points[ownership.mine]
    if design.cyclic or any(plane.axis is None for plane in design.symmetry):
        stages = [[moved(it, points) for it in all_images(design, mesh.bounds)]]
    else:  # these can be taken one after another
        stages = [[mirrored(mesh, plane, points)] for plane in design.symmetry]
    for images in stages:
        found = [weights_at(mesh, places) for places in images]
        present = np.array([weights.any(axis=1) for _, weights in found])
        ties.append(_Images([as_matrix(ownership, *it) for it in found], present))
    return Ties(ties)


def mirrored(mesh: Mesh, plane: Mirror, points: np.ndarray) -> np.ndarray:
    """A plane that is very near one of a lattice's own is taken for that."""
    position, axis = plane.position, plane.axis or 0
    if mesh.excerpt and (fold := _fold(mesh, plane)) is not None:
        position = mesh.excerpt.sites.axes[axis][0] + fold / 2 * mesh.excerpt.sites.spacing[axis]
    return moved(reflection(plane.across, position), points)


def _fold(mesh: Mesh, plane: Mirror) -> int | None:
    """The plane's place in half cells, if it takes the nodes of a lattice to nodes."""
    if mesh.excerpt is None or plane.axis is None:
        return None
    sites = mesh.excerpt.sites
    place = 2 * (plane.position - sites.axes[plane.axis][0]) / sites.spacing[plane.axis]
    return round(place) if abs(place - round(place)) < _NEAR else None


def _extrusion(axis: int, mesh: Mesh, ownership: Ownership) -> _Extrusion:
    """If the nodes do not stand in columns, a lattice of the cells' size stands in for those."""
    row = np.arange(ownership.mine.sum())
    if mesh.excerpt:
        places = np.delete(mesh.excerpt.sites.places(mesh.node_id[ownership.mine]), axis, 1)
        shape = tuple(np.delete(mesh.excerpt.sites.shape, axis))
        entries = np.ones(len(row)), (row, np.ravel_multi_index(tuple(places.T), shape))
        return _extruded(ownership, sparse.csr_array(entries, (len(row), int(np.prod(shape)))))
    places = np.delete(mesh.points - mesh.bounds[0], axis, 1) / mesh.typical_size
    columns, column = np.unique(np.round(places, 6), axis=0, return_inverse=True)
    if 2 * len(columns) <= len(places):
        entries = np.ones(len(row)), (row, column.ravel()[ownership.mine])
        return _extruded(ownership, sparse.csr_array(entries, (len(row), len(columns))))
    shape, places = tuple(places.max(axis=0).astype(int) + 2), places[ownership.mine]
    section = sparse.csr_array((len(row), int(np.prod(shape))))
    for corner in np.ndindex((2,) * len(shape)):
        index = places.astype(int) + corner
        weights = np.prod(1 - np.abs(index - places), axis=1)
        section += sparse.csr_array(
            (weights, (row, np.ravel_multi_index(tuple(index.T), shape))), section.shape
        )
    return _extruded(ownership, section)


def _extruded(ownership: Ownership, section: sparse.csr_array) -> _Extrusion:
    section.eliminate_zeros()
    count = ownership.comm.allreduce(section.sum(axis=0))
    return _Extrusion(ownership.comm, section, np.where(count > 0, count, 1))
