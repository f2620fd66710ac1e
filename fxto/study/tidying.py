"""From the loop's last design to the part: what is taken off, filled in and rounded."""

import numpy as np
from scipy.optimize import brentq

from fxto.cutfem.smooth import subdivided
from fxto.design.rounding import rounded
from fxto.mesh.planes import symmetry_planes
from fxto.responses.base import Shape
from fxto.responses.geometric import Volume
from fxto.study.attachment import cohesion_of
from fxto.study.feathers import without_feathers
from fxto.study.guard import without_drips, without_leftovers
from fxto.study.study import Study
from fxto.study.voids import with_voids_filled

_MOST_SHIFT = 0.25  # cells: the skin without which the loop has held the part together
_SAME_VOLUME = 2e-4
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
    part = _linked(study, _with_volume_of(study, level_set, faceted), faceted)
    return without_leftovers(study, part)


def _filled(study: Study, level_set: np.ndarray) -> np.ndarray:
    if study.problem.design.closed_voids or study.subdomain.dim == 2:
        return level_set
    return with_voids_filled(study, level_set)


def _within_zones(study: Study, level_set: np.ndarray) -> np.ndarray:
    return np.clip(level_set, study.parametrization.lower, study.parametrization.upper)


def _with_volume_of(study: Study, level_set: np.ndarray, faceted: Shape) -> Shape:
    """Shift φ evenly. Facets are chords, so a smooth member is a little fuller than they are."""
    volume, size = study.responses["volume"], study.subdomain.node_size[: len(level_set)]
    assert isinstance(volume, Volume)
    wanted, shift = volume.value(faceted), 0.0

    def shifted(shift: float) -> np.ndarray:
        return _within_zones(study, level_set + shift * size)

    def of_facets(shift: float, less: float = 0.0) -> float:
        return volume.value(study.shape_of(shifted(shift))) - less

    for _ in range(_TRIES):
        part = study.part_of(shifted(shift))
        excess = volume.value(part) - wanted
        if abs(excess) <= _SAME_VOLUME * wanted:
            break
        aim, end = of_facets(shift) - excess, np.copysign(_MOST_SHIFT, excess)
        if of_facets(end, aim) * excess > 0:  # the zones leave no room
            break
        shift = brentq(of_facets, shift, end, (aim,), xtol=1e-5)
    return part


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
        lost = (linear < 0) & (part.smooth.fine.level_set >= 0)
        depth, need = np.where(lost, part.smooth.level_set - linear, 0.0), np.zeros(len(phi))
        cells = subdomain.cells[subcells.parent]
        row, vertex = np.nonzero(cells < len(phi))
        np.maximum.at(need, cells[row, vertex], depth[subcells.cells].max(axis=1)[row])
        part = study.part_of(_within_zones(study, phi + study.parametrization.ties.lowest(-need)))
    return part
