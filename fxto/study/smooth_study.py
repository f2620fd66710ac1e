"""The studies with which the loop analyses the smooth part itself, and finds its start.

First-order elements on facets will do for the stiffest part of a given volume. They will not do for
a limit, which must hold for the part as it is delivered. Nor will they for a peak or a mode, where
the optimizer finds the notches and necks that such elements take for sound.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

from fxto.physics.model import Model
from fxto.responses.registry import build_response
from fxto.responses.thinness import Thinness
from fxto.study.accuracy.second_order import second_order
from fxto.study.defaults import analyses_part
from fxto.study.study import Study, free_facets, with_core

THINNESS = "@thinness"
"""The name of that response. No user's name can hold its first character."""

_MOST_CELLS = (
    50_000  # in 2D, that the loop gives second order; in 3D it would take ten times as long
)
_thinness: WeakKeyDictionary[Model, Thinness] = WeakKeyDictionary()


def for_start(study: Study) -> Study:
    """Give the study with which holes open. Collective.

    On the smooth part no member vanishes. In 3D, sheets that are too thin must first give way to
    bars, which they do if only their core counts.
    """
    return with_core(study) if study.subdomain.dim == 3 and not study.erosion else study


def for_loop(study: Study) -> Study:
    """Give the study that evaluates the loop's designs. Collective."""
    return on_smooth_part(study) if analyses_part(study.problem, study.domain.mesh) else study


def on_smooth_part(study: Study) -> Study:
    """Collective."""
    if study.model not in _thinness:  # each landing needs it again
        _thinness[study.model] = Thinness(study.model, free_facets(study.domain))
    thinness, mesh = _thinness[study.model], study.domain.mesh
    found = replace(study, responses=study.responses | {THINNESS: thinness}, on_part=True)
    if mesh.dim == 3 or mesh.cell_count > _MOST_CELLS:
        return found
    quadratic = second_order(study, study.domain.supports)
    responses = found.responses | quadratic.responses
    for named in study.quantities:
        if named.quantity.response == "peak_stress":
            responses[named.name] = build_response(quadratic.model, named.quantity, named.key)
    return replace(found, responses=responses, quadratic=quadratic.model)
