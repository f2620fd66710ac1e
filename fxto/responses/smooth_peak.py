"""The peak stress of a smooth part with second-order elements, and its aggregate.

The peak is read at the same points as in the final check. The aggregate is (∫ w σ^p / V)^(1/p),
with most of its weight on the interface, where the stress is highest. The loop raises w wherever
the part is over its limit.
"""

import numpy as np

from fxto.cutfem.surface_rule import SurfaceRule
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.bands import part_bands
from fxto.responses.base import Extremum
from fxto.responses.bends import Bends
from fxto.responses.equilibria import Equilibrium
from fxto.responses.mechanical import counted_cases
from fxto.responses.phase_stress import equivalent_of
from fxto.responses.surface_stress import nodal_stress, stress_source
from fxto.responses.survey import Scope, Survey, region_of

EXPONENT = 12.0
IN_BAND = 0.7  # the weight of the stress there, without which members would be necked in it
_IDLE = 1e-14  # a point with less than this share of the largest adds nothing to the gradient


class SmoothPeak:
    """In a region of the solid, but for the bands around what is singular. Collective."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self.exponent = quantity.exponent or EXPONENT
        self._counted, self._shapes = region_of(model, quantity, key)
        self._equivalent = equivalent_of(model, quantity)
        self._cases = counted_cases(model, quantity, key)

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        system, subdomain = analysis.system, analysis.system.model.subdomain
        states = [state for state, counts in zip(states, self._cases, strict=True) if counts]
        if self not in analysis.shared:
            scope = Scope(part_bands(system), self._shapes, Bends(), self._equivalent)
            survey = Survey(system, scope, self._counted, overlap=True)
            analysis.shared[self] = survey, _Aggregate(analysis, self._counted, scope)
        survey, aggregate = analysis.shared[self]

        nodal = [nodal_stress(system, state.data) for state in states]
        by_cell = [
            survey.cell_peaks(s.case, it, s.data["C"]) for s, it in zip(states, nodal, strict=True)
        ]
        local = subdomain.largest_around(np.max(by_cell, axis=0)) * analysis.emphasis.get(self, 1.0)
        peak = max(subdomain.comm.allgather(float(local.max(initial=0))))

        given = analysis.multipliers.get(self, np.ones(len(local)))
        weights = np.exp(subdomain.halo.extend(np.log(given))[subdomain.cells].mean(axis=1))
        smooth, slopes = aggregate(states, nodal, weights, self.exponent, gradient)
        return Extremum(peak, smooth, slopes, local=local)


class _Aggregate:
    """The aggregate on one design, for any of its samples."""

    def __init__(self, analysis: Analysis, counted: np.ndarray, scope: Scope) -> None:
        self._equivalent = scope.equivalent
        system = self._system = analysis.system
        self._through_states = analysis.through_states
        self._rule = SurfaceRule(system.cut, system.solid.piece[counted[system.solid.cell]])
        points, reach = self._rule.points, float(system.model.subdomain.cell_size.max(initial=0))
        self._shapes = system.space.element.values(points.local)
        places = points.values(system.space, system.space.points)
        self._in_band = {case: np.zeros(len(places), dtype=bool) for case in system.model.cases}
        for band in scope.bands:
            within = band.clearance(places, reach) < 0
            for case in filter(band.acts_in, system.model.cases):
                self._in_band[case] |= within

    def __call__(
        self,
        states: list[Equilibrium],
        nodal: list[np.ndarray],
        weights: np.ndarray,
        power: float,
        gradient: bool,
    ) -> tuple[float, np.ndarray]:
        """Give its value and gradient, from each state's `nodal_stress` and w in each cell."""
        system, rule, points = self._system, self._rule, self._rule.points
        subdomain, cell = system.model.subdomain, system.cut.cell[points.piece]
        stress = np.array([(self._shapes[:, None] @ it[points.piece])[:, 0] for it in nodal])
        pairs = zip(stress, states, strict=True)
        halves = np.array([self._equivalent.halves(it, s.data["C"], cell) for it, s in pairs])
        squares = np.sum(halves * stress, axis=2).clip(1e-300)
        counted = squares * np.where([self._in_band[it.case] for it in states], IN_BAND**2, 1)
        top = max(subdomain.comm.allgather(counted.max(initial=0)))
        terms = weights[cell] * (counted / top) ** (power / 2)  # no power of a ratio overflows
        total = subdomain.comm.allreduce(terms.sum(axis=0) @ (rule.weights * subdomain.owns[cell]))
        value = float(np.sqrt(top) * (total / system.model.domain.volume) ** (1 / power))
        if not (gradient and total):
            return value, np.zeros(subdomain.owned_nodes)

        by_place, sources, terms = np.zeros(points.local.shape), [], terms / total
        for n, state in enumerate(states):
            hot = np.flatnonzero(terms[n] * rule.weights > _IDLE)
            by_stress = (terms[n] * rule.weights / squares[n])[hot, None] * halves[n, hot]
            piece, by_nodal = points.piece[hot], np.zeros(nodal[n].shape)
            np.add.at(by_nodal, piece, self._shapes[hot, :, None] * by_stress[:, None])
            sources.append(stress_source(system, state.data, by_nodal))
            slopes = system.space.element.gradients(points.local[hot])
            by_place[hot] += np.sum(nodal[n][piece] @ by_stress[:, :, None] * slopes, axis=1)
        explicit = rule.gradient(terms.sum(axis=0) / power, by_place)
        return value, value * (explicit + self._through_states(states, np.array(sources)))
