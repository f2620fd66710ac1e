"""An even grid on a box from the origin."""

from collections.abc import Sequence

import numpy as np

from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import BOX, SIMPLEX, reference, split_into_simplices
from fxto.mesh.sites import box_sites


def box_shell(box: Sequence[float], counts: Sequence[int]) -> Mesh:
    """Its smallest excerpt."""
    points, cells, excerpt = box_sites(box, counts).excerpt(np.zeros(0, np.int64))
    return Mesh(BOX[len(box)], points, cells, excerpt=excerpt)


def box_mesh(box: Sequence[float], counts: Sequence[int], simplices: bool = False) -> Mesh:
    """All of it, as a plain mesh. Nodes and cells are numbered with the last axis fastest."""
    sites, dim = box_sites(box, counts), len(box)
    points = sites.points(np.arange(len(sites.nodes)))
    cells = sites.vertices(np.arange(len(sites.cells)))
    if not simplices:
        return Mesh(BOX[dim], points, cells)
    split = split_into_simplices(reference(BOX[dim]), cells[:1])[0]
    return Mesh(SIMPLEX[dim], points, cells[:, split].reshape(-1, dim + 1))
