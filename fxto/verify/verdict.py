"""The one place that decides whether a limit is met."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from fxto.problem.goals import Constraint
from fxto.responses.doubt import Doubt

Interval = tuple[float | None, float | None]  # None is an open end


@dataclass(frozen=True)
class Verdict:
    """A limit is "met", "not met" or "undecided", and the last for some reasons."""

    word: str
    reasons: tuple[Doubt, ...] = ()


def decide(limit: Constraint, slack: float, interval: Interval, doubts: Iterable[Doubt]) -> Verdict:
    """Judge a limit by the interval of the known errors, and by all that was left open.

    "Met" and "not met" are earned: each must hold even if every doubt turns out for the worst.
    """
    word = position(limit, slack, interval)
    reasons = [d for d in doubts if position(limit, slack, _widened(interval, d)) == "undecided"]
    if word == "undecided":  # a doubt on the harmless side is not why
        hurting = {"max": 1, "min": -1}.get(limit.relation, 0)
        reasons = [doubt for doubt in reasons if doubt.side * hurting >= 0]
    return Verdict("undecided" if reasons else word, tuple(dict.fromkeys(reasons)))


def position(limit: Constraint, slack: float, interval: Interval) -> str:
    """Say whether an interval lies within a limit, beyond it, or across it."""
    low = -math.inf if interval[0] is None else interval[0]
    high = math.inf if interval[1] is None else interval[1]
    least = -math.inf if limit.relation == "max" else limit.limit - slack
    most = math.inf if limit.relation == "min" else limit.limit + slack
    if low > most or high < least:
        return "not met"
    return "met" if least <= low and high <= most else "undecided"


def _widened(interval: Interval, doubt: Doubt) -> Interval:
    def moved(end: float | None, side: int) -> float | None:
        if doubt.side == -side:
            return end
        if end is None or math.isinf(doubt.factor):
            return None
        return end * doubt.factor if end * side > 0 else end / doubt.factor

    return moved(interval[0], -1), moved(interval[1], 1)
