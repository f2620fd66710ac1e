"""The response `peak_stress`, and its aggregate with first-order elements.

The aggregate is (Σ 4 m w s^(p/2) / V)^(1/p) over the unknowns, with m = ∫ N and the loop's local
multipliers w. s is the square of the mean stress around an unknown, plus a multiple of the variance
there: a mean alone would let the optimizer hide a notch or a bent hair in it.
"""

import weakref
from functools import cache
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Patch
from fxto.physics.forms import Forms
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.brick_moments import BrickMoments
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.responses.mechanical import case_weights, counted_cases, on_cells
from fxto.responses.phase_stress import MISES, equivalent_of
from fxto.responses.recovery import Corners, Means, Recovered, von_mises
from fxto.responses.singular import clearances
from fxto.responses.smooth_peak import EXPONENT, IN_BAND, SmoothPeak

_CAUTION = 15.0  # the weight of the variance
_WITHOUT_SURFACE = 4.0  # on w, which second order also has on the interface
_LEAST_SHARE = 1e-6  # of a cell; below it, a mean is rounding noise
_ACCURACY = 1e-3  # the peak lies where there is much energy, so a solve's error shows little
_WARM = 0.4  # of the peak: local peaks below it are of no interest


class _Kernels:
    def __init__(self, f: Forms, plane_strain: bool) -> None:
        form = f.stress_moments(f.u, plane_strain)
        self.moments, self.by_displacement, self.by_weight = (
            Kernel(f, ufl.derivative(form, by)) for by in (f.kappa, f.u, f.w)
        )


@cache
def _centroids(f: Forms) -> Kernel:
    return Kernel(f, ufl.dot(f.x, ufl.TestFunction(f.vectors)) * f.dx)


_kernels = cache(_Kernels)
_clearances: weakref.WeakKeyDictionary[Model, dict[str, np.ndarray]] = weakref.WeakKeyDictionary()


def _kernels_for(model: Model) -> _Kernels | BrickMoments:
    if model.brick is not None and model.degree == 1 and not model.is_heated:
        return BrickMoments(model.brick)
    return _kernels(model.forms, model.domain.problem.material.plane == "strain")


class PeakStress:
    """In a region of the solid, but for the margin around what is singular. Collective."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self._cells, self._volume = on_cells(model, quantity, key)
        # A cell that a fixed part cuts has the stress of neither material.
        mixed = np.isin(model.subdomain.cell_row, model.domain.parts.mixed)
        if quantity.phase is not None:  # and a fixed part has no phases
            mixed |= model.materials.part >= 0
        self._equivalent = equivalent_of(model, quantity)
        self._mixed = mixed if mixed.any() else None
        self._centroids, self._kernels = _centroids(model.forms), _kernels_for(model)
        self._cases = counted_cases(model, quantity, key)
        self.exponent = quantity.exponent or EXPONENT
        self._subdomain = model.subdomain
        self._model = model

    @property
    def clearance(self) -> dict[str, np.ndarray]:
        """By case, at the local nodes."""
        model = self._model
        if model not in _clearances:
            _clearances[model] = clearances(model.domain, model.subdomain.points)
        return _clearances[model]

    def region(self, system: System) -> Patch:
        """The pieces that the peak is sought in."""
        patch = self._cells(system)
        return patch if self._mixed is None else patch[~self._mixed[patch.cell]]

    def means(self, patch: Patch, data: dict[str, Any]) -> Means:
        space = patch.space
        sums = space.halo.extend(patch.vector(self._kernels.moments, data))
        least = _LEAST_SHARE * self._subdomain.node_size[space.node] ** self._subdomain.dim
        weight = np.where(sums[:, 6] > least, sums[:, 6], 0)
        divisor = np.where(weight > 0, weight, np.inf)
        return Means(weight, sums[:, :6] / divisor[:, None], sums[:, 7] / divisor, data["C"])

    def corners(self, system: System) -> Corners:
        """Prepare the `region` of a design, for all its samples and cases."""
        patch = self.region(system)
        moments = patch.space.halo.extend(patch.vector(self._centroids, {}))
        return Corners(patch, moments, self.clearance)

    def recovered(self, corners: Corners, means: Means, case: str) -> Recovered:
        return Recovered(corners, means, case, self._equivalent)

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        if self not in analysis.shared:
            analysis.shared[self] = self.corners(analysis.system)
        corners, subdomain = analysis.shared[self], self._subdomain
        states = [state for state, counts in zip(states, self._cases, strict=True) if counts]
        means = [self.means(corners.patch, state.data) for state in states]
        fields = [self.recovered(corners, it, s.case) for it, s in zip(means, states, strict=True)]
        peaks = [field.peak() for field in fields]
        doubts = [
            nothing_examined(s.case) for s, it in zip(states, peaks, strict=True) if not it[1]
        ]
        value, local = max(it[0] for it in peaks), None
        emphasis = analysis.emphasis.get(self, np.ones(subdomain.owned_nodes))
        if self in analysis.multipliers:
            local = emphasis * np.max([it.local_peaks(_WARM * value) for it in fields], axis=0)
            value = subdomain.comm.allreduce(local.max(initial=0), MPI.MAX)
        del fields
        weights = analysis.multipliers.get(self, np.ones(len(emphasis)))
        smooth, slopes = self._aggregate(analysis, states, means, emphasis, weights, gradient)
        return Extremum(value, smooth, slopes, tuple(doubts), local)

    def _aggregate(
        self,
        analysis: Analysis,
        states: list[Equilibrium],
        means: list[Means],
        emphasis: np.ndarray,
        weights: np.ndarray,
        gradient: bool,
    ) -> tuple[float, np.ndarray]:
        """Give its value and gradient, with a factor on the stress and w at each owned node."""
        patch, subdomain, p = analysis.shared[self].patch, self._subdomain, self.exponent
        node, owned, slopes = patch.space.node, patch.space.owned, np.zeros(subdomain.owned_nodes)
        emphasis, weights = (subdomain.halo.extend(it)[node] for it in (emphasis, weights))
        beyond = np.array([self.clearance[state.case][node] >= 0 for state in states])
        counted = (emphasis * np.where(beyond, 1, IN_BAND)) ** 2
        of_mean = np.array([von_mises(it.stress) ** 2 for it in means])  # (cases, unknowns)
        variance = np.array([it.square for it in means]) - of_mean
        form, gain = self._equivalent.mean, self._equivalent.gain
        caution = _CAUTION * gain**2 * (variance > 0)  # on a sliver, quadrature can turn its sign
        equivalent = np.array([np.sum(it.stress @ form * it.stress, axis=1) for it in means])
        squares = (equivalent.clip(0) + caution * variance) * counted
        if not (top := subdomain.comm.allreduce(squares[:, :owned].max(initial=0), MPI.MAX)):
            return 0.0, slopes
        ratios = np.minimum(squares / top, 1)  # no power of a ratio overflows
        weights = _WITHOUT_SURFACE * weights
        terms = weights * ratios ** (p / 2)
        total = subdomain.comm.allreduce(np.sum((means[0].weight * terms)[:, :owned]))
        value = float(np.sqrt(top) * (total / self._volume) ** (1 / p))
        if not gradient:
            return value, slopes

        by_square = weights * counted * ratios ** (p / 2 - 1) / (2 * top * total)
        with_kappa = []
        for n, (state, it) in enumerate(zip(states, means, strict=True)):
            # The derivatives of the value's logarithm by the three integrals make a functional.
            on_square = by_square[n] * caution[n]
            on_stress = 2 * (
                by_square[n][:, None] * it.stress @ form - on_square[:, None] * it.stress @ MISES
            )
            on_weight = terms[n] / (p * total) - np.sum(on_stress * it.stress, axis=1)
            kappa = np.column_stack([on_stress, on_weight - on_square * it.square, on_square])
            with_kappa.append(state.data | {"kappa": kappa})
        slopes += patch.shape_gradient(self._kernels.by_weight, *with_kappa)
        sources = [patch.vector(self._kernels.by_displacement, data) for data in with_kappa]
        return value, value * (slopes + analysis.through_states(states, np.array(sources)))


Peak = PeakStress | SmoothPeak
"""The extreme of a `peak_stress`, with elements of either order."""


def nothing_examined(case: str) -> Doubt:
    cause = (
        f"in the case '{case}' its region has no solid outside the margin, so nothing was examined"
    )
    return Doubt(cause, "verify.stress_margin", "lower it, or widen the region", side=1)


def peak_stress(model: Model, quantity: Quantity, key: str) -> StateResponse:
    extreme = (PeakStress if model.degree == 1 else SmoothPeak)(model, quantity, key)
    return StateResponse(
        [], case_weights(model, quantity, key), extreme=extreme, accuracy=_ACCURACY
    )
