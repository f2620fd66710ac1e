"""The response `peak_stress`, and the smooth stand-in that gives its gradient.

The stand-in is the geometric mean of two norms over the unknowns. The high one sees the
peak, and the low one keeps every member in view. Both are of the squared mean plus a multiple of
the variance around it: a mean alone would let the optimizer hide a notch or a bent hair in it.
"""

import weakref
from dataclasses import replace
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
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.doubt import Doubt
from fxto.responses.mechanical import case_weights, counted_cases, on_cells
from fxto.responses.recovery import MISES, Means, Recovered, von_mises
from fxto.responses.singular import clearances
from fxto.responses.smooth_peak import SmoothPeak

_LOW_ORDER, _EXPONENT = 2.0, 16.0  # of the two norms
_CAUTION = 15.0  # the weight of the variance
_IN_MARGIN = 0.7  # the weight of stress there, without which members would be necked in it
_LEAST_SHARE = 1e-6  # of a cell; below it, a mean is rounding noise
_ACCURACY = 1e-3  # the peak lies where there is much energy, so a solve's error shows little
_WARM = 0.3  # of the peak: local peaks below it are of no interest


class _Kernels:
    def __init__(self, f: Forms, plane_strain: bool) -> None:
        form = f.stress_moments(f.u, plane_strain)
        self.moments, self.by_displacement, self.by_weight = (
            Kernel(f, ufl.derivative(form, by)) for by in (f.kappa, f.u, f.w)
        )
        self.centroids = Kernel(f, ufl.dot(f.x, ufl.TestFunction(f.vectors)) * f.dx)


_kernels = cache(_Kernels)
_clearances: weakref.WeakKeyDictionary[Model, dict[str, np.ndarray]] = weakref.WeakKeyDictionary()


class PeakStress:
    """In a region of the solid, but for the margin around what is singular. Collective."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self._cells, self._volume = on_cells(model, quantity, key)
        # A cell that a fixed part cuts has the stress of neither material.
        mixed = np.isin(model.subdomain.cell_row, model.domain.parts.mixed)
        self._mixed = mixed if mixed.any() else None
        self._kernels = _kernels(model.forms, model.domain.problem.material.plane == "strain")
        self._cases = counted_cases(model, quantity, key)
        self._orders = (_LOW_ORDER, quantity.exponent or _EXPONENT)
        self._subdomain = model.subdomain
        self._moments: tuple[weakref.ref, np.ndarray] | None = None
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
        means = sums / np.where(weight > 0, weight, np.inf)[:, None]
        return Means(weight, means[:, :6], means[:, 7])

    def recovered(self, patch: Patch, means: Means, case: str) -> Recovered:
        moments = self._first_moments(patch)
        return Recovered(self._subdomain, patch, means, moments, self.clearance[case])

    def local_peaks(self, analysis: Analysis, states: list[Equilibrium]) -> np.ndarray:
        """For each owned node, the peak in its cells over a sample's cases; 0 if that is low."""
        patch = self.region(analysis.system)
        fields = [
            self.recovered(patch, self.means(patch, s.data), s.case) for s in self._counted(states)
        ]
        least = _WARM * max(field.peak()[0] for field in fields)
        return np.max([field.local_peaks(least) for field in fields], axis=0)

    def _counted(self, states: list[Equilibrium]) -> list[Equilibrium]:
        return [state for state, counts in zip(states, self._cases, strict=True) if counts]

    def _first_moments(self, patch: Patch) -> np.ndarray:
        """∫ N x at the local unknowns. All samples and cases of a design share them."""
        if self._moments is None or self._moments[0]() is not patch.space:
            sums = patch.space.halo.extend(patch.vector(self._kernels.centroids, {}))
            self._moments = weakref.ref(patch.space), sums
        return self._moments[1]

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        patch, comm = self.region(analysis.system), self._subdomain.comm
        states = self._counted(states)
        means, owned = [self.means(patch, state.data) for state in states], patch.space.owned
        node, given = patch.space.node, analysis.emphasis.get(self)
        emphasis = np.ones(len(node)) if given is None else self._subdomain.halo.extend(given)[node]
        beyond = np.array([self.clearance[state.case][node] >= 0 for state in states])
        counted = (emphasis * np.where(beyond, 1, _IN_MARGIN)) ** 2
        of_mean = np.array([von_mises(it.stress) ** 2 for it in means])  # (cases, unknowns)
        variance = np.array([it.square for it in means]) - of_mean
        caution = _CAUTION * (variance > 0)  # quadrature on a sliver can make it negative
        squares = (of_mean + caution * variance) * counted
        top = comm.allreduce(squares[:, :owned].max(initial=0), MPI.MAX)
        slopes = np.zeros(self._subdomain.owned_nodes)
        value, doubts = 0.0, []
        for state, it in zip(states, means, strict=True):
            emphasized = replace(it, stress=emphasis[:, None] * it.stress)
            peak, place = self.recovered(patch, emphasized, state.case).peak()
            value = max(value, peak)
            doubts += [nothing_examined(state.case)] if place is None else []
        if not top:
            return Extremum(0.0, 0.0, slopes, tuple(doubts))

        ratios, log_size = np.minimum(squares / top, 1), 0.0
        by_weight, by_square = np.zeros((2, *squares.shape))
        shares = analysis.breadth / 2, 1 - analysis.breadth / 2
        for p, share in zip(self._orders, shares, strict=True):  # no power of a ratio overflows
            total = comm.allreduce(np.sum((means[0].weight * ratios ** (p / 2))[:, :owned]))
            log_size += np.log(total / self._volume) * share / p
            by_weight += share * ratios ** (p / 2) / (p * total)
            by_square += share * counted * ratios ** (p / 2 - 1) / (2 * top * total)
        smooth = float(np.sqrt(top) * np.exp(log_size))
        if not gradient:
            return Extremum(value, smooth, slopes, tuple(doubts))
        sources = []
        for n, state in enumerate(states):
            # The derivatives of log(smooth) by the three integrals make it a linear functional.
            it, on_mean, on_square = (
                means[n],
                by_square[n] * (1 - caution[n]),
                by_square[n] * caution[n],
            )
            kappa = [
                2 * on_mean[:, None] * (it.stress @ MISES),
                by_weight[n] - 2 * on_mean * of_mean[n] - on_square * it.square,
                on_square,
            ]
            data = state.data | {"kappa": np.column_stack(kappa)}
            slopes += patch.shape_gradient(self._kernels.by_weight, data)
            sources.append(patch.vector(self._kernels.by_displacement, data))
        slopes += analysis.through_states(states, np.array(sources))
        return Extremum(value, smooth, smooth * slopes, tuple(doubts))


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
