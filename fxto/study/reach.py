"""Telling before the first step that a limit is out of reach, from what the full solid does."""

from dataclasses import replace

import numpy as np

from fxto.problem.goals import Constraint
from fxto.study.quantities import NamedQuantity
from fxto.study.study import Study

# The factor by which a design can plausibly beat the full solid: a notch relieves a corner, and
# less mass raises a frequency. Nothing is stiffer than it.
_GAINS = {"strain_energy": 1.0, "compliance": 1.0, "displacement": 1.0, "peak_stress": 2.0}
_GAINS_OF_MODES = {"buckling": 1.0, "frequency": 2.0}
_TOLERANCE = 1e-2


def out_of_reach(study: Study) -> list[str]:
    """Warn of each limit that the full solid misses, and that no design is likely to meet.

    Collective. The modes of a full solid in 3D would take too long to find.
    """
    if study.model.has_body_load or study.model.imposes_strain or study.problem.inertia_relief:
        return []  # less solid then means less load
    gains = _GAINS | (_GAINS_OF_MODES if study.subdomain.dim == 2 else {})
    limits = [
        (named, limit)
        for named in study.quantities
        if isinstance(limit := named.quantity, Constraint)
        and limit.response in gains
        and limit.relation == ("min" if limit.response in _GAINS_OF_MODES else "max")
        and limit.limit > 0
    ]
    if not limits:
        return []
    only = replace(study, responses={it.name: study.responses[it.name] for it, _ in limits})
    full = study.shape_of(np.maximum(study.parametrization.lower, -study.parametrization.band))
    values = only.evaluate(full, lambda _: study.sampler.mean(), 1, _TOLERANCE).values
    missed = {
        named.key: _warning(named, limit, value)
        for named, limit in sorted(limits, key=lambda it: it[0].side * values[it[0].name][0])
        if (value := float(values[named.name][0])) > 0
        and (value / limit.limit) ** named.side > gains[limit.response]
    }
    return list(missed.values())


def _warning(named: NamedQuantity, limit: Constraint, value: float) -> str:
    return (
        f"{named.key}.{limit.relation}: even the full solid has a {limit.response} of about "
        f"{value:.3g}, so no design is likely to meet {limit.limit:g}; loosen the limit, or widen "
        "the domain"
    )
