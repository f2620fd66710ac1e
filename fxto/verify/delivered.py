"""The delivered part: the solid that the supports hold, gathered on rank 0 and measured there."""

from typing import Any

import numpy as np

from fxto.physics.system import System
from fxto.runtime.collective import on_root
from fxto.study.outline import gather_outline
from fxto.study.study import Study
from fxto.verify.part import Part, measure_part


def attached_nodes(system: System) -> np.ndarray:
    """Mask of the owned nodes that are solid, and held by the supports."""
    cut, subdomain = system.cut, system.model.subdomain
    attached = np.zeros(len(cut.level_set), dtype=bool)
    attached[cut.vertices_of(~system.loose & subdomain.near[cut.cell])] = True
    return attached[: subdomain.owned_nodes]


def add_part(summary: dict[str, Any], study: Study, system: System) -> Part | None:
    """Put its measures and the rules that it misses into a summary. Returns it on rank 0."""
    level_set = system.cut.level_set[: study.subdomain.owned_nodes]
    parts: list[Part | None] = [None]
    system.cut.forget_quadrature()  # to make room for the surface
    outline = gather_outline(study, np.where(attached_nodes(system), level_set, np.abs(level_set)))

    def measure() -> tuple[dict[str, Any] | None, list[str]]:
        assert outline is not None
        parts[0] = part = measure_part(study.problem, outline)
        return (part.measures, part.warnings) if part else (None, [])

    summary["part"], warnings = on_root(study.ranks.world, measure)
    summary["warnings"] += warnings
    return parts[0]
