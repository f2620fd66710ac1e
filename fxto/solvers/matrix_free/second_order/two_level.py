"""The preconditioner for second order: smoothing, around a cycle of first-order multigrid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.runtime.tables import combine, zeros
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
    """What the preconditioner needs of one layout, or of four."""

    terms: Terms  # in single precision
    top: np.ndarray  # above the eigenvalues of the relaxed stiffness
    coarse: Smoother


class TwoLevel:
    """For one design and one set of supports. All methods are collective."""

    def __init__(self, fine: Stiffness, support_data: Data) -> None:
        system, self._fine = fine.system, fine
        assert isinstance(system.cut, NestedCut)
        linear = System(system.model.first_order, system.cut.first_order())
        self._coarse = MatrixFree(linear, fine.spacing)
        self._multigrid = Multigrid(self._coarse, self._coarse.supports(support_data).penalty)
        self._relaxation = Relaxation(fine, support_data, self._multigrid.scale)
        self._interpolation = _interpolation(system, linear)

    def smoother_for(self, layouts: Sequence[Layout], terms: Terms) -> Smoothers:
        fine, multigrid = self._fine, self._multigrid
        terms = fine.in_single(terms, multigrid.length, multigrid.modulus)
        start = random_start(lattice_keys(fine.places), len(layouts) > 1)
        apply = partial(fine.apply, terms)
        top = eigenvalue_bound(apply, self._relaxation.apply, fine.sharing.dot, start)
        return Smoothers(terms, top, multigrid.smoother_for(layouts))

    def precondition(self, smoothers: Smoothers, residual: np.ndarray) -> np.ndarray:
        """Solve approximately, up to a factor, in single precision. Both are tables."""
        x, change, defect = (zeros(residual.shape, np.float32) for _ in range(3))
        np.negative(residual, out=defect, casting="same_kind")
        self._smooth(smoothers, x, defect, change)
        self._fine.add_product(smoothers.terms, change, defect)
        np.negative(self._correction(smoothers.coarse, defect), out=change, casting="same_kind")
        x += change
        self._fine.add_product(smoothers.terms, change, defect)
        self._smooth(smoothers, x, defect, change)
        return x

    def destroy(self) -> None:
        self._multigrid.destroy()

    def _smooth(
        self, smoothers: Smoothers, x: np.ndarray, defect: np.ndarray, change: np.ndarray
    ) -> None:
        """As `Smoother.smooth`."""
        for step, (kept, gain) in enumerate(chebyshev_steps(smoothers.top, _SPAN, _DEGREE)):
            if step:
                self._fine.add_product(smoothers.terms, change, defect)
            combine(change, kept, self._relaxation.apply(defect), -gain)
            x += change

    def _correction(self, smoother: Smoother, residual: np.ndarray) -> np.ndarray:
        fine, coarse, halo = self._fine, self._coarse, self._coarse.system.space.halo
        load = halo.collect(_times(self._interpolation.T, fine.to_owned(residual)))
        solution = self._multigrid.precondition(smoother, coarse.from_owned(load))
        return fine.from_owned(_times(self._interpolation, halo.extend(coarse.to_owned(solution))))


def _times(matrix: sparse.sparray, values: np.ndarray) -> np.ndarray:
    each = values.shape[1:]
    return (matrix @ values.reshape(-1, math.prod(each))).reshape(-1, *each)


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
