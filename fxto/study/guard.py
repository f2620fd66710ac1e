"""Changing a design without letting it fall apart."""

from functools import cached_property

import numpy as np

from fxto.responses.base import Shape
from fxto.study.attachment import Cohesion, breaking_nodes, cohesion_of
from fxto.study.study import Study
from fxto.xfem.system import System

_MARGIN = 0.25
"""In cell sizes. The part must hold together even without a skin this deep, so that what the
optimizer would rather cut off hangs on a member, and not on a hair."""


class Guarded:
    """A shape, with what is needed to tell whether a change from it breaks anything."""

    def __init__(self, study: Study, shape: Shape) -> None:
        self.shape, self._study = shape, study

    def breaks_in(self, other: "Guarded") -> np.ndarray | None:
        """None if `other` holds together as well, or else the owned nodes where it does not.

        The mask is empty if no single place is to blame. Collective.
        """
        for (before, was), (after, now) in zip(self._views, other._views, strict=True):
            if now.is_worse_than(was, self._study.allowed_pieces):
                return breaking_nodes(before, after, now)
        return None

    @cached_property
    def _views(self) -> list[tuple[System, Cohesion]]:
        """The shape without its skin, and as it is."""
        study, subdomain = self._study, self.shape.subdomain
        owned = slice(subdomain.owned_nodes)
        eroded = self.shape.cut.level_set[owned] + _MARGIN * subdomain.node_size[owned]
        core = study.shape_of(np.minimum(eroded, study.parametrization.upper))
        return [(shape.system, cohesion_of(shape.system)) for shape in (core, self.shape)]


def without_leftovers(study: Study, shape: Shape) -> np.ndarray:
    """φ at the owned nodes, with all solid made void that is joined to nothing that matters."""
    cut, system = shape.cut, shape.system
    cohesion, leftover = cohesion_of(system), np.zeros(len(cut.level_set), dtype=bool)
    if not cohesion.load_cut_off:  # a broken part is shown as it is
        near = study.subdomain.near[cut.cell]
        needed = np.isin(system.body, cohesion.needed)
        leftover[cut.vertices_of(near)] = True
        leftover[cut.vertices_of(near & needed & ~system.loose)] = False
    level_set = np.where(leftover, -cut.level_set, cut.level_set)[: study.subdomain.owned_nodes]
    return np.minimum(level_set, study.parametrization.upper)
