"""The final check as plain numbers and words, as in summary.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from fxto.responses.base import ShapeResponse
from fxto.responses.statistics import deviation
from fxto.study.attachment import broken
from fxto.study.quantities import by_title
from fxto.study.real import Errors
from fxto.study.study import Study
from fxto.verify import cautions
from fxto.verify.advice import advice_on
from fxto.verify.check import Check
from fxto.verify.failure_notes import notes_on_failure
from fxto.verify.failure_shares import breakdown
from fxto.verify.limits import as_entries, judged_limits, worst_cases
from fxto.verify.notes import notes_on, tile_size


def summarize(study: Study, check: Check) -> dict[str, Any]:
    """The check as plain numbers and words, as in summary.json."""
    shown = shown_names(study, check)
    responses = {title: _describe(study, check, name) for title, name in shown.items()}
    verified = {title: _verified(study, check, name) for title, name in shown.items()}
    constraints = worst_cases(judged_limits(study, check))
    for number, limit in enumerate(constraints):
        limit["advice"] = advice_on(
            study.problem, number, limit, check.refinements, len(study.library)
        )
    warnings = [
        *broken(check.cohesion, study.allowed_pieces),
        *cautions.of_limits([c for c in constraints if not c["met"]]),
        *cautions.of_results(study, check),
        *cautions.of_limits([c for c in constraints if c["met"]]),
        *check.extremes.warnings,
        *study.warnings,
        *cautions.of_buckling(check.cases),
    ]
    failure = {name: breakdown(it, check.extremes.origins[name]) for name, it in check.odds.items()}
    return {
        "strain_energy": responses["strain_energy"],
        "volume": responses["volume"],
        "samples": len(check.controls),
        "verified": verified,
        "refinements": check.refinements,
        "tile_size": tile_size(study),
        "notes": notes_on(study, check, verified, constraints) + notes_on_failure(study, failure),
        "responses": responses,
        "constraints": constraints,
        "cases": check.cases,
        "failure": failure,
        "stress_margin": check.extremes.margin,
        "units": study.problem.units.model_dump(),
        "mass": _mass(study, check),
        "solid_volume": check.attached_volume,
        "bodies": check.bodies,
        "islands": check.islands,
        "load_cut_off": check.cohesion.load_cut_off,
        "loose": [attachment.key for attachment in check.cohesion.severed],
        "warnings": warnings,
    }


def shown_names(study: Study, check: Check) -> dict[str, str]:
    """For each name that users see, its response. Of a limit in each case, that is the worst."""
    return by_title(study.quantities, check.values, lambda name: check.values[name].mean())


def compare_checks(study: Study, a: Check, b: Check) -> dict[str, Any]:
    """Each response of two designs, and the paired difference B − A on their common samples."""
    table, paired = {}, replace(a, controls=b.controls - a.controls)
    in_b = shown_names(study, b)
    for title, name in shown_names(study, a).items():
        of_a, of_b = (
            study.as_shown(name, a.values[name]),
            study.as_shown(name, b.values[in_b[title]]),
        )
        difference = paired.estimate(of_b - of_a)
        table[title] = {
            "a": a.estimate(of_a).value,
            "b": b.estimate(of_b).value,
            "difference": difference.value,
            "stderr": difference.stderr,
            "interval": list(difference.interval),
        }
    warnings = [
        f"in design {name}, {warning}"
        for name, check in (("A", a), ("B", b))
        for warning in broken(check.cohesion, study.allowed_pieces)
    ] + study.warnings
    notes = ["These intervals leave out the errors of the mesh and of the library."]
    return {"samples": len(a.controls), "responses": table, "notes": notes, "warnings": warnings}


def _mass(study: Study, check: Check) -> float | None:
    """Of the part without its fixed parts, if the material has a density."""
    density = study.problem.material.density
    return density and density * check.attached_volume


def _describe(study: Study, check: Check, name: str) -> float | dict[str, Any]:
    values = study.as_shown(name, check.values[name])
    if isinstance(study.responses[name], ShapeResponse):
        return float(values[0])
    mean = check.estimate(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    spread = {"std": deviation(values), "stderr": mean.stderr}
    return {"mean": mean.value, **spread, "p05": low, "median": median, "p95": high}


def _verified(study: Study, check: Check, name: str) -> dict[str, Any]:
    found, errors = check.verified(name), check.errors.get(name, Errors())
    std = errors.mesh.spread * errors.thinning * deviation(check.values[name])
    if name in check.odds:
        std = errors.thinning * deviation(
            study.as_shown(name, errors.mesh.factor * check.values[name])
        )
    return {
        "value": found.value,
        "std": std,
        "interval": list(found.interval),
        "errors": found.errors,
        "doubts": as_entries(found.doubts),
    }
