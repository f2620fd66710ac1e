"""Which cells and facets of the original mesh those of a refined one are parts of."""

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh


def original_cells(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the number and the centre of the one that it was refined from, or its own."""
    coarse, halvings = (mesh.origin.mesh, mesh.origin.level) if mesh.origin else (mesh, 0)
    if not (mesh.excerpt and coarse.excerpt):
        number = mesh.cell_id >> mesh.dim * halvings
        return number, coarse.midpoints[number]
    sites = coarse.excerpt.sites
    places = mesh.excerpt.sites.places(mesh.node_id[mesh.cells[:, 0]]) >> halvings
    centres = [x[0] for x in sites.axes] + (places + 0.5) * sites.spacing
    return sites.cells.numbers(places @ sites.strides), centres


def original_facets(mesh: Mesh) -> np.ndarray:
    """For each boundary facet of a refined mesh, the one that it is a part of."""
    assert mesh.origin
    coarse, fine = mesh.origin.mesh, mesh.boundary
    if isinstance(mesh, Grid) and isinstance(coarse, Grid):  # it has the same triangle
        cells = coarse.cell_id[coarse.boundary.cell], original_cells(mesh)[0][fine.cell]
        keys, wanted = (
            grid.facet_triangle * coarse.cell_count + cell
            for grid, cell in zip((coarse, mesh), cells, strict=True)
        )
        order = keys.argsort()
        return order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    known, step = coarse.boundary, 0.1 * coarse.cell_size.min()
    tree = KDTree(np.hstack([coarse.midpoints[known.cell], step * known.normal]))
    return tree.query(np.hstack([original_cells(mesh)[1][fine.cell], step * fine.normal]))[1]
