"""Changing a design without letting it fall apart."""

from dataclasses import dataclass

import numpy as np

from fxto.physics.system import System
from fxto.problem.goals import OF_STRENGTH
from fxto.responses.base import Shape
from fxto.study.attachment import Cohesion, breaking_nodes, cohesion_of, linked_cells
from fxto.study.study import Study

_MARGIN = 0.25
"""In cell sizes. The part must hold together even without a skin this deep, so that what the
optimizer would rather cut off hangs on a member, and not on a hair."""
_CORE_MARGIN = 0.02  # the same where a rule sees to the thickness
_DRIP_LEAK = 0.3  # so that a slope that is only a little too flat is no drip
_DRIPS = 0.01  # the most of the solid nodes that drips may be
_ENERGY_RISE, _PEAK_RISE = 1.005, 1.03  # the factors by which a part counts as weaker
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Footprint:
    """All that is needed of a design to tell whether a change from it breaks anything.

    It has two views, first without the design's skin and then as it is. If the design has a core,
    both are of that.
    """

    level_sets: list[np.ndarray]
    links: list[np.ndarray]  # (n, 3) on a grid: two cells that are linked, and a node of both
    cohesions: list[Cohesion]

    @property
    def level_set(self) -> np.ndarray:
        return self.level_sets[-1]


def examine(
    study: Study, shape: Shape, before: Footprint | None = None
) -> tuple[Footprint, np.ndarray | None]:
    """A shape's footprint, and None if it holds together as well as the design `before` did.

    Otherwise the mask of the owned nodes where it does not, which is empty if no single place is to
    blame. Collective.
    """
    subdomain, found, breaking = study.subdomain, Footprint([], [], []), None
    owned = slice(subdomain.owned_nodes)
    shape, margin = shape.analysed, _CORE_MARGIN if study.erosion or study.on_part else _MARGIN
    eroded = shape.cut.level_set[owned] + margin * subdomain.node_size[owned]
    skinned = study.shape_of(np.minimum(eroded, study.parametrization.upper))
    for view, cut in enumerate((skinned.cut, shape.cut)):
        system = shape.system if cut is shape.cut else System(study.model, cut, weigh_specks=False)
        found.level_sets.append(cut.level_set)
        found.links.append(linked_cells(cut))
        found.cohesions.append(cohesion := cohesion_of(system))
        if (
            before
            and breaking is None
            and cohesion.is_worse_than(before.cohesions[view], study.allowed_pieces)
        ):
            breaking = breaking_nodes(before.level_sets[view], before.links[view], system, cohesion)
            # With no gap to blame, a thin spot has grown thick enough to show under the skin.
            if cut is not shape.cut and not subdomain.comm.allreduce(breaking.sum()):
                breaking = None
        del system
    return found, breaking


def is_weaker(study: Study, new: Shape, old: Shape) -> bool:
    """Whether a finishing touch would break the part, soften it or raise a peak. Collective."""
    if cohesion_of(new.system).is_worse_than(cohesion_of(old.system), study.allowed_pieces):
        return True
    after, before = (
        study.evaluate(shape, lambda _: study.sampler.mean(), 1, _TOLERANCE).values
        for shape in (new, old)
    )
    strengths = (it.name for it in study.quantities if it.quantity.response in OF_STRENGTH)
    rises = {"strain_energy": _ENERGY_RISE} | dict.fromkeys(strengths, _PEAK_RISE)
    return any(after[name][0] > rise * before[name][0] for name, rise in rises.items())


def without_leftovers(study: Study, shape: Shape) -> np.ndarray:
    """φ at the owned nodes, with all solid made void that is joined to nothing that matters."""
    cut, system, phi = shape.solid, shape.system, shape.cut.level_set
    cohesion, leftover = cohesion_of(system), np.zeros(len(phi), dtype=bool)
    if not cohesion.load_cut_off:  # a broken part is shown as it is
        near = study.subdomain.near[cut.cell]
        needed = np.isin(system.body, cohesion.needed)
        leftover[cut.vertices_of(near)] = True
        leftover[cut.vertices_of(near & needed & ~system.loose)] = False
    level_set = np.where(leftover, np.abs(phi), phi)[: study.subdomain.owned_nodes]
    return np.minimum(level_set, study.parametrization.upper)


def without_drips(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes, less small tips that would start in mid-air. Collective.

    If much of the part would go, or it would break, nothing is taken.
    """
    if study.printer is None:
        return level_set
    printed = study.printer.print(level_set, _DRIP_LEAK).level_set
    lost = (level_set < 0) & (printed >= 0) & (study.parametrization.upper >= 0)
    count, solid = study.ranks.group.allreduce(np.array([lost.sum(), np.sum(level_set < 0)]))
    trimmed = np.where(lost, printed, level_set)
    before, after = (cohesion_of(study.shape_of(phi).system) for phi in (level_set, trimmed))
    harmless = count <= _DRIPS * solid and not after.is_worse_than(before, study.allowed_pieces)
    return trimmed if harmless else level_set
