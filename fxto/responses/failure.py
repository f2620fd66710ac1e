"""The response `failure_probability`: the chance that the part's worst flaw fails.

Its value is the Weibull stress of `flaw_count.py`, which users see as a probability. The gradient
is that of an aggregate, in which the stress within the bands counts in part.
"""

import numpy as np

from fxto.errors import InputError
from fxto.physics.copies import copies_of, mirror_planes
from fxto.physics.cycles import cycles_of
from fxto.physics.domain import Domain
from fxto.physics.materials import Sample
from fxto.physics.model import Model
from fxto.problem.goals import FAILURE, Constraint, Quantity
from fxto.problem.problem import Problem
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.driving_stress import CountedSolid, DrivingStress
from fxto.responses.equilibria import Equilibrium
from fxto.responses.flaw_count import FlawCount, log_sum, pooled
from fxto.responses.mechanical import case_weights
from fxto.responses.peak import nothing_examined
from fxto.responses.survey import region_of

_ACCURACY = 1e-4  # of a solve, whose error the modulus multiplies
_TYPICAL = 1e-4  # the probability for which the modulus is chosen, if none is limited
_IDLE = 1e-12  # loads with less than this share of H add nothing to the gradient


class Failure:
    """In a region of the solid, but for the bands around what is singular. Collective."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self.flaws, self.cycles = (
            flaws_of(model.domain),
            cycles_of(model.domain.problem, quantity.case),
        )
        self.modulus = bearable(model.domain)[1]
        self._region = region_of(model, quantity, key)
        self._mirrors = mirror_planes(model.domain.problem, model.domain.mesh)

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        fields, weights = self.driving_stresses(analysis, states, gradient)
        counts = np.array([self.flaws.log_count(it.spectrum) for it in fields])
        value = float(np.exp(pooled(counts, weights) / self.modulus))
        doubts = tuple(map(nothing_examined, fields[0].solid.unexamined))
        if not (gradient or analysis.smooth):
            return Extremum(value, value, None, doubts)

        counts = np.array([self.flaws.log_count(it.stand_in) for it in fields])
        total = float(log_sum(counts, weights))
        smooth = float(np.exp(total / self.modulus))
        if not gradient:
            return Extremum(value, smooth, None, doubts)
        slopes = np.zeros(analysis.system.model.subdomain.owned_nodes)
        for field, count, weight in zip(fields, counts, weights, strict=True):
            if weight * np.exp(count - total) > _IDLE:
                slopes += field.gradient(
                    analysis, weight * self.flaws.shares(field.stand_in, total)
                )
        return Extremum(value, smooth, slopes * smooth / self.modulus, doubts)

    def cell_peaks(self, analysis: Analysis, states: list[Equilibrium]) -> np.ndarray:
        """(local cells,): the highest driving stress in each, under any draw of the loads."""
        return np.max([it.cell_peaks() for it in self.driving_stresses(analysis, states)[0]], 0)

    def driving_stresses(
        self, analysis: Analysis, states: list[Equilibrium], gradient: bool = False
    ) -> tuple[list[DrivingStress], np.ndarray]:
        """List those of one sample, with their weights: one for each of its draws of the loads."""
        if self not in analysis.shared:
            factors = analysis.emphasis.get(self)
            analysis.shared[self] = CountedSolid(
                analysis.system, self.cycles, *self._region, self._mirrors, factors
            )
        solid, draws, count = analysis.shared[self], states[0].draws, len(states)
        if draws:
            states = analysis.solve([Sample(states[0].data["C"], it.turns) for it in draws])
        by_draw = (states[i : i + count] for i in range(0, len(states), count))
        weights = np.array([it.weight for it in draws] or [1.0])
        return [DrivingStress(solid, it, gradient) for it in by_draw], weights


def flaws_of(domain: Domain) -> FlawCount:
    problem, mesh = domain.problem, domain.mesh
    has_faces = mesh.dim == 2 and problem.material.plane == "stress"
    return FlawCount(
        domain.populations, copies_of(mirror_planes(problem, mesh.original)), has_faces
    )


def bearable(domain: Domain) -> tuple[float, float]:
    """Guess the highest stress of a finished part, and give the modulus of its Weibull stress."""
    limits = [it.limit for it in domain.problem.constraint if it.response == FAILURE]
    area = float(domain.source.boundary.area.sum())
    return flaws_of(domain).bearable(domain.source.volume, area, min(limits, default=_TYPICAL))


def check_goal(problem: Problem, quantity: Quantity, key: str) -> None:
    """Refuse a use of the response that has no meaning."""
    if not problem.flaws:
        raise InputError(f"{key}: a failure_probability needs flaws; add a [[flaws]] table")
    if quantity.statistic != "mean":
        raise InputError(f"{key}.statistic: the probability takes in all scatter; remove this key")
    if isinstance(quantity, Constraint) and not 1e-100 < (quantity.max or 0) < 1:
        raise InputError(
            f"{key}.{quantity.relation}: a probability is limited by a `max` above 0 and below 1; "
            "write 0.01% as 1e-4"
        )
    if quantity.case in problem.cases and not cycles_of(problem, quantity.case):
        raise InputError(f"{key}.case: no cycle has the case '{quantity.case}'; add one")


def failure_probability(model: Model, quantity: Quantity, key: str) -> StateResponse:
    weights = case_weights(model, quantity, key)
    failure = Failure(model, quantity, key)
    return StateResponse([], weights, accuracy=_ACCURACY, extreme=failure, modulus=failure.modulus)
