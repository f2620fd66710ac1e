"""From the loop's last design to the part: what is taken off, filled in and rounded."""

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.design.rounding import rounded
from fxto.mesh.planes import symmetry_planes
from fxto.mesh.subdomain import Subdomain
from fxto.responses.base import Shape
from fxto.responses.geometric import Volume
from fxto.study.feathers import without_feathers
from fxto.study.guard import without_drips, without_leftovers
from fxto.study.quantities import SLACK
from fxto.study.restore import SAME_VOLUME, with_volume
from fxto.study.study import Study
from fxto.study.voids import with_voids_filled

_MOST_SHIFT = 0.25  # cells: the skin without which the loop has held the part together
_TRIES = 4
_OVERSHOOT = 2.0  # the middle of a diagonal follows its ends by about half


def tidied(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes, less loose solid, and the edges, drips and voids that rules forbid."""
    level_set = without_drips(study, without_feathers(study, level_set))
    return _filled(study, without_leftovers(study, study.shape_of(level_set)))


def smoothed(study: Study, level_set: np.ndarray, as_heavy: bool = True) -> np.ndarray:
    """Round a design, and see that its smooth part keeps the links of its facets. Collective.

    The part is `as_heavy` as those facets, which the loop has weighed. If that would take too much
    from its members, because the rounding has filled its holes, the radius is halved.
    """
    problem, parametrization = study.problem, study.parametrization
    if not problem.design.smooth and not problem.design.min_radius:
        return level_set
    faceted, radius = study.shape_of(level_set), problem.design.min_radius or 0.0
    mirrors, volume = symmetry_planes(problem.support, study.domain.mesh), study.responses["volume"]
    assert isinstance(volume, Volume)
    while True:
        found = rounded(study.subdomain, level_set, radius, parametrization.lower, mirrors)
        found = _filled(study, _within_zones(study, parametrization.ties.apply(found)))
        if not as_heavy:
            return without_leftovers(study, _linked(study, study.part_of(found), faceted))
        part = _as_heavy(study, found, faceted, volume)
        if not radius or volume.value(part) < (1 + SLACK) * volume.value(faceted):
            return without_leftovers(study, part)
        radius = radius / 2 if radius > study.domain.mesh.typical_size / 2 else 0.0


def _as_heavy(study: Study, level_set: np.ndarray, faceted: Shape, volume: Volume) -> Shape:
    for _ in range(_TRIES):  # a link that has to be mended adds to the volume
        shifted = with_volume(study, level_set, volume.value, volume.value(faceted), _MOST_SHIFT)
        part = _linked(study, shifted, faceted)
        if volume.value(part) <= (1 + SAME_VOLUME) * volume.value(shifted):
            break
        level_set = part.cut.level_set[: len(level_set)]
    return part


def _filled(study: Study, level_set: np.ndarray) -> np.ndarray:
    if study.problem.design.closed_voids or study.subdomain.dim == 2:
        return level_set
    return with_voids_filled(study, level_set)


def _within_zones(study: Study, level_set: np.ndarray) -> np.ndarray:
    return np.clip(level_set, study.parametrization.lower, study.parametrization.upper)


def _linked(study: Study, part: Shape, faceted: Shape) -> Shape:
    """Thicken lost links. Made smooth, a hair along the cells' diagonals is a row of beads."""
    subdomain, owned = study.subdomain, study.subdomain.owned_nodes
    cell, a, b = _links(subdomain, faceted.cut)
    ends = np.sort([subdomain.cells[cell, a], subdomain.cells[cell, b]], axis=0)
    keys = ends[0].astype(np.int64) * len(subdomain.points) + ends[1]
    for _ in range(_TRIES if part.smooth else 0):
        assert part.smooth
        piece_at, subcells, phi = part.smooth.piece_at, part.smooth.subcells, part.cut.level_set
        holds = (piece_at[cell, a] == piece_at[cell, b]) & (piece_at[cell, a] >= 0)
        lost = ~np.isin(keys, keys[holds]) & (ends.min(axis=0) < owned)
        if not subdomain.comm.allreduce(int(lost.sum())):
            break
        vertices, at_nodes = subdomain.reference.vertices, np.zeros(subcells.keys.shape)
        at_nodes[subcells.parent[:, None], subcells.node] = part.smooth.fine.level_set[
            subcells.cells
        ]
        middle = subcells.element.node_at((vertices[a[lost]] + vertices[b[lost]]) / 2)
        gap = at_nodes[cell[lost], middle] - faceted.cut.level_set[ends[:, lost]].mean(axis=0)
        fall = np.zeros(len(phi))
        np.minimum.at(fall, ends[:, lost].ravel(), np.tile(-_OVERSHOOT * gap, 2))
        lowered = phi[:owned] + study.parametrization.ties.lowest(fall[:owned])
        part = study.part_of(_within_zones(study, lowered))
    return part


def _links(subdomain: Subdomain, cut: Cut) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the solid edges of the simplices near the interface: the cell, and two vertices."""
    solid = (cut.level_set < 0) & (True if cut.trim is None else cut.trim.inside)
    cells = np.flatnonzero(solid[cut.cells].any(axis=1) & subdomain.near)
    first, second = np.triu_indices(subdomain.dim + 1, 1)
    crossed = np.zeros(len(solid), dtype=bool)
    crossed[cut.cells[cut.cell[cut.crossed]]] = True
    cells = cells[crossed[cut.cells[cells]].any(axis=1)]
    a, b = (
        cut.split[cells][..., ends].reshape(len(cells), cut.split.shape[1] * len(ends))
        for ends in (first, second)
    )
    is_solid = np.take_along_axis(solid[cut.cells[cells]], a, 1) & np.take_along_axis(
        solid[cut.cells[cells]], b, 1
    )
    return cells[np.nonzero(is_solid)[0]], a[is_solid], b[is_solid]
