"""Geometric multigrid for a design on a 3D grid.

A coarser level has bricks twice the size, no enrichment, and the mean tensor. The moments of a
coarse brick are the sums of its children's, which makes its stiffness that of Galerkin's method
without any matrix product. Each rank coarsens its own pieces. PETSc factorizes the coarsest level.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy import sparse

from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.shared import SharedRows
from fxto.solvers.coarsest import Coarsest
from fxto.solvers.level import Level, Smoother
from fxto.xfem.brick_penalties import Ghosts, SurfaceMatrix
from fxto.xfem.bricks import make_bricks, moments_in_parent, whole_moments
from fxto.xfem.matrix_free import MatrixFree
from fxto.xfem.model import Layout

_FILL = 0.02  # of a cut cell's full stiffness: on coarse levels it stands for the ghost penalty
_DEGREE, _COARSE_DEGREE = 2, 3  # of the smoothers
_COARSEST = 100  # the finest level has this many times the nodes of the coarsest
_FEWEST, _MOST = 1000, 15_000  # the bounds on the nodes of the coarsest level
_CORNERS = np.array([(i, j, k) for k in range(2) for j in range(2) for i in range(2)], np.int32)


@dataclass(frozen=True)
class _Pieces:
    """This rank's pieces on one level, before they are laid out for speed."""

    spacing: np.ndarray
    places: np.ndarray  # (rows, 3)
    unknowns: np.ndarray  # (pieces, 8)
    partial: np.ndarray  # (pieces,) bool
    moments: np.ndarray  # (partial pieces, 27)
    material: np.ndarray  # (pieces,): the entry of the mean layout
    penalty: sparse.csr_array


class Multigrid:
    """The levels of one design and one set of supports. `destroy` is collective."""

    def __init__(self, fine: MatrixFree, penalty: sparse.csr_array) -> None:
        model, spacing = fine.system.model, fine.bricks.spacing
        self._comm, softness = model.subdomain.comm, model.materials.softness
        self._mean = replace(model.materials, softness=None).mean()
        # In these units all numbers are near 1, and so far from the ends of single precision.
        self._length, self._modulus = spacing.mean(), float(self._mean.stiffness[0].max())
        self.scale = self._length * self._modulus
        spacing, penalty = spacing / self._length, penalty / self.scale
        bricks = replace(
            fine.bricks,
            spacing=spacing,
            moments=np.multiply(fine.bricks.moments, self._length**-3, dtype=np.float32),
        )
        ghosts = Ghosts(fine.ghosts.unknowns, (fine.ghosts.factor / self.scale).astype(np.float32))
        aligned, on_supports = self._aligned_levels(fine), SurfaceMatrix(penalty, np.float32)
        self._finest = Level(
            _keys(fine.places), fine.sharing, bricks, on_supports, aligned < 1, ghosts
        )

        whole, moments = whole_moments(spacing), fine.cut_moments()
        moments *= self._length**-3
        moments += _FILL * whole
        material, partial = self._mean.entry[fine.cell], fine.partial
        if softness is not None:  # it goes into the moments, so that unlike cells can be merged
            every = np.tile(whole, (len(partial), 1))
            every[partial] = moments
            moments, partial = every * softness[fine.cell, None], np.ones_like(partial)
        pieces = _Pieces(spacing, fine.places, fine.unknowns, partial, moments, material, penalty)
        del moments
        self._cell = fine.cell[bricks.order]
        self._parents: list[np.ndarray] = []  # for each level but the last, (rows, 8)
        self._smoothers: list[Smoother] = []  # of the levels between the finest and the coarsest
        stiffness = self._mean.stiffness / self._modulus
        enough = np.clip(fine.system.size / 3 / _COARSEST, _FEWEST, _MOST)
        while True:
            pieces, parents = _coarsened(pieces)
            self._parents.append(parents)
            keys = _keys(pieces.places)
            sharing = SharedRows(self._comm, keys, pieces.places)
            if self._comm.allreduce(int(sharing.counted.sum())) <= enough:
                break
            bricks = make_bricks(
                pieces.spacing, pieces.unknowns, pieces.partial, pieces.moments.astype(np.float32)
            )
            level = Level(
                keys,
                sharing,
                bricks,
                SurfaceMatrix(pieces.penalty, np.float32),
                aligned <= len(self._parents),
            )
            entry = pieces.material[bricks.order].astype(np.uint32)
            self._smoothers.append(Smoother(level, stiffness, entry))
        self._coarsest = Coarsest(
            self._comm,
            keys,
            pieces.spacing,
            pieces.unknowns,
            pieces.moments,
            stiffness[pieces.material],
            pieces.penalty,
        )

    def smoother_for(self, layout: Layout) -> Smoother:
        """The finest level, which has the layout's own tensors."""
        entry = layout.entry[self._cell].astype(np.uint32)
        return Smoother(self._finest, layout.stiffness / self._modulus, entry)

    def cycle(self, smoother: Smoother, residual: np.ndarray, depth: int = 0) -> np.ndarray:
        """An approximate solution, times `scale`. The residual, in single precision, is used up."""
        degree, x = _COARSE_DEGREE if depth else _DEGREE, np.zeros(residual.shape, np.float32)
        residual -= smoother.apply(smoother.smooth(x, residual, degree))
        parents, last = self._parents[depth], depth == len(self._smoothers)
        size = len(self._coarsest.keys if last else self._smoothers[depth].level.keys)
        coarse = _restrict(parents, smoother.level.sharing.counted, residual, size)
        if last:
            correction = self._coarsest.solve(coarse)
        else:
            below = self._smoothers[depth]
            below.level.sharing.add_up(coarse)
            correction = self.cycle(below, coarse, depth + 1)
        change = _prolong(parents, correction)
        x += change
        residual -= smoother.apply(change)
        smoother.smooth(x, residual, degree)
        return x

    def destroy(self) -> None:
        self._coarsest.destroy()

    def _aligned_levels(self, fine: MatrixFree) -> int:
        """On how many levels, from the finest, all supports lie on the faces of the bricks."""
        domain = fine.system.model.domain
        mesh, supports = domain.mesh, domain.supports
        if mesh.trim is not None or not np.isnan(supports.place).all():
            return 0
        place = (mesh.boundary.midpoint[supports.facets] - mesh.lowest_node) / fine.bricks.spacing
        planes = np.rint(np.abs(np.sum(place * mesh.boundary.normal[supports.facets], axis=1)))
        bits = int(np.bitwise_or.reduce(planes.astype(np.int64))) | 1 << 30
        return (bits & -bits).bit_length()


def _keys(places: np.ndarray) -> np.ndarray:
    """One number for each place on a lattice, rising with the last axis fastest."""
    return places.astype(np.int64) @ [1 << 40, 1 << 20, 1]


def _coarsened(fine: _Pieces) -> tuple[_Pieces, np.ndarray]:
    """The next level, and the eight rows of it whose mean each fine row takes."""
    lowest = fine.places.min(axis=0) // 2 if len(fine.places) else np.zeros(3, np.int32)
    shape = (fine.places.max(axis=0, initial=0) + 1) // 2 - lowest + 1
    flat = _flat_parents(fine.places, lowest, shape)
    used = np.zeros(shape.prod(), dtype=bool)
    used[flat] = True
    row_of = (np.cumsum(used) - 1).astype(np.uint32)
    places, parents = np.argwhere(used.reshape(shape)).astype(np.int32) + lowest, row_of[flat]

    corner = fine.places[fine.unknowns[:, 0]]
    strides, materials = (
        np.array([shape[1] * shape[2], shape[2], 1]),
        fine.material.max(initial=0) + 1,
    )
    kinds, piece = np.unique(
        (corner // 2 - lowest) @ strides * materials + fine.material, return_inverse=True
    )
    moments, child = np.zeros((len(kinds), 27)), corner % 2 @ [1, 2, 4]
    row_of_cut, filled = np.cumsum(fine.partial) - 1, whole_moments(fine.spacing)
    for number, matrix in enumerate(moments_in_parent()):
        rows = np.flatnonzero(child == number)
        cut, whole = rows[fine.partial[rows]], rows[~fine.partial[rows]]
        _add_to_rows(moments, piece[cut], fine.moments[row_of_cut[cut]] @ matrix)
        moments += np.outer(np.bincount(piece[whole], minlength=len(kinds)), filled @ matrix)
    cell, material = np.divmod(kinds, materials)
    unknowns = row_of[cell[:, None] + _CORNERS @ strides]

    rows = np.unique(fine.penalty.indices)
    columns = ROW * parents[rows // ROW] + rows[:, None] % ROW
    entries = (np.full(columns.size, 1 / 8), (rows.repeat(8), columns.ravel()))
    prolongation = sparse.csr_array(entries, (ROW * len(parents), ROW * len(places)))
    penalty = (prolongation.T @ fine.penalty @ prolongation).tocsr()
    return _Pieces(
        2 * fine.spacing,
        places,
        unknowns,
        np.ones(len(kinds), dtype=bool),
        moments,
        material,
        penalty,
    ), parents


@njit(cache=True)
def _flat_parents(places: np.ndarray, lowest: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(rows, 8): along each axis the coarse node below or above, which may be the same."""
    flat = np.zeros((len(places), 8), np.int32)
    for n in range(len(places)):
        for v in range(8):
            for axis in range(3):
                index = (places[n, axis] + (v >> axis & 1)) // 2 - lowest[axis]
                flat[n, v] = flat[n, v] * shape[axis] + index
    return flat


@njit(cache=True)
def _add_to_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    for n in range(len(rows)):
        for k in range(table.shape[1]):
            table[rows[n], k] += values[n, k]


@intrinsic
def _restrict_row(context: Any, parents: Any, fine: Any, coarse: Any, n: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parents, fine, coarse, n = buffers(context, builder, signature, arguments)
        value = fine.row(n)
        for row in [parents.after(n, 8).item(v) for v in range(8)]:
            coarse.set_row(row, coarse.row(row) + value)

    return types.void(parents, fine, coarse, n), generate


@intrinsic
def _prolong_row(context: Any, parents: Any, fine: Any, coarse: Any, n: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parents, fine, coarse, n = buffers(context, builder, signature, arguments)
        fine.set_row(n, sum(coarse.row(parents.after(n, 8).item(v)) for v in range(8)))

    return types.void(parents, fine, coarse, n), generate


@njit(cache=True)
def _restrict(parents: np.ndarray, counted: np.ndarray, fine: np.ndarray, size: int) -> np.ndarray:
    """This rank's part of the coarse residual."""
    coarse = np.zeros((size, ROW), np.float32)
    for n in range(len(parents)):
        if counted[n]:
            _restrict_row(parents, fine, coarse, n)  # type: ignore[call-arg]
    return coarse / np.float32(8)


@njit(cache=True)
def _prolong(parents: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    fine, eighths = np.empty((len(parents), ROW), np.float32), coarse / np.float32(8)
    for n in range(len(parents)):
        _prolong_row(parents, fine, eighths, n)  # type: ignore[call-arg]
    return fine
