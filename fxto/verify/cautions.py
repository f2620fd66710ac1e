"""Warnings from the final check: limits that do not hold, and results that should be looked at."""

from typing import Any

import numpy as np

from fxto.problem.goals import Constraint
from fxto.study.study import Study
from fxto.verify.check import Check
from fxto.verify.limits import Limit

_BORE = 0.3  # a surface whose normals add up to less than this share of its area goes all round
_COUPLE = 0.1  # of a reaction's force times the bore's radius


def of_limits(constraints: list[Limit]) -> list[str]:
    """Warn of limits that fail or may fail. One that is only too close to call has its note."""
    warnings = []
    for c in constraints:
        found = f"{c['label']} is {c['verified']['value']:.5g}"
        found += f", against {c['relation']} = {c['limit']:.5g}"
        is_unusual = any(it["key"] != "verify.refinements" for it in c["verified"]["doubts"])
        if c["verdict"] == "not met":
            warnings.append(f"constraint not met: {found}")
        elif c["verdict"] == "undecided" and (c["confidence"] or not c["met"] or is_unusual):
            warnings.append(f"constraint undecided: {found}, but {in_words(c['reasons'])}")
    return warnings


def in_words(doubts: list[dict[str, str]]) -> str:
    """Each cause, with the key that would settle it."""
    return "; and ".join("{cause} ({key}: {mend})".format_map(doubt) for doubt in doubts)


def of_results(study: Study, check: Check) -> list[str]:
    """What is wrong with a part, though no limit says so."""
    peak = max(case["peak_stress"] for case in check.cases.values())
    averages = {
        named.key: None
        for named in study.quantities
        if isinstance(named.quantity, Constraint) and named.quantity.response == "stress"
    }
    warnings = [
        f"{key}: `stress` is an average, and the peak is {peak:.4g}; to stay below yield, limit "
        "`peak_stress`"
        for key in averages
    ]
    warnings += [
        f"{key}: the design has left its region nearly void, and so carries almost none of this "
        "load; to prevent that, list the region under design.keep_solid"
        for key in check.deserted
    ]
    return warnings + _couples_on_bores(study, check.cases)


def of_buckling(cases: dict[str, dict[str, Any]]) -> list[str]:
    """For each case in which the part buckles before it bears its loads."""
    return [
        f"the part buckles at {case['buckling']:.3g} times the loads of the case '{name}'; if they "
        "are the real loads, add a [[constraint]] on `buckling`"
        for name, case in cases.items()
        if case["buckling"] and case["buckling"] < 1
    ]


def _couples_on_bores(study: Study, cases: dict[str, dict[str, Any]]) -> list[str]:
    """A bore that is held along some axes cannot turn, though a pin or a rod end would let it."""
    domain, warnings = study.domain, []
    boundary, supports = domain.mesh.boundary, domain.supports
    for i, (table, held) in enumerate(zip(study.problem.support, supports.tables, strict=True)):
        facets, key = np.unique(supports.facets[held.fixities]), f"support.{i}"
        area, normal = boundary.area[facets], boundary.normal[facets]
        in_part = table.fix is not None and len(set(table.fix)) < domain.mesh.dim
        if not (in_part and len(facets)) or np.linalg.norm(area @ normal) > _BORE * area.sum():
            continue
        arms = boundary.midpoint[facets] - np.average(boundary.midpoint[facets], 0, area)
        radius = -np.average(np.sum(arms * normal, axis=1), weights=area)  # negative on a shaft
        couples = [
            (float(np.linalg.norm(it["moment_about_center"])), np.linalg.norm(it["force"]), name)
            for name, case in cases.items()
            for it in case["reactions"]
            if it["support"] == key
        ]
        couples = [it for it in couples if it[0] > _COUPLE * it[1] * radius]
        if couples and radius > 0:
            couple, _, name = max(couples)
            couple = float(f"{couple:.4g}")
            warnings.append(
                f"{key}: holding a bore along {' and '.join(table.fix or ())} also stops it "
                f"turning, with a couple of {couple:g} in the case '{name}'. A pin or a rod end "
                "carries none, and the part is then stressed more; for those, give joint = "
                '"pin" or "link"'
            )
    return warnings
