"""From the loop's last design to the part: what is taken off, filled in and rounded."""

import numpy as np

from fxto.cutfem.smooth import subdivided
from fxto.design.rounding import rounded
from fxto.mesh.planes import symmetry_planes
from fxto.responses.base import Shape
from fxto.responses.geometric import Volume
from fxto.study.attachment import cohesion_of
from fxto.study.feathers import without_feathers
from fxto.study.guard import without_drips, without_leftovers
from fxto.study.restore import with_volume
from fxto.study.study import Study
from fxto.study.voids import with_voids_filled

_MOST_SHIFT = 0.25  # cells: the skin without which the loop has held the part together
_TRIES = 4


def tidied(study: Study, level_set: np.ndarray, rounds: bool = True) -> np.ndarray:
    """Give φ at the owned nodes without loose solid, and without what the rules forbid. Collective.

    Unless it `rounds`, a smooth part just has its surface through the same nodes.
    """
    level_set = without_drips(study, without_feathers(study, level_set))
    level_set = _filled(study, without_leftovers(study, study.shape_of(level_set)))
    return smoothed(study, level_set) if rounds else level_set


def smoothed(study: Study, level_set: np.ndarray) -> np.ndarray:
    """Round a design, so that its smooth part has the volume and the links of its facets."""
    problem, parametrization = study.problem, study.parametrization
    if not problem.design.smooth and not problem.design.min_radius:
        return level_set
    faceted, radius = study.shape_of(level_set), problem.design.min_radius or 0.0
    mirrors = symmetry_planes(problem.support, study.domain.mesh)
    level_set = rounded(study.subdomain, level_set, radius, parametrization.lower, mirrors)
    level_set = _filled(study, _within_zones(study, parametrization.ties.apply(level_set)))
    volume = study.responses["volume"]
    assert isinstance(volume, Volume)
    for _ in range(2):  # a link that has to be mended adds to the volume
        shifted = with_volume(study, level_set, volume.value, volume.value(faceted), _MOST_SHIFT)
        part = _linked(study, shifted, faceted)
        if part is shifted:
            break
        level_set = part.cut.level_set[: len(level_set)]
    return without_leftovers(study, part)


def _filled(study: Study, level_set: np.ndarray) -> np.ndarray:
    if study.problem.design.closed_voids or study.subdomain.dim == 2:
        return level_set
    return with_voids_filled(study, level_set)


def _within_zones(study: Study, level_set: np.ndarray) -> np.ndarray:
    return np.clip(level_set, study.parametrization.lower, study.parametrization.upper)


def _linked(study: Study, part: Shape, faceted: Shape) -> Shape:
    """Thicken lost links. Made smooth, a hair along the cells' diagonals is a row of beads."""
    subdomain, before = study.subdomain, cohesion_of(faceted.system)
    for _ in range(_TRIES):
        if not part.smooth or not cohesion_of(part.system).is_worse_than(
            before, study.allowed_pieces
        ):
            break
        subcells, phi = part.smooth.subcells, part.cut.level_set[: subdomain.owned_nodes]
        linear = subdivided(subcells, faceted.cut.level_set, smooth=False).values
        sides = subdivided(subcells, 1.0 * (faceted.cut.level_set >= 0), smooth=False).values
        lost = (sides == 0) & (part.smooth.fine.level_set >= 0)
        depth, need = np.where(lost, part.smooth.fine.level_set - linear, 0.0), np.zeros(len(phi))
        cells = subdomain.cells[subcells.parent]
        row, vertex = np.nonzero(cells < len(phi))
        np.maximum.at(need, cells[row, vertex], depth[subcells.cells].max(axis=1)[row])
        part = study.part_of(_within_zones(study, phi + study.parametrization.ties.lowest(-need)))
    return part
