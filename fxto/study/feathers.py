"""Blunting the feather edges that are left where an envelope cuts a member at a flat angle.

They lie outside the core, so the loop does not count on them, and they are too thin to print.
"""

import numpy as np

from fxto.cutfem.interface import truncated_distance
from fxto.mesh.subdomain import BAND
from fxto.study.guard import is_weaker
from fxto.study.study import Study

_REACH = 0.6  # of the least thickness: how far solid may reach past the core, along a face
_SLOPE = 2.0  # of the new φ, which so leaves the old one alone a little further in
_OUTSIDE = 1.75  # cells: the furthest that a node lies outside the envelope


def without_feathers(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes. It stays as it is if the part would be weaker. Collective."""
    erosion, parametrization = study.erosion, study.parametrization
    if erosion is None or study.subdomain.trim is None:
        return level_set
    core = erosion.core(level_set, 1.0, parametrization.upper)[0]
    thickness, size = study.problem.design.min_thickness or 0.0, study.domain.mesh.typical_size
    to_core = _distance_from(study, core, thickness + _OUTSIDE * size)
    # The floor is how far the core stands off a node in any case, at right angles to the face.
    along_face = np.sqrt((to_core**2 - erosion.floor.clip(0) ** 2).clip(0))
    beyond = along_face - _REACH * thickness
    near_face = erosion.floor > -_REACH * thickness
    least = np.where(near_face, np.minimum(_SLOPE * beyond, erosion.band), -erosion.band)
    least = np.minimum(parametrization.ties.highest(least), parametrization.upper)
    if not study.ranks.group.allreduce(np.sum((level_set < 0) & (least >= 0))):
        return level_set
    blunt = np.maximum(level_set, least)
    return level_set if is_weaker(study, *map(study.shape_of, (blunt, level_set))) else blunt


def _distance_from(study: Study, level_set: np.ndarray, reach: float) -> np.ndarray:
    """Of the owned nodes from a solid, up to `reach` at least. Each round goes a band further."""
    distance: np.ndarray = np.zeros(len(level_set))
    size = study.domain.mesh.typical_size
    for offset in np.arange(0, reach, (BAND - 0.5) * size):
        cut = study.shape_of(distance - offset if offset else level_set).cut
        further = truncated_distance(study.subdomain, cut)[: len(level_set)]
        distance = np.where(further > 0, offset + further, distance)
    return distance
