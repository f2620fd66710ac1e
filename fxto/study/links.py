"""Keeping the links of a design in its smooth part.

The loop's facets join any two solid nodes of a simplex, however steeply φ rises beside them. Made
smooth, such a hair falls into beads.
"""

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.subcells import Subcells
from fxto.mesh.subdomain import Subdomain
from fxto.responses.base import Shape
from fxto.runtime.chunks import chunks
from fxto.study.study import Study

_TRIES = 8
_FLANKS = 0.6  # the share of φ that is left at the void nodes around a lost link, in each try
_SKIN = 0.04  # cells: a link must hold without it, so that it holds on finer cells too
_DEEPER = 0.1  # cells, by which its solid nodes sink
_KINK = 1.5  # φ's second difference over its first: at least 2 in a hair, 1 in a rounded corner


def with_links(study: Study, part: Shape) -> Shape:
    """Thicken a smooth part wherever it has lost a link that its facets have. Collective."""
    subdomain, parametrization = study.subdomain, study.parametrization
    for _ in range(_TRIES):
        if part.smooth is None:
            break
        skin = _SKIN * subdomain.node_size
        phi = part.cut.level_set  # a solid node stays solid, since the edges from it are examined
        eroded = study.model.nested_cut(phi + np.where(phi < 0, np.minimum(skin, -phi / 2), skin))
        ends = _lost_links(subdomain, part.cut, eroded)
        if not subdomain.comm.allreduce(int(ends.sum())):
            break
        phi, around = part.cut.level_set[: len(ends)], subdomain.largest_nearby(1.0 * ends) > 0
        fall = np.where(phi < 0, _DEEPER * subdomain.node_size[: len(phi)], (1 - _FLANKS) * phi)
        lowered = phi - parametrization.ties.highest(around * fall)
        part = study.part_of(np.maximum(lowered, parametrization.lower))
    return part


def _lost_links(subdomain: Subdomain, facets: Cut, smooth: NestedCut) -> np.ndarray:
    """Mark the owned ends of the solid edges that no cell of the smooth part holds together."""
    solid = (facets.level_set < 0) & (True if facets.trim is None else facets.trim.inside)
    beside = np.zeros(len(solid), dtype=bool)
    beside[facets.cells[facets.cell[facets.crossed]]] = True
    cells = np.flatnonzero((solid & beside)[facets.cells].any(axis=1) & subdomain.near)
    edges = np.transpose(np.triu_indices(subdomain.dim + 1, 1))

    def solid_edges(cells: np.ndarray) -> np.ndarray:
        """Give twice a number for each, and one more where the cell holds it together."""
        vertices = facets.split[cells][..., edges].reshape(-1, 2)
        cell = cells.repeat(facets.split.shape[1] * len(edges))[:, None]
        a, b = facets.cells[cell, vertices].astype(np.int64).T
        first, second = smooth.piece_at[cell, vertices].T
        keys = np.minimum(a, b) * len(solid) + np.maximum(a, b)
        return np.unique((2 * keys + ((first == second) & (first >= 0)))[solid[a] & solid[b]])

    keys, is_held = np.divmod(np.concatenate([cells[:0], *map(solid_edges, chunks(cells))]), 2)
    nodes = np.column_stack(
        np.divmod(np.setdiff1d(keys[is_held == 0], keys[is_held > 0]), len(solid))
    )
    shallower = nodes[np.arange(len(nodes)), facets.level_set[nodes].argmax(axis=1)]
    lost = np.zeros(len(solid), dtype=bool)
    lost[nodes[~_on_a_flank(smooth.subcells, facets.level_set)[shallower]]] = True
    return lost[: subdomain.owned_nodes]


def _on_a_flank(subcells: Subcells, level_set: np.ndarray) -> np.ndarray:
    """Mark the local nodes through which φ falls steadily.

    An edge that grazes the surface there links nothing, since the solid behind it holds.
    """
    subdomain, slopes, owned = subcells.subdomain, subcells.slopes, subcells.subdomain.owned_nodes
    gradient = slopes.first(level_set)
    bending = np.linalg.norm(slopes.sharp_second(level_set, gradient), axis=(1, 2))
    steepness = np.linalg.norm(gradient[:owned], axis=1)
    return subdomain.halo.extend(1.0 * (bending * slopes.shortest_edge < _KINK * steepness)) > 0
