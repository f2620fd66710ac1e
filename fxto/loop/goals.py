"""From a batch of responses to the objective and the constraints that an optimizer sees."""

from dataclasses import dataclass

import numpy as np

from fxto.errors import RunError
from fxto.optim.base import Functions, Memory
from fxto.problem.goals import Constraint, Term
from fxto.responses.base import ShapeResponse
from fxto.responses.statistics import statistic
from fxto.responses.tracking import Tracked, Tracker
from fxto.study.quantities import SLACK, Entry
from fxto.study.study import Batch, Study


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
    def __init__(self, study: Study, memory: Memory) -> None:
        self.study, self.memory = study, memory
        self.terms = [(e, e.quantity) for e in study.entries if isinstance(e.quantity, Term)]
        self.limits = [(e, e.quantity) for e in study.entries if isinstance(e.quantity, Constraint)]
        settings = study.problem.optimizer
        self.sampled = study.sampler.is_random and settings.design_for == "scatter"
        noisy = [e for e, _ in (*self.terms, *self.limits) if self._is_noisy(e)]
        self.noisy_constraint = any(isinstance(e.quantity, Constraint) for e in noisy)
        self.needs_scatter = any(e.quantity.statistic != "mean" for e in noisy)

    def unit(self, entry: Entry) -> float:
        """What the entry is measured against: for a state response, its start value."""
        response = self.study.responses[entry.name]
        if isinstance(response, ShapeResponse) and isinstance(entry.quantity, Term):
            return response.unit
        return float(self.memory.shared[f"{entry.key}.start"])

    def objective(self, values: dict[str, np.ndarray]) -> float:
        terms = [
            (q.weight / self.unit(e), statistic(values[e.name], q, e.side)) for e, q in self.terms
        ]
        return sum(factor * value for factor, value in terms)

    def outcome(self, theta: np.ndarray, batch: Batch, step: float) -> Outcome:
        for entry, _ in (*self.terms, *self.limits):
            start = np.sqrt(np.mean(batch.values[entry.name] ** 2))
            self.memory.shared.setdefault(f"{entry.key}.start", np.array(start or 1.0))

        objective: dict[str, np.ndarray] = {}
        for entry, term in self.terms:
            share = term.weight / self.unit(entry) * self._track(entry, theta, batch, step).weights
            objective[entry.name] = objective.get(entry.name, 0) + share
        weights, values, feasible = [objective], [self.objective(batch.values)], True
        for entry, limit in self.limits:
            tracked = self._track(entry, theta, batch, step)
            g, slope = self._violation(entry, limit, tracked.value)
            excess = abs(g) if limit.relation == "equals" else g
            feasible &= excess <= SLACK + 2 * abs(slope) * tracked.stderr
            weights.append({entry.name: slope * tracked.weights})
            values.append(self._in_reach(entry, limit, g, step))
        equalities = [i for i, (_, c) in enumerate(self.limits, 1) if c.relation == "equals"]
        gradients = self._gradients(theta, batch, weights)
        functions = Functions(np.array(values), gradients, tuple(equalities))
        self.memory.local["previous"] = theta
        return Outcome(functions, weights, batch, values[0], feasible)

    def _is_noisy(self, entry: Entry) -> bool:
        return self.sampled and entry.name in self.study.state_responses

    def _track(self, entry: Entry, theta: np.ndarray, batch: Batch, step: float) -> Tracked:
        values = batch.values[entry.name]
        mean = np.full(len(values), 1 / len(values))
        plain_term = isinstance(entry.quantity, Term) and entry.quantity.statistic == "mean"
        if plain_term or not self._is_noisy(entry):
            return Tracked(float(values.mean()), 0.0, mean)
        # This batch's gradient, unlike the last one's, is independent of the step just taken.
        gradient = self._gradients(theta, batch, [{entry.name: mean}])[0]
        moved = theta - self.memory.local.get("previous", theta)
        change = self.study.ranks.group.allreduce(gradient @ moved)
        tracker = Tracker(entry.key, entry.quantity, entry.side, self.memory.shared)
        return tracker.update(values, change, step)

    def _violation(self, entry: Entry, limit: Constraint, value: float) -> tuple[float, float]:
        """g, free of units and positive when violated, and its derivative by the value."""
        size = abs(limit.limit) or self.unit(entry)
        if self.study.problem.optimizer.penalty is not None:  # as printed, where volume is plain
            size = 1.0 if limit.response == "volume" else size
        elif limit.limit > 0 and value > limit.limit:  # a far limit must not swamp the rest
            return entry.side * np.log(value / limit.limit), entry.side / value
        return entry.side * (value - limit.limit) / size, entry.side / size

    def _in_reach(self, entry: Entry, limit: Constraint, g: float, step: float) -> float:
        """A rush to a far limit of the volume would thin all members away, so ask for a part."""
        if entry.name in self.study.state_responses or self.study.problem.optimizer.penalty:
            return g
        reach = max(0.4 * step, 0.01)
        return min(max(g, -reach) if limit.relation == "equals" else g, reach)

    def _gradients(
        self, theta: np.ndarray, batch: Batch, weights: list[dict[str, np.ndarray]]
    ) -> np.ndarray:
        by_phi = np.array([sum(w @ batch.gradients[n] for n, w in row.items()) for row in weights])
        ranks = self.study.ranks
        gradients = self.study.parametrization.pull_back(theta, ranks.across.allreduce(by_phi))
        if not np.isfinite(ranks.group.allreduce(gradients.sum())):
            raise RunError("a gradient is not finite; check the responses' definitions")
        return gradients
