"""Geometric multigrid for a design on a 3D grid.

A coarser level has bricks twice the size, and the mean tensor. The coarsest is factorized.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy import sparse

from fxto.physics.materials import Layout
from fxto.runtime.lanes import buffers
from fxto.runtime.tables import converted, zeros, zeros_like
from fxto.solvers.matrix_free.brick_penalties import Ghosts, SurfaceMatrix
from fxto.solvers.matrix_free.bricks import make_bricks, whole_moments
from fxto.solvers.matrix_free.chebyshev import lattice_keys
from fxto.solvers.matrix_free.coarsening import Pieces, coarsened
from fxto.solvers.matrix_free.coarsest import Coarsest
from fxto.solvers.matrix_free.level import Level, Smoother
from fxto.solvers.matrix_free.stiffness import MatrixFree

_FILL = 0.02  # of a cut cell's full stiffness: on coarse levels it stands for the ghost penalty
_DEGREE, _COARSE_DEGREE = 2, 3  # of the smoothers
_COARSEST = 100  # the finest level has this many times the nodes of the coarsest
_FEWEST, _MOST = 1000, 15_000  # the bounds on the nodes of the coarsest level


class Multigrid:
    """The levels of one design and one set of supports. `destroy` is collective."""

    def __init__(self, fine: MatrixFree, penalty: sparse.csr_array) -> None:
        model, spacing = fine.system.model, fine.bricks.spacing
        self._comm, softness = model.subdomain.comm, model.materials.softness
        self._mean = replace(model.materials, softness=None).mean()
        # In these units all numbers are near 1, and so far from the ends of single precision.
        self.length, self.modulus = spacing.mean(), float(self._mean.stiffness[0].max())
        self.scale = self.length * self.modulus
        entries = penalty.data / self.scale, penalty.indices, penalty.indptr
        spacing, penalty = spacing / self.length, sparse.csr_array(entries, penalty.shape)
        bricks = replace(
            fine.bricks,
            spacing=spacing,
            moments=converted(fine.bricks.moments * self.length**-3, np.float32),
        )
        ghosts = Ghosts(fine.ghosts.unknowns, (fine.ghosts.factor / self.scale).astype(np.float32))
        aligned, on_supports = self._aligned_levels(fine), SurfaceMatrix(penalty, np.float32)
        keys, cells = lattice_keys(fine.places), fine.cell[bricks.order]
        self._finest = Level(keys, fine.sharing, bricks, cells, on_supports, aligned < 1, ghosts)

        whole, moments = whole_moments(spacing), fine.cut_moments()
        moments *= self.length**-3
        moments += _FILL * whole
        material, partial = self._mean.entry[fine.cell], fine.partial
        if softness is not None:  # it goes into the moments, so that unlike cells can be merged
            every = np.tile(whole, (len(partial), 1))
            every[partial] = moments
            moments, partial = every * softness[fine.cell, None], np.ones_like(partial)
        rows = fine.system.space.number[fine.unknown], fine.places, fine.sharing
        pieces = Pieces(spacing, *rows, fine.unknowns(), partial, moments, material, penalty)
        del moments
        self._parents: list[np.ndarray] = []  # for each level but the last, (rows, 8)
        self._smoothers: list[Smoother] = []  # of the levels between the finest and the coarsest
        stiffness = self._mean.stiffness / self.modulus
        count = fine.system.size // 3
        enough = np.clip(count / _COARSEST, _FEWEST, _MOST)
        while True:
            pieces, parents = coarsened(pieces)
            self._parents.append(parents)
            count, before = self._comm.allreduce(int(pieces.sharing.counted.sum())), count
            if count <= enough or count >= before:  # separate bodies never merge
                break
            bricks = make_bricks(
                pieces.spacing, pieces.unknowns, pieces.partial, pieces.moments.astype(np.float32)
            )
            level = Level(
                lattice_keys(pieces.places),
                pieces.sharing,
                bricks,
                bricks.order,
                SurfaceMatrix(pieces.penalty, np.float32),
                aligned <= len(self._parents),
            )
            self._smoothers.append(Smoother(level, [Layout(stiffness, pieces.material)], 1.0))
        self._coarsest = Coarsest(pieces, stiffness)

    def smoother_for(self, layouts: Sequence[Layout], terms: object = None) -> Smoother:
        """The finest level, which has the layouts' own tensors. It needs no other `terms`."""
        return Smoother(self._finest, layouts, self.modulus)

    def precondition(self, smoother: Smoother, residual: np.ndarray) -> np.ndarray:
        """Make one `cycle`, from a table in double precision to one in single."""
        defect = zeros(residual.shape, np.float32)
        return self.cycle(smoother, np.negative(residual, out=defect, casting="same_kind"))

    def cycle(self, smoother: Smoother, defect: np.ndarray, depth: int = 0) -> np.ndarray:
        """Give an x, times `scale`, for which K x nearly cancels a `defect`, which is used up."""
        degree, x, change = _COARSE_DEGREE if depth else _DEGREE, *map(zeros_like, [defect] * 2)
        smoother.smooth(x, defect, change, degree)
        smoother.add_product(change, defect)
        parents, last = self._parents[depth], depth == len(self._smoothers)
        size = len(self._coarsest.rows if last else self._smoothers[depth].level.keys)
        coarse = zeros((size, *defect.shape[1:]), np.float32)
        _restrict(parents, smoother.level.sharing.counted, defect, coarse)
        if last:
            correction = -self._coarsest.solve(coarse)
        else:
            below = self._smoothers[depth]
            below.level.sharing.add_up(coarse)
            correction = self.cycle(below, coarse, depth + 1)
        _prolong(parents, correction / np.float32(8), change)
        x += change
        smoother.add_product(change, defect)
        smoother.smooth(x, defect, change, degree)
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


@intrinsic
def _restrict_row(context: Any, parents: Any, fine: Any, coarse: Any, n: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parents, fine, coarse, n = buffers(context, builder, signature, arguments)
        value = fine.row(n) * fine.row(n).like(1 / 8)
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
def _restrict(
    parents: np.ndarray, counted: np.ndarray, fine: np.ndarray, coarse: np.ndarray
) -> None:
    """Add this rank's part of the coarse defect."""
    for n in range(len(parents)):
        if counted[n]:
            _restrict_row(parents, fine, coarse, n)  # type: ignore[call-arg]


@njit(cache=True)
def _prolong(parents: np.ndarray, eighths: np.ndarray, fine: np.ndarray) -> None:
    for n in range(len(parents)):
        _prolong_row(parents, fine, eighths, n)  # type: ignore[call-arg]
