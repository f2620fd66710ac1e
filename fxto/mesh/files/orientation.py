"""Give all cells of a mesh a positive Jacobian, and refuse those that cannot tile a body."""

import numpy as np

from fxto.errors import InputError
from fxto.formats.refusals import place
from fxto.mesh.reference import reference
from fxto.runtime.polygons import area_vectors

_FLAT = 1e-12  # a Jacobian below this, relative to the cell's extent, is zero
_MIRROR_IMAGE = [0, 2, 1, 3, 4, 6, 5, 7]  # swaps the first two reference axes of any cell


def oriented(cell_type: str, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells, with those of negative orientation mirrored. Their order is kept."""
    jacobians = _jacobians(points, cells)
    least, most = jacobians.min(axis=1), jacobians.max(axis=1)
    _refuse("twisted or concave", (least < -_FLAT) & (most > _FLAT), points, cells)
    _refuse("degenerate", np.abs(jacobians).min(axis=1) <= _FLAT, points, cells)
    cells = np.where(most[:, None] < 0, cells[:, _MIRROR_IMAGE[: cells.shape[1]]], cells)
    _refuse("folded or overlapping", _overlapping(cell_type, points, cells), points, cells)
    return cells


def _jacobians(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The Jacobian at each corner over the cell's extent to the power dim: (cells, corners)."""
    x, dim = points[cells], points.shape[1]
    if cells.shape[1] == dim + 1:
        values = [np.linalg.det(x[:, 1:] - x[:, :1])]
    else:  # in tensor order, the bits of a vertex's number are its reference coordinates
        bits = 1 << np.arange(dim)
        values = [np.linalg.det(x[:, v | bits] - x[:, v & ~bits]) for v in range(2**dim)]
    scale = np.ptp(x, axis=1).max(axis=1) ** dim
    return np.stack(values, axis=1) / np.where(scale > 0, scale, 1.0)[:, None]


def _overlapping(cell_type: str, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Mask of the positive cells that lie on the same side of a facet as another cell."""
    cell = reference(cell_type)
    corners = cell.vertices[cell.facets]
    away = corners.mean(axis=1) - cell.vertices.mean(axis=0)
    sign = np.sign(np.sum(area_vectors(corners) * away, axis=1))
    outward = [
        s * area_vectors(points[cells[:, f]]) for s, f in zip(sign, cell.facets, strict=True)
    ]
    normals = np.concatenate(outward)
    keys = np.sort(np.concatenate([cells[:, facet] for facet in cell.facets]), axis=1)
    order = np.lexsort(keys.T)
    bad = np.zeros(len(cells), bool)
    for gap in (1, 2):  # of three cells on a facet, the first and the last may be the pair
        shared = np.flatnonzero((keys[order[gap:]] == keys[order[:-gap]]).all(axis=1))
        pairs = np.stack([order[shared], order[shared + gap]])
        same_side = np.sum(normals[pairs[0]] * normals[pairs[1]], axis=1) > 0
        bad[pairs[:, same_side] % len(cells)] = True
    return bad


def _refuse(fault: str, bad: np.ndarray, points: np.ndarray, cells: np.ndarray) -> None:
    if bad.any():
        where = place(points[cells[bad.argmax()]].mean(axis=0))
        raise InputError(
            f"has {fault} cells ({bad.sum():,} of {len(cells):,}, the first at {where}); "
            "check the geometry there, and mesh it again"
        )
