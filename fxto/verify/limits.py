"""The constraints of a problem beside what the final check found, as summary.json lists them."""

from dataclasses import replace
from typing import Any

from fxto.problem.goals import Constraint
from fxto.responses.doubt import Doubt
from fxto.study.attachment import broken
from fxto.study.doubts import overstrained
from fxto.study.failure_odds import Odds
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.real import Verified
from fxto.study.study import Study
from fxto.verify.check import Check
from fxto.verify.failure import doubts_of_few_coupons, more_data
from fxto.verify.verdict import Verdict, decide, position

Limit = dict[str, Any]

_BY_SEVERITY = ("met", "undecided", "not met")
LESSENED_BY = {
    "sampling": ("verify.samples", "four times as many would halve it"),
    "library": ("material.count", "four times as many entries would halve it"),
    "mesh": ("verify.refinements", "raise it, or use smaller cells"),
}
"""For each error, the key that lessens it, and how."""
_RESOLVED = 1e-5  # of the part's largest displacement: less is within the error of a solve
_NO_MOTION = Doubt(
    "both it and its limit are negligible beside the motion of the part, as where a support, "
    "a joint or a plane of symmetry holds the region",
    "constraint",
    "limit a region and a direction that are free to move",
)


def judged_limits(study: Study, check: Check) -> list[tuple[NamedQuantity, Limit]]:
    """Judge each constraint, in each of the load cases that it has been split into."""
    is_broken = bool(broken(check.cohesion, study.allowed_pieces))
    return [
        (named, _judged(named, named.quantity, study, check, is_broken))
        for named in study.quantities
        if isinstance(named.quantity, Constraint)
    ]


def worst_cases(judged: list[tuple[NamedQuantity, Limit]]) -> list[Limit]:
    """Keep one entry for each constraint of the problem: that of the case which governs."""

    def severity(pair: tuple[NamedQuantity, Limit]) -> tuple[int, float]:
        named, limit = pair
        excess = named.side * (limit["verified"]["value"] - limit["limit"])
        return _BY_SEVERITY.index(limit["verdict"]), (
            abs(excess) if limit["relation"] == "equals" else excess
        )

    keys = dict.fromkeys(named.key for named, _ in judged)
    worst = [max((pair for pair in judged if pair[0].key == key), key=severity) for key in keys]
    return [limit | {"name": named.title} for named, limit in worst]


def as_entries(doubts: tuple[Doubt, ...]) -> list[dict[str, str]]:
    """Doubts as summary.json has them."""
    distinct = dict.fromkeys((it.cause, it.key, it.mend) for it in doubts)
    return [{"cause": cause, "key": key, "mend": mend} for cause, key, mend in distinct]


def _judged(
    named: NamedQuantity, limit: Constraint, study: Study, check: Check, is_broken: bool
) -> Limit:
    found = check.estimate(study.as_shown(named.name, check.values[named.name]), limit, named.side)
    real = check.verified(named.name, limit, named.side, limit.confidence or 0.95)
    real = replace(
        real, doubts=(*real.doubts, *_doubts_of_limit(named.name, limit, real, study, check))
    )
    scale = study.responses[named.name].scale
    slack = SLACK * (abs(limit.limit) or scale or abs(check.values[named.name]).max())
    verdict = Verdict("not met") if is_broken else decide(limit, slack, real.interval, real.doubts)
    reasons = verdict.reasons
    if verdict.word == "undecided" and position(limit, slack, real.interval) == "undecided":
        reasons = (reasons or _largest_error(real)) + _of_fit(check.odds.get(named.name), limit)
    name = named.title + (f" in the case '{limit.case}'" if named.title != named.name else "")
    name += f" in the phase '{limit.phase}'" * (limit.phase is not None)
    labels = {
        "mean": name,
        "mean_std": f"mean {'+−'[named.side < 0]} {limit.k or 0:g} std of {name}",
        "cvar": f"CVaR({limit.level}) of {name}",
        "quantile": f"quantile({limit.level}) of {name}",
    }
    return {
        "name": named.name,
        "response": limit.response,
        "regional": limit.where is not None,
        "label": labels[limit.statistic],
        "case": limit.case,
        "phase": limit.phase,
        "statistic": limit.statistic,
        "relation": limit.relation,
        "limit": limit.limit,
        "value": found.value,
        "stderr": found.stderr,
        "interval": list(found.interval),
        "verified": {
            "value": real.value,
            "interval": list(real.interval),
            "errors": real.errors,
            "doubts": as_entries(real.doubts),
        },
        "confidence": limit.held_with,
        "verdict": verdict.word,
        "reasons": as_entries(reasons),
        "met": not is_broken and position(limit, slack, real.interval) != "not met",
    }


def _doubts_of_limit(
    name: str, limit: Constraint, real: Verified, study: Study, check: Check
) -> list[Doubt]:
    """List those that arise only from what the limit asks for."""
    cases = [it for case, it in check.cases.items() if limit.case in (None, case)]
    if name in check.odds:
        return doubts_of_few_coupons(check.odds[name], limit.limit)
    if limit.response == "displacement":
        size = max(abs(limit.limit), abs(real.value))
        least = _RESOLVED * max(it["peak_displacement"] for it in cases)
        return [_NO_MOTION] if size < least else []
    if (limit.response, limit.relation) != ("buckling", "min"):
        return []
    # The edge of a support buckles too, and a tenth of the way there its stress has tripled.
    bands = [it for it in check.extremes.margin["bands"] if limit.case in (None, it["case"])]
    peaks = [3 * (it["stress"] or 0.0) for it in bands if it["key"].startswith("support")]
    return overstrained(
        study, limit.limit, max(*peaks, 0.0, *(it["peak_stress"] or 0 for it in cases))
    )


def _of_fit(odds: Odds | None, limit: Constraint) -> tuple[Doubt, ...]:
    """Say what further measurements would do for a limit that lies within its interval."""
    keys = [it.key for it in odds.exposure.failure.flaws.populations if it.fit] if odds else []
    if odds is None or not keys:
        return ()
    cause = "the limit lies within its interval, which the fit of the flaws widens"
    return (Doubt(cause, keys[0], more_data(odds, limit.limit, limit.confidence or 0.95)),)


def _largest_error(real: Verified) -> tuple[Doubt, ...]:
    source = max(real.errors, key=lambda name: real.errors[name] or 0.0)
    if source not in LESSENED_BY:
        return ()
    cause = f"the limit lies within its interval, whose largest error is that of the {source}"
    return (Doubt(cause, *LESSENED_BY[source]),)
