"""From the loop's last design to the part: what is taken off, filled in and rounded."""

from dataclasses import replace

import numpy as np

from fxto.cutfem.slopes import Slopes
from fxto.design.parametrization import Variables
from fxto.design.rounding import rounded
from fxto.mesh.planes import symmetry_planes
from fxto.physics.system import System
from fxto.responses.base import Shape
from fxto.responses.geometric import Volume
from fxto.study.attachment import breaking_nodes, cohesion_of, linked_cells
from fxto.study.defaults import analyses_part
from fxto.study.feathers import without_feathers
from fxto.study.guard import without_drips, without_leftovers
from fxto.study.links import with_links
from fxto.study.quantities import OF_STIFFNESS, SLACK
from fxto.study.restore import SAME_VOLUME, with_volume
from fxto.study.study import Study
from fxto.study.voids import with_voids_filled

_MOST_SHIFT = 0.25  # cells: the skin without which the loop has held the part together
_TRIES = 6


def delivered(study: Study, variables: Variables, has_moved: bool = True) -> np.ndarray:
    """Give φ at the owned nodes, tidied, and smoothed unless the loop has done that."""
    is_smooth = variables.fillets is not None
    level_set = tidied(study, study.parametrization.level_set(variables), is_smooth)
    return smoothed(study, level_set) if has_moved and not is_smooth else level_set


def tidied(study: Study, level_set: np.ndarray, is_smooth: bool = False) -> np.ndarray:
    """φ at the owned nodes, less loose solid, and the edges, drips and voids that rules forbid.

    A thin member of a design that `is_smooth` may be whole, and yet have loose beads as its facets.
    """
    level_set = without_drips(study, without_feathers(study, level_set))
    shape = study.part_of(level_set) if is_smooth else study.shape_of(level_set)
    return _filled(study, without_leftovers(study, shape))


def smoothed(study: Study, level_set: np.ndarray) -> np.ndarray:
    """Round a design, and see that its smooth part keeps the links of its facets. Collective.

    The part is as heavy as those facets, which the loop has weighed. If that would take too much
    from its members, because the rounding has filled its holes, the radius is halved.
    """
    problem = study.problem
    if not problem.design.smooth and not problem.design.min_radius:
        return level_set
    faceted, radius = study.shape_of(level_set), problem.design.min_radius or 0.0
    volume = study.responses["volume"]
    assert isinstance(volume, Volume)
    while True:
        found = _filled(study, _rounded(study, level_set, radius))
        part = with_links(study, study.part_of(found))
        part = _as_heavy(study, part, volume, volume.value(faceted))
        if not radius or volume.value(part) < (1 + SLACK) * volume.value(faceted):
            return without_leftovers(study, part)
        radius = radius / 2 if radius > study.domain.mesh.typical_size / 2 else 0.0


def with_fillets(study: Study, variables: Variables) -> Variables:
    """Round a design afresh, for a loop that analyses the part itself. Collective."""
    sharp = study.parametrization.level_set(replace(variables, fillets=None))
    fillets = _rounded(study, sharp, study.problem.design.min_radius or 0.0) - sharp
    return replace(variables, fillets=fillets)


def _as_heavy(study: Study, part: Shape, volume: Volume, wanted: float) -> Shape:
    """Shift a part to a volume. Where that would break it, its nodes stay as they are."""
    phi, intact = part.cut.level_set[: study.subdomain.owned_nodes], cohesion_of(part.system)
    ceiling = study.parametrization.upper
    for _ in range(_TRIES):
        shifted = with_volume(study, phi, volume.value, wanted, _MOST_SHIFT, ceiling)
        mended = with_links(study, shifted)
        facets = cohesion_of(system := System(study.model, mended.cut))
        if facets.is_worse_than(intact, study.allowed_pieces):
            held = breaking_nodes(part.cut.level_set, linked_cells(part.cut), system, facets)
            held = study.parametrization.ties.highest(study.subdomain.largest_nearby(1.0 * held))
            ceiling = np.minimum(ceiling, np.where(held > 0, phi, np.inf))
            continue
        if cohesion_of(mended.system).is_worse_than(intact, study.allowed_pieces):
            break
        part, phi = mended, mended.cut.level_set[: len(phi)]
        if volume.value(part) <= (1 + SAME_VOLUME) * volume.value(shifted):
            break
        ceiling = np.minimum(
            ceiling, np.where(phi < shifted.cut.level_set[: len(phi)], phi, np.inf)
        )
    return part


def _filled(study: Study, level_set: np.ndarray) -> np.ndarray:
    if study.problem.design.closed_voids or study.subdomain.dim == 2:
        return level_set
    return with_voids_filled(study, level_set)


def _rounded(study: Study, level_set: np.ndarray, radius: float) -> np.ndarray:
    parametrization = study.parametrization
    mirrors, strictly = symmetry_planes(study.problem.support, study.domain.mesh), _is_strict(study)
    slopes = study.model.subcells.slopes if study.problem.design.smooth else Slopes(study.subdomain)
    found = rounded(slopes, level_set, radius, parametrization.lower, mirrors, strictly)
    found = level_set + parametrization.ties.apply(found - level_set)
    return np.clip(found, parametrization.lower, parametrization.upper)


def _is_strict(study: Study) -> bool:
    """Strict fillets take up to a tenth of a coarse truss in 2D.

    Under a limit on its stiffness a loop on the facets would add that to the part, and only the
    peak stress would gain.
    """
    problem, mesh = study.problem, study.domain.mesh
    return (
        mesh.dim == 3
        or problem.needs_strength
        or not any(limit.response in OF_STIFFNESS for limit in problem.constraint)
        or analyses_part(problem, mesh)
    )
