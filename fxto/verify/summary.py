"""The final check as plain numbers and words, as in summary.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from fxto.problem.goals import Constraint
from fxto.responses.base import ShapeResponse
from fxto.responses.statistics import deviation
from fxto.study.attachment import broken
from fxto.study.quantities import SLACK, NamedQuantity
from fxto.study.real import Errors
from fxto.study.study import Study
from fxto.verify.check import Check
from fxto.verify.notes import notes_on, tile_size


def summarize(study: Study, check: Check) -> dict[str, Any]:
    """The check as plain numbers and words, as in summary.json."""
    responses = {name: _describe(study, check, name) for name in study.responses}
    constraints = [
        _judge(named, named.quantity, check, study.responses[named.name].scale)
        for named in study.quantities
        if isinstance(named.quantity, Constraint)
    ]
    warnings = [
        f"constraint not met: {c['label']} is {c['verified']['value']:.5g}, "
        f"against {c['relation']} = {c['limit']:.5g}"
        for c in constraints
        if not c["met"]
    ]
    warnings += [
        f"constraint undecided: the real part may miss the limit on {c['label']}, though it was "
        f"to hold with a confidence of {c['confidence']:g}"
        for c in constraints
        if c["confidence"] and c["met"] and c["verdict"] != "met"
    ]
    if breaks := broken(check.cohesion, study.allowed_pieces):
        constraints = [c | {"met": False, "verdict": "not met"} for c in constraints]
    peak = max(case["peak_stress"] for case in check.cases.values())
    warnings += [
        f"{named.key}: `stress` is an average, and the peak is {peak:.4g}; to stay below yield, "
        "limit `peak_stress`"
        for named in study.quantities
        if isinstance(named.quantity, Constraint) and named.quantity.response == "stress"
    ]
    verified = {name: _verified(check, name) for name in study.responses}
    warnings += [
        f"{key}: the design has left its region nearly void, and so carries almost none of this "
        "load; to prevent that, list the region under design.keep_solid"
        for key in check.deserted
    ]
    return {
        "strain_energy": responses["strain_energy"],
        "volume": responses["volume"],
        "samples": len(check.controls),
        "verified": verified,
        "refinements": check.refinements,
        "tile_size": tile_size(study),
        "notes": notes_on(study, check, verified, constraints),
        "responses": responses,
        "constraints": constraints,
        "cases": check.cases,
        "stress_margin": check.extremes.margin,
        "units": study.problem.units.model_dump(),
        "mass": _mass(study, check),
        "solid_volume": check.attached_volume,
        "bodies": check.bodies,
        "islands": check.islands,
        "load_cut_off": check.cohesion.load_cut_off,
        "loose": [attachment.key for attachment in check.cohesion.severed],
        "warnings": [*breaks, *warnings, *check.extremes.warnings, *study.warnings],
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
    notes = ["These are on the problem's own mesh and library, whose errors are in no interval."]
    return {"samples": len(a.controls), "responses": table, "notes": notes, "warnings": warnings}


def _mass(study: Study, check: Check) -> float | None:
    """Of the part without its fixed parts, if the material has a density."""
    density = study.problem.material.density
    return density and density * check.attached_volume


def _describe(study: Study, check: Check, name: str) -> float | dict[str, Any]:
    values = check.values[name]
    if isinstance(study.responses[name], ShapeResponse):
        return float(values[0])
    mean = check.estimate(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    spread = {"std": deviation(values), "stderr": mean.stderr}
    return {"mean": mean.value, **spread, "p05": low, "median": median, "p95": high}


def _verified(check: Check, name: str) -> dict[str, Any]:
    found, errors = check.verified(name), check.errors.get(name, Errors())
    std = errors.mesh.factor * errors.thinning * deviation(check.values[name])
    return {
        "value": found.value,
        "std": std,
        "interval": list(found.interval),
        "errors": found.errors,
    }


def _judge(
    named: NamedQuantity, limit: Constraint, check: Check, scale: float | None
) -> dict[str, Any]:
    """The verdict is for the real part. Without the mesh's error it cannot be "met"."""
    found = check.estimate(check.values[named.name], limit, named.side)
    real = check.verified(named.name, limit, named.side, limit.confidence or 0.95)
    slack = SLACK * (abs(limit.limit) or scale or abs(check.values[named.name]).max())
    verdict = _verdict(real.interval, limit, slack)
    if None in real.errors.values() and verdict == "met":
        verdict = "undecided"
    labels = {
        "mean": named.name,
        "mean_std": f"mean {'+−'[named.side < 0]} {limit.k or 0:g} std of {named.name}",
        "cvar": f"CVaR({limit.level}) of {named.name}",
        "quantile": f"quantile({limit.level}) of {named.name}",
    }
    return {
        "name": named.name,
        "label": labels[limit.statistic],
        "statistic": limit.statistic,
        "relation": limit.relation,
        "limit": limit.limit,
        "value": found.value,
        "stderr": found.stderr,
        "interval": list(found.interval),
        "verified": {"value": real.value, "interval": list(real.interval), "errors": real.errors},
        "confidence": limit.held_with,
        "verdict": verdict,
        "met": verdict != "not met",
    }


def _verdict(interval: tuple[float | None, float | None], limit: Constraint, slack: float) -> str:
    low, high = (
        side * np.inf if end is None else end for side, end in zip((-1, 1), interval, strict=True)
    )
    least = -np.inf if limit.relation == "max" else limit.limit - slack
    most = np.inf if limit.relation == "min" else limit.limit + slack
    if low > most or high < least:
        return "not met"
    return "met" if least <= low and high <= most else "undecided"
