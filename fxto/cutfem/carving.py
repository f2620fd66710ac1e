"""The cells on which a solid has flat facets: its own, or for a smooth one their sub-cells."""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.subdomain import Subdomain


@dataclass(frozen=True)
class Carving:
    """Their cut, and where they lie in the cells of the analysis."""

    cut: Cut
    points: np.ndarray  # (nodes, dim)
    parent: np.ndarray  # (cells,): the cell of the analysis
    piece: np.ndarray  # (pieces,): likewise
    node: np.ndarray  # (cells, vertices): the rows of `local`
    local: np.ndarray  # (n, dim): reference coordinates in the parent


def carving_of(subdomain: Subdomain, cut: Cut | NestedCut) -> Carving:
    if isinstance(cut, NestedCut):
        sub = cut.subcells
        return Carving(cut.fine, sub.points, sub.parent, cut.piece, sub.node, sub.element.points)
    cells, pieces = np.arange(len(subdomain.cells)), np.arange(len(cut.cell))
    node = np.broadcast_to(np.arange(subdomain.cells.shape[1]), subdomain.cells.shape)
    return Carving(cut, subdomain.points, cells, pieces, node, subdomain.reference.vertices)
