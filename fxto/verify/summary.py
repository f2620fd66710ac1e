"""The final check as plain numbers and words, as in summary.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from fxto.problem.goals import Constraint
from fxto.responses.base import ShapeResponse
from fxto.responses.statistics import deviation
from fxto.study.attachment import broken
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.study import Study
from fxto.verify.check import Check


def summarize(study: Study, check: Check) -> dict[str, Any]:
    """The check as plain numbers and words, as in summary.json."""
    responses = {name: _describe(study, check, name) for name in study.responses}
    constraints = [
        _judge(named, named.quantity, check, study.responses[named.name].scale)
        for named in study.quantities
        if isinstance(named.quantity, Constraint)
    ]
    warnings = [
        f"constraint not met: {c['label']} is {c['value']:.5g}, "
        f"against {c['relation']} = {c['limit']:.5g}"
        for c in constraints
        if not c["met"]
    ]
    if breaks := broken(check.cohesion, study.allowed_pieces):
        constraints = [constraint | {"met": False} for constraint in constraints]
    warnings += [
        f"{key}: the design has left its region nearly void, and so carries almost none of this "
        "load; to prevent that, list the region under design.keep_solid"
        for key in check.deserted
    ]
    return {
        "strain_energy": responses["strain_energy"],
        "volume": responses["volume"],
        "samples": len(check.controls),
        "responses": responses,
        "constraints": constraints,
        "cases": check.cases,
        "solid_volume": check.attached_volume,
        "bodies": check.bodies,
        "islands": check.islands,
        "load_cut_off": check.cohesion.load_cut_off,
        "loose": [attachment.key for attachment in check.cohesion.severed],
        "warnings": [*breaks, *warnings, *study.warnings],
    }


def compare_checks(study: Study, a: Check, b: Check) -> dict[str, Any]:
    """Each response of two designs, and the paired difference B − A on their common samples."""
    table, paired = {}, replace(a, controls=b.controls - a.controls)
    for name in study.responses:
        difference = paired.estimate(b.values[name] - a.values[name])
        table[name] = {
            "a": a.estimate(a.values[name]).value,
            "b": b.estimate(b.values[name]).value,
            "difference": difference.value,
            "stderr": difference.stderr,
            "interval": list(difference.interval),
        }
    warnings = [
        f"in design {name}, {warning}"
        for name, check in (("A", a), ("B", b))
        for warning in broken(check.cohesion, study.allowed_pieces)
    ] + study.warnings
    return {"samples": len(a.controls), "responses": table, "warnings": warnings}


def _describe(study: Study, check: Check, name: str) -> float | dict[str, Any]:
    values = check.values[name]
    if isinstance(study.responses[name], ShapeResponse):
        return float(values[0])
    mean = check.estimate(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    spread = {"std": deviation(values), "stderr": mean.stderr}
    return {"mean": mean.value, **spread, "p05": low, "median": median, "p95": high}


def _judge(
    named: NamedQuantity, limit: Constraint, check: Check, scale: float | None
) -> dict[str, Any]:
    """A constraint is unmet if its whole confidence interval lies beyond the limit and slack."""
    found = check.estimate(check.values[named.name], limit, named.side)
    low, high = found.interval
    slack = SLACK * (abs(limit.limit) or scale or abs(check.values[named.name]).max())
    above, below = low > limit.limit + slack, high < limit.limit - slack
    labels = {
        "mean": named.name,
        "mean_std": f"mean {'+−'[named.side < 0]} {limit.k or 0:g} std of {named.name}",
        "cvar": f"CVaR({limit.level}) of {named.name}",
    }
    return {
        "name": named.name,
        "label": labels[limit.statistic],
        "statistic": limit.statistic,
        "relation": limit.relation,
        "limit": limit.limit,
        "value": found.value,
        "stderr": found.stderr,
        "interval": [low, high],
        "met": not {"max": above, "min": below, "equals": above or below}[limit.relation],
    }
