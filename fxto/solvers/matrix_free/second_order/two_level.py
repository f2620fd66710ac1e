"""The preconditioner for second order: smoothing, around a cycle of first-order multigrid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.physics.system import System
from fxto.solvers.matrix_free.chebyshev import (
    chebyshev_steps,
    eigenvalue_bound,
    lattice_keys,
    random_start,
)
from fxto.solvers.matrix_free.level import Smoother
from fxto.solvers.matrix_free.multigrid import Multigrid
from fxto.solvers.matrix_free.second_order.relaxation import Relaxation
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness, Terms
from fxto.solvers.matrix_free.stiffness import MatrixFree

_DEGREE, _SPAN = 3, 30  # of the smoother


@dataclass(frozen=True)
class Smoothers:
    """What the preconditioner needs of one layout."""

    terms: Terms
    top: float  # above the eigenvalues of the relaxed stiffness
    coarse: Smoother


class TwoLevel:
    """For one design and one set of supports. All methods are collective."""

    def __init__(self, fine: Stiffness, support_data: Data) -> None:
        system, self._fine = fine.system, fine
        assert isinstance(system.cut, NestedCut)
        self._relaxation = Relaxation(fine, support_data)
        linear = System(system.model.first_order, system.cut.first_order())
        self._coarse = MatrixFree(linear, fine.spacing)
        self._multigrid = Multigrid(self._coarse, self._coarse.supports(support_data).penalty)
        self._interpolation = _interpolation(system, linear)

    def smoother_for(self, terms: Terms) -> Smoothers:
        fine, start = self._fine, random_start(lattice_keys(self._fine.places), np.float64)
        apply = partial(fine.apply, terms)
        top = eigenvalue_bound(apply, self._relaxation.apply, fine.sharing.dot, start)
        return Smoothers(terms, top, self._multigrid.smoother_for(terms))

    def precondition(self, smoothers: Smoothers, residual: np.ndarray) -> np.ndarray:
        """Solve approximately. Both are tables (rows, 4)."""
        apply, x = partial(self._fine.apply, smoothers.terms), np.zeros_like(residual)
        residual = residual.copy()
        residual -= apply(self._smooth(smoothers, x, residual))
        change = self._correction(smoothers.coarse, residual)
        x += change
        residual -= apply(change)
        self._smooth(smoothers, x, residual)
        return x

    def destroy(self) -> None:
        self._multigrid.destroy()

    def _smooth(self, smoothers: Smoothers, x: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """As `Smoother.smooth`."""
        change = np.zeros_like(x)
        for step, (kept, gain) in enumerate(chebyshev_steps(smoothers.top, _SPAN, _DEGREE)):
            if step:
                residual -= self._fine.apply(smoothers.terms, change)
            change *= kept
            change += gain * self._relaxation.apply(residual)
            x += change
        return change

    def _correction(self, smoother: Smoother, residual: np.ndarray) -> np.ndarray:
        fine, coarse, halo = self._fine, self._coarse, self._coarse.system.space.halo
        load = coarse.from_owned(halo.collect(self._interpolation.T @ fine.to_owned(residual)))
        solution = self._multigrid.precondition(smoother, load) / self._multigrid.scale
        return fine.from_owned(self._interpolation @ halo.extend(coarse.to_owned(solution)))


def _interpolation(quadratic: System, linear: System) -> sparse.csr_array:
    """The matrix from the local unknowns of first order to the owned ones of second order."""
    space, solid = quadratic.space, quadratic.solid
    unknown, first = np.unique(solid.unknowns, return_index=True)
    piece, node = np.divmod(first[unknown < space.owned], solid.unknowns.shape[1])
    shares = space.element.from_vertices[node]
    row, vertex = np.nonzero(shares)
    columns = linear.space.of_piece[solid.piece[piece[row]], vertex]
    shape = space.owned, len(linear.space.node)
    return sparse.csr_array((shares[row, vertex], (unknown[row], columns)), shape)
