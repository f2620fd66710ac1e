"""Keeping the links of a design in its smooth part.

The loop's facets join any two solid nodes of a simplex, however steeply φ rises beside them. Made
smooth, such a hair falls into beads.
"""

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.subdomain import Subdomain
from fxto.responses.base import Shape
from fxto.study.study import Study

_TRIES = 8
_FLANKS = 0.6  # the share of φ that is left at the void nodes around a lost link, in each try
_SKIN = 0.04  # cells: a link must hold without it, so that it holds on finer cells too
_DEEPER = 0.1  # cells, by which its solid nodes sink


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
    vertices = facets.split[cells][..., edges].reshape(-1, 2)
    cell = cells.repeat(facets.split.shape[1] * len(edges))[:, None]
    nodes, pieces = np.sort(facets.cells[cell, vertices], axis=1), smooth.piece_at[cell, vertices]

    keys = nodes.astype(np.int64) @ [len(solid), 1]
    held = keys[(pieces[:, 0] == pieces[:, 1]) & (pieces[:, 0] >= 0)]
    lost = np.zeros(len(solid), dtype=bool)
    lost[nodes[solid[nodes].all(axis=1) & ~np.isin(keys, held)]] = True
    return lost[: subdomain.owned_nodes]
