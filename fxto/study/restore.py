"""A shape with a given volume, such as a stored one on this study's mesh."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from fxto.design.transfer import Transfer
from fxto.responses.base import Shape
from fxto.responses.geometric import SolidVolume
from fxto.study.study import Study

log = logging.getLogger("fxto")

_MOST_SHIFT = 0.5  # in cell sizes: how far the surface may move to make up for interpolation
SAME_VOLUME, _NEARLY_THE_SAME = 2e-4, 5e-3
_TRIES = 4


def restored_level_set(study: Study, stored: Transfer, as_part: bool) -> np.ndarray:
    """φ at the owned nodes, within this problem's zones, with the links that it had. Collective.

    It has the stored volume `as_part`, or else as the loop's facets.
    """
    lower, upper = study.parametrization.lower, study.parametrization.upper
    if stored.theta is not None:
        return np.clip(stored.level_set, lower, upper)
    upper = np.clip(stored.ceiling, lower, upper)
    limits = stored.volume, _MOST_SHIFT, upper, as_part
    solid_volume = SolidVolume(study.model).value
    shape = with_volume(study, stored.level_set, solid_volume, *limits)
    change = solid_volume(shape) / stored.volume - 1
    if abs(change) > _NEARLY_THE_SAME and study.ranks.world.rank == 0:
        log.warning("on this mesh the stored design's volume changes by %+.1f%%", 100 * change)
    return shape.cut.level_set[: len(lower)]


def with_volume(
    study: Study,
    level_set: np.ndarray,
    volume: Callable[[Shape], float],
    wanted: float,
    most: float,
    upper: np.ndarray | None = None,
    as_part: bool = True,
) -> Shape:
    """Shift φ evenly, by at `most` so many cells, within the zones or below `upper`. Collective.

    Facets are chords, so a smooth member is a little fuller than they are. That excess hardly
    changes with the shift, which the cheaper facets therefore find.
    """
    bounds = study.parametrization.lower, study.parametrization.upper if upper is None else upper
    size, shift = study.subdomain.node_size[: len(level_set)], 0.0

    def shifted(shift: float) -> np.ndarray:
        return np.clip(level_set + shift * size, *bounds)

    def of_facets(shift: float, less: float = 0.0) -> float:
        return volume(study.shape_of(shifted(shift))) - less

    for _ in range(_TRIES):
        shape = (study.part_of if as_part else study.shape_of)(shifted(shift))
        excess = volume(shape) - wanted
        aim, end = of_facets(shift) - excess, np.copysign(most, excess)
        if abs(excess) <= SAME_VOLUME * wanted or of_facets(end, aim) * excess > 0:
            break
        shift = brentq(of_facets, shift, end, (aim,), xtol=1e-10)
    return shape
