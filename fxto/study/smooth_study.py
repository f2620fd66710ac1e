"""The study with which the loop analyses the smooth part itself, with second-order elements.

First-order elements on facets will do for the stiffest part of a given volume. They will not do for
a limit, which must hold for the part as it is delivered. Nor will they for a peak or a mode, where
the optimizer finds the notches and necks that such elements take for sound.
"""

from dataclasses import replace

import numpy as np

from fxto.design.thickness import depth_in_domain, filter_width
from fxto.responses.registry import build_response
from fxto.responses.thinness import Thinness
from fxto.study.accuracy.second_order import second_order
from fxto.study.defaults import analyses_part
from fxto.study.study import Study, free_facets

THINNESS = "@thinness"
"""The name of that response. No user's name can hold its first character."""

_LEAST_SLOPE = 0.5  # of the most that the filter leaves; members then are as thick as its width


def for_loop(study: Study) -> Study:
    """Give the study that evaluates the loop's designs. Collective."""
    mesh = study.domain.mesh
    return (
        on_smooth_part(study) if analyses_part(study.problem, mesh.dim, mesh.cell_count) else study
    )


def on_smooth_part(study: Study) -> Study:
    """Collective."""
    mesh, subdomain = study.domain.mesh, study.subdomain
    quadratic = second_order(study, study.domain.supports)
    responses = study.responses | quadratic.responses
    for named in study.quantities:
        if named.quantity.response == "peak_stress":
            responses[named.name] = build_response(quadratic.model, named.quantity, named.key)

    size = subdomain.node_size[: subdomain.owned_nodes]
    width = filter_width(study.problem.design, mesh.dim, size)
    steepest = 2 * study.parametrization.band / (np.sqrt(2 * np.pi) * width)
    depth = depth_in_domain(mesh, subdomain, free_facets(study.domain), width + 3 * size)
    responses[THINNESS] = Thinness(study.model, _LEAST_SLOPE * steepest, depth / width)
    return replace(study, responses=responses, quadratic=quadratic.model)
