"""The corners of pieces: the places at which a field that is linear in a piece is largest."""

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.marching import clip, positions
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.samples import interpolated, sample_points
from fxto.mesh.reference import shape_values
from fxto.mesh.subdomain import Subdomain


def solid_corners(
    subdomain: Subdomain, cut: Cut | NestedCut, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each corner, the place of its piece among the rising `pieces`, and its coordinates.

    Where an envelope and the interface cross within a cell, that edge's own corners are left out.
    """
    if isinstance(cut, NestedCut):
        found = sample_points(cut, pieces)
        row, corners = np.searchsorted(pieces, found.piece), subdomain.cells[cut.cell[pieces]]
        shapes = shape_values(subdomain.reference, found.local)
        return row, interpolated(subdomain.points[corners], row, shapes)
    cells, trim = np.unique(cut.cell[pieces]), cut.trim
    solid = clip(cut.cells, cut.split, cut.level_set, cells, solid=True)
    ends, piece = solid.nodes(cut.cells), cut.piece_of(solid)[:, None].repeat(subdomain.dim + 1, 1)
    inside = np.ones(piece.shape, dtype=bool) if trim is None else trim.inside[ends].all(axis=2)
    piece, points = piece[inside], positions(subdomain.points, cut.level_set, ends[inside])
    if trim is not None:
        shards = trim.shards.of(cells)
        cell = cells[shards.owner]
        vertices = cut.split[cell, shards.parent]
        nodes = cut.cells[cell[:, None], vertices]
        on_solid = np.einsum("scv,sv->sc", shards.corners, cut.level_set[nodes]) < 0
        owner = cut.piece_at[cell[:, None], vertices].max(axis=1, initial=-1)
        piece = np.append(piece, owner[np.nonzero(on_solid)[0]])
        points = np.concatenate([points, (shards.corners @ subdomain.points[nodes])[on_solid]])
    wanted = np.isin(piece, pieces)
    return np.searchsorted(pieces, piece[wanted]), points[wanted]
