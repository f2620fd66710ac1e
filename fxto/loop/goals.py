"""From a batch of responses to the objective and the constraints that an optimizer sees."""

from dataclasses import dataclass, field

import numpy as np

from fxto.design.parametrization import Variables
from fxto.errors import RunError
from fxto.loop.calibration import Calibration
from fxto.loop.multipliers import LocalLimit
from fxto.optim.base import Functions
from fxto.problem.goals import Constraint, Term
from fxto.responses.base import Emphasis, ShapeResponse
from fxto.responses.peak import Peak
from fxto.responses.statistics import statistic
from fxto.responses.tracking import Tracked, Tracker, TrackerState
from fxto.runtime.state import PerNode
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.smooth_study import THINNESS
from fxto.study.study import Batch, Study

# A far limit on the shape is approached by at most this share of its value in a step.
_REACH_PER_STEP, _LEAST_REACH = 0.4, 0.01
_LEAST_VOLUME = 0.01
_WOBBLE = 0.08  # by which a step's peak may pass a local limit, in a run that has converged
# In objectives, the most that a limit on the volume may cost beside one on the state. If the two
# conflict, their multipliers would otherwise dwarf all that keeps members whole.
_DEAREST = 10.0
_LANDING = 4.0  # the most that the optimizer adds to the multiplier of such a limit, by the end


@dataclass
class GoalState:
    """What the goals carry from step to step. Dicts go by the quantities' slots."""

    start: dict[str, float] = field(default_factory=dict)  # the size on the start design
    trackers: dict[str, TrackerState] = field(default_factory=dict)
    last_theta: PerNode | None = None
    multipliers: dict[str, PerNode] = field(default_factory=dict)  # of local limits on the stress
    calibration: Calibration = field(default_factory=Calibration)
    noise: list[float] = field(default_factory=list)  # of the gradients, each time it was measured
    mean_will_do: bool = False  # the median of those is below `optimizer.noise`


@dataclass(frozen=True)
class Outcome:
    """One step's functions, and what is needed to report them or evaluate them elsewhere."""

    functions: Functions
    weights: list[dict[str, np.ndarray]]  # d(function) / d(each response's samples)
    batch: Batch
    objective: float  # of this batch alone
    feasible: bool  # as far as the noise lets one tell

    def values_for(self, other: Batch) -> np.ndarray:
        """The functions at another design, from its responses on the same samples."""
        changes = {name: other.values[name] - self.batch.values[name] for name in other.values}
        moved = [sum(w @ changes[name] for name, w in row.items()) for row in self.weights]
        return self.functions.values + moved


class Goals:
    """The objective's terms and the constraints, scaled so that they are free of units."""

    def __init__(self, study: Study, state: GoalState) -> None:
        self.study, self.state = study, state
        self.terms = [(e, e.quantity) for e in study.quantities if isinstance(e.quantity, Term)]
        self.limits = [
            (e, _as_computed(study, e.name, e.quantity))
            for e in study.quantities
            if isinstance(e.quantity, Constraint)
        ]
        settings = study.problem.optimizer
        self._penalized = settings.penalty is not None
        self._for_scatter = study.sampler.is_random and settings.design_for == "scatter"
        noisy = [e for e, _ in (*self.terms, *self.limits) if self._is_noisy(e)]
        self.limits_state = any(e.name in study.state_responses for e, _ in self.limits)
        self.needs_scatter = any(e.quantity.statistic != "mean" for e in noisy)
        used = {e.name for e, _ in (*self.terms, *self.limits)}
        self.abrupt = any(it.extreme for name, it in study.state_responses.items() if name in used)
        asked = max(
            (it.stiffening for n, it in study.state_responses.items() if n in used), default=0
        )
        self._stiffening = 0.0 if "strain_energy" in used or study.model.imposes_strain else asked
        used |= {"strain_energy"} if self._stiffening else set()
        self.shown_only = study.responses.keys() - used - {THINNESS}
        capped = {e.name for e, limit in self.limits if limit.relation == "max"}
        self.local = {
            name: LocalLimit(study, name, response.extreme, state.multipliers)
            for name, response in study.state_responses.items()
            if name in capped and isinstance(response.extreme, Peak) and not self._penalized
        }

    @property
    def sampled(self) -> bool:
        """Whether the steps draw samples, and do not just take the mean."""
        return self._for_scatter and not self.state.mean_will_do

    @property
    def noisy_constraint(self) -> bool:
        return self.sampled and self.limits_state

    def unit(self, named: NamedQuantity) -> float:
        """What the quantity is measured against: for a state response, its start value."""
        response = self.study.responses[named.name]
        if isinstance(response, ShapeResponse) and isinstance(named.quantity, Term):
            return response.unit
        return self.state.start[named.slot]

    def objective(self, values: dict[str, np.ndarray]) -> float:
        terms = [
            (q.weight / self.unit(e), statistic(values[e.name], q, e.side)) for e, q in self.terms
        ]
        return sum(factor * value for factor, value in terms)

    @property
    def multipliers(self) -> Emphasis:
        """Those of the peaks that are limited locally, as `Study.evaluate` takes them."""
        return {it.peak: it.multipliers for it in self.local.values()}

    def outcome(
        self,
        variables: Variables,
        batch: Batch,
        step: float,
        firmness: float,
        last: np.ndarray | None = None,
    ) -> Outcome:
        """Give the optimizer's functions at θ, from a batch with gradients.

        That advances the trackers and the local multipliers. `firmness` is the schedule's, and
        `last` has the optimizer's multipliers of the step before.
        """
        for named, _ in (*self.terms, *self.limits):
            start = np.sqrt(np.mean(batch.values[named.name] ** 2))
            self.state.start.setdefault(named.slot, float(start) or 1.0)

        objective: dict[str, np.ndarray] = {}
        for named, term in self.terms:
            share = (
                term.weight / self.unit(named) * self._track(named, variables, batch, step).weights
            )
            objective[named.name] = objective.get(named.name, 0) + share
        weights, values, feasible = [objective], [self.objective(batch.values)], True
        price = self._price_of_volume(batch)
        if THINNESS in batch.values:
            objective[THINNESS] = np.array([price])
        if self._stiffening and (energies := batch.values["strain_energy"]).any():
            worth = self._stiffening * price * batch.values["volume"][0]
            objective["strain_energy"] = np.full(len(energies), worth / energies.sum())
        bounds: dict[int, tuple[float, float]] = {}
        worst = dict.fromkeys(self.local, 0.0)  # each peak over its nearest limit
        for row, (named, limit) in enumerate(self.limits, 1):
            tracked, factor = self._track(named, variables, batch, step), self._correction(named)
            g, slope = self._violation(named, limit, factor * tracked.value)
            slope, scale, slack = factor * slope, 1.0, SLACK
            if named.name in self.local and limit.relation == "max":
                # Its local multipliers give it its weight. The optimizer adds to that only to land.
                ratio = factor * tracked.value / (abs(limit.limit) or self.unit(named))
                scale, slack = price * self.local[named.name].weight(batch, ratio), _WOBBLE
                worst[named.name] = max(worst[named.name], ratio)
                bounds[row] = (1.0, 1 + SLACK + _LANDING * firmness)
            if self.limits_state and limit.response in ("volume", "mass"):
                bounds[row] = (0.0, _DEAREST * price * batch.values["volume"][0])
            excess = abs(g) if limit.relation == "equals" else g
            feasible &= excess <= slack + 2 * abs(slope) * tracked.stderr
            weights.append({named.name: scale * slope * tracked.weights})
            values.append(scale * self._in_reach(named, limit, g, step))
        for name, ratio in worst.items():
            self.local[name].advance(batch, ratio, insists=firmness == 1)
        equalities = [i for i, (_, c) in enumerate(self.limits, 1) if c.relation == "equals"]
        gradients = self._gradients(variables, batch, weights)
        if self.study.on_part and last is not None:
            rows = zip((1.0, *last), weights, strict=True)
            by_phi = sum(factor * _by_phi(batch, row) for factor, row in rows)
            by_phi = self.study.ranks.across.allreduce(by_phi)
            gradients[0] += self.study.parametrization.outgrowing(variables, by_phi)
        functions = Functions(np.array(values), gradients, tuple(equalities), bounds, self.abrupt)
        self.state.last_theta = variables.theta
        return Outcome(functions, weights, batch, values[0], feasible)

    def _correction(self, named: NamedQuantity) -> float:
        """Give the factor from a limited value of the loop to that which must meet the limit."""
        known, response = self.state.calibration, self.study.state_responses.get(named.name)
        factor = known.for_limits(named.name) * known.margins.get(named.slot, 1.0)
        tracker = self.state.trackers.get(named.slot)
        if response and response.modulus and tracker and len(tracker.pool):
            # The mean probability is above that of the mean Weibull stress.
            factor *= np.mean((1 + tracker.pool).clip(0) ** response.modulus) ** (
                1 / response.modulus
            )
        return factor

    def _price_of_volume(self, batch: Batch) -> float:
        """Guess what the whole domain's volume is worth in the objective, from its terms' sizes."""
        sizes = [abs(q.weight * batch.values[e.name].mean()) / self.unit(e) for e, q in self.terms]
        return (sum(sizes) or 1.0) / max(batch.values["volume"][0], _LEAST_VOLUME)

    def _is_noisy(self, named: NamedQuantity) -> bool:
        return self.sampled and named.name in self.study.state_responses

    def _track(
        self, named: NamedQuantity, variables: Variables, batch: Batch, step: float
    ) -> Tracked:
        values = batch.values[named.name]
        mean = np.full(len(values), 1 / len(values))
        plain_term = isinstance(named.quantity, Term) and named.quantity.statistic == "mean"
        if plain_term or not self._is_noisy(named):
            return Tracked(float(values.mean()), 0.0, mean)
        # This batch's gradient, unlike the last one's, is independent of the step just taken.
        gradient = self._gradients(variables, batch, [{named.name: mean}])[0]
        theta, last = variables.theta, self.state.last_theta
        moved = theta - (theta if last is None else last)
        change = self.study.ranks.group.allreduce(gradient @ moved)
        state = self.state.trackers.setdefault(named.slot, TrackerState())
        is_extreme = self.study.state_responses[named.name].extreme is not None
        return Tracker(named.quantity, named.side, state, is_extreme).update(values, change, step)

    def _violation(
        self, named: NamedQuantity, limit: Constraint, value: float
    ) -> tuple[float, float]:
        """g, free of units and positive when violated, and its derivative by the value."""
        size = abs(limit.limit) or self.unit(named)
        if self._penalized:  # as printed, where volume is plain
            size = 1.0 if limit.response == "volume" else size
        elif limit.limit > 0 and value > limit.limit:  # a far limit must not swamp the rest
            return named.side * np.log(value / limit.limit), named.side / value
        return named.side * (value - limit.limit) / size, named.side / size

    def _in_reach(self, named: NamedQuantity, limit: Constraint, g: float, step: float) -> float:
        """A rush to a far limit of the volume would thin all members away, so ask for a part."""
        if named.name in self.study.state_responses or self._penalized:
            return g
        reach = max(_REACH_PER_STEP * step, _LEAST_REACH)
        return min(max(g, -reach) if limit.relation == "equals" else g, reach)

    def _gradients(
        self, variables: Variables, batch: Batch, weights: list[dict[str, np.ndarray]]
    ) -> np.ndarray:
        by_phi = np.array([_by_phi(batch, row) for row in weights])
        ranks = self.study.ranks
        gradients = self.study.parametrization.pull_back(variables, ranks.across.allreduce(by_phi))
        if not np.isfinite(ranks.group.allreduce(gradients.sum())):
            raise RunError("a gradient is not finite; check the responses' definitions")
        return gradients


def _by_phi(batch: Batch, weights: dict[str, np.ndarray]) -> np.ndarray:
    """Give one function's gradient by φ, from this group's samples."""
    return np.sum([it @ batch.gradients[name] for name, it in weights.items()], axis=0)


def _as_computed(study: Study, name: str, limit: Constraint) -> Constraint:
    response = study.state_responses.get(name)
    if response is None:
        return limit
    return limit.model_copy(update={limit.relation: response.as_computed(limit.limit)})
