"""The study with which the loop analyses the smooth part itself, with second-order elements.

First-order elements on facets will do for the stiffest part of a given volume. They will not do for
a limit, which must hold for the part as it is delivered. Nor will they for a peak or a mode, where
the optimizer finds the notches and necks that such elements take for sound.
"""

from dataclasses import replace

from fxto.responses.registry import build_response
from fxto.responses.thinness import Thinness
from fxto.study.accuracy.second_order import second_order
from fxto.study.defaults import analyses_part
from fxto.study.study import Study, free_facets

THINNESS = "@thinness"
"""The name of that response. No user's name can hold its first character."""


def for_loop(study: Study) -> Study:
    """Give the study that evaluates the loop's designs. Collective."""
    return on_smooth_part(study) if analyses_part(study.problem, study.domain.mesh) else study


def on_smooth_part(study: Study) -> Study:
    """Collective."""
    quadratic = second_order(study, study.domain.supports)
    responses = study.responses | quadratic.responses
    for named in study.quantities:
        if named.quantity.response == "peak_stress":
            responses[named.name] = build_response(quadratic.model, named.quantity, named.key)
    responses[THINNESS] = Thinness(study.model, free_facets(study.domain))
    return replace(study, responses=responses, quadratic=quadratic.model)
