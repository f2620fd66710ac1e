"""The responses of one design on a batch of samples, with their discrete adjoint gradients."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import RunError
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.responses.base import Emphasis, Extreme, Extremum, StateResponse
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibria, Equilibrium

_BATCH_BYTES = 400e6  # for the matrices of the samples that are solved together
_FORCING = 0.1


class Analysis(Equilibria):
    """Solves and responses on one design. All methods are collective."""

    def __init__(
        self, system: System, responses: Sequence[StateResponse], tolerance: float, stack: ExitStack
    ) -> None:
        self.responses = responses
        super().__init__(system, tolerance, stack)
        self._comm = system.model.subdomain.comm
        self.smooth = False  # whether extremes give way to their aggregates, as Taylor tests need
        self.emphasis: Emphasis = {}
        self.multipliers: Emphasis = {}  # w in peaks' aggregates; those give local values too
        self.shared: dict[Extreme, Any] = {}  # what an extreme has prepared for all samples
        self.extrema: list[list[Extremum]] = [[] for _ in responses]  # those with local peaks
        self.shown_only: Collection[StateResponse] = ()  # their gradients are left at zero
        self.doubts: list[set[Doubt]] = [set() for _ in responses]  # of all samples so far
        self._terms = [[(i, i.patch(self.system)) for i in r.integrals] for r in responses]
        size = len(system.model.support_data) * self.solver.operator_bytes
        self.batch = int(np.clip(_BATCH_BYTES / self._comm.allreduce(size + 1, MPI.MAX), 1, 16))

    def aim_at(self, tolerance: float) -> None:
        """Set the accuracy of the solves that follow, or a finer one if a response needs it."""
        if not self.system.model.imposes_strain:  # those ask for more still
            tolerance = min(
                [tolerance, *(r.accuracy for r in self.responses if not r.self_adjoint)]
            )
        super().aim_at(tolerance)

    def allow_for_noise(self, tolerance: float) -> None:
        """Solve no closer than a step's noise warrants, unless more than `tolerance` is needed.

        A solve starts from the last design's, or from the other layouts'. So the error of its guess
        measures how much a gradient changes anyway, and a share of that error does no harm.
        """
        model = self.system.model
        is_enough = self.solver.tolerance >= tolerance and not model.settings.tolerance
        if is_enough and not (model.couplings or model.seeks_modes):
            self._force(_FORCING)

    def values(self, states: list[Equilibrium]) -> np.ndarray:
        """(responses, samples), from the result of `solve`."""
        return np.array([self._response(r, states, False)[0] for r in range(len(self.responses))])

    def evaluate(self, samples: Sequence[Sample], gradients: bool) -> tuple[np.ndarray, np.ndarray]:
        """Values (responses, samples), and d/dφ (responses, samples, owned nodes) if asked for."""
        nodes = self.system.model.subdomain.owned_nodes if gradients else 0
        values = np.zeros((len(self.responses), len(samples)))
        slopes = np.zeros((*values.shape, nodes))
        for first in range(0, len(samples), self.batch):
            rows = slice(first, first + self.batch)
            states = self.solve(samples[rows])
            for r, response in enumerate(self.responses):
                wanted = gradients and not any(response is it for it in self.shown_only)
                values[r, rows], slopes[r, rows] = self._response(r, states, wanted)
        return values, slopes

    def _response(
        self, r: int, states: list[Equilibrium], gradients: bool
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Each sample's value and gradient. An extreme's is its aggregate's, scaled to its size."""
        extreme, cases = self.responses[r].extreme, len(self.system.model.cases)
        if extreme is None:
            values, factors = self._values(r, states)
            return values, self._gradients(r, states, factors) if gradients else 0.0
        found = [
            extreme(self, states[i : i + cases], gradients) for i in range(0, len(states), cases)
        ]
        self.doubts[r].update(doubt for it in found for doubt in it.doubts)
        self.extrema[r] += [replace(it, gradient=None) for it in found if it.local is not None]
        values = np.array([it.smooth if self.smooth else it.value for it in found])
        if not gradients:
            return values, 0.0
        scales = [
            value / it.smooth if it.smooth else 0.0 for value, it in zip(values, found, strict=True)
        ]
        return values, np.array([it.gradient for it in found]) * np.array(scales)[:, None]

    def _values(self, r: int, states: list[Equilibrium]) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's value, and its derivatives (samples, cases) by the cases' integrals."""
        response = self.responses[r]
        scale = response.prepare(self._terms[r][0][1], [state.data for state in states])
        local = [
            sum(p.integral(i.value, state.data) for i, p in self._terms[r]) if weight else 0.0
            for state, weight in zip(states, np.resize(response.weights, len(states)), strict=True)
        ]
        by_case = self._comm.allreduce(np.array(local)).reshape(-1, len(response.weights))
        if response.never_negative and by_case.min() < 0:
            by_case = self._without_rounding(by_case, states)
        total = by_case @ response.weights
        if response.power == 1:
            return total, np.tile(response.weights, (len(total), 1))
        values = scale * np.maximum(total, 0) ** (1 / response.power)
        slope = np.divide(values, response.power * total, out=np.zeros_like(total), where=total > 0)
        return values, np.outer(slope, response.weights)

    def _without_rounding(self, energies: np.ndarray, states: list[Equilibrium]) -> np.ndarray:
        """Supports that move the part rigidly leave an energy of ±0. More is a failure."""
        owned = self.system.space.owned
        work = [np.vdot(self.system.load(s.data), s.data["u"][:owned]) for s in states]
        noise = np.abs(self._comm.allreduce(np.array(work))) * max(self.solver.tolerance, 1e-10)
        if (energies.ravel() < -noise).any():
            raise RunError(
                "the strain energy came out negative, so the solid is a mechanism or its supports "
                "are unstable; check for hinges, and raise solver.nitsche_penalty"
            )
        return np.maximum(energies, 0)

    def _gradients(self, r: int, states: list[Equilibrium], factors: np.ndarray) -> np.ndarray:
        system, terms = self.system, self._terms[r]
        needed = [(at, states[at]) for at in np.flatnonzero(factors)]
        sources, response = None, self.responses[r]
        if not response.self_adjoint:
            sources = np.zeros((len(needed), system.space.owned, system.model.subdomain.dim))
            for source, (_, state) in zip(sources, needed, strict=True):
                for integral, patch in terms:
                    if integral.by_displacement is not None:
                        source += patch.vector(integral.by_displacement, state.data)
        adjoints = (
            self.adjoints([it for _, it in needed], sources, response.is_work) if needed else []
        )

        gradients = np.zeros((len(factors), system.model.subdomain.owned_nodes))
        for (at, state), adjoint in zip(needed, adjoints, strict=True):
            explicit = sum(p.shape_gradient(i.by_weight, state.data) for i, p in terms)
            total = explicit + self.through([state], [adjoint])
            gradients[at // factors.shape[1]] += factors.flat[at] * total
        return gradients


@contextmanager
def open_analysis(
    system: System, responses: Sequence[StateResponse], tolerance: float
) -> Iterator[Analysis]:
    """With solvers that last as long as the `with` block. Collective."""
    if not system.size:
        raise RunError("no solid is left in the design; use smaller holes or a smaller step")
    with ExitStack() as stack:
        yield Analysis(system, responses, tolerance, stack)
