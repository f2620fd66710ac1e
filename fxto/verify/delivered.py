"""The delivered part: the solid that the supports hold, gathered on rank 0 and measured there."""

from typing import Any

import numpy as np

from fxto.responses.base import Shape
from fxto.runtime.collective import on_root
from fxto.study.outline import gather_outline
from fxto.study.study import Study
from fxto.verify.part import Part, measure_part


def attached_nodes(shape: Shape) -> np.ndarray:
    """Mask of the owned nodes that are solid, and held by the supports."""
    cut, system, subdomain = shape.solid, shape.system, shape.subdomain
    # A smooth surface also depends on the nodes that lie outside an envelope, and are in no piece.
    attached, near = (shape.cut.level_set < 0) & bool(shape.smooth), subdomain.near[cut.cell]
    attached[cut.vertices_of(system.loose & near)] = False
    attached[cut.vertices_of(~system.loose & near)] = True
    return attached[: subdomain.owned_nodes]


def add_part(summary: dict[str, Any], study: Study, shape: Shape) -> Part | None:
    """Put its measures and the rules that it misses into a summary. Returns it on rank 0."""
    level_set = shape.cut.level_set[: study.subdomain.owned_nodes]
    parts: list[Part | None] = [None]
    shape.cut.forget_quadrature()  # to make room for the surface
    level_set = np.where(attached_nodes(shape), level_set, np.abs(level_set))
    outline = gather_outline(study, level_set, smooth=bool(shape.smooth))

    def measure() -> tuple[dict[str, Any] | None, list[str]]:
        assert outline is not None
        parts[0] = part = measure_part(study.problem, outline)
        return (part.measures, part.warnings) if part else (None, [])

    summary["part"], warnings = on_root(study.ranks.world, measure)
    summary["warnings"] += warnings
    return parts[0]
