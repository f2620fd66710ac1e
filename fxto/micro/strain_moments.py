"""The stress within each phase of a cell, from the unit solves that homogenize it.

The mean square of the von Mises stress over a phase is a quadratic form in the cell's mean stress.
Unlike the peak in a voxel, it converges as the voxels shrink.
"""

import itertools

import numpy as np

from fxto.micro.tensors import symmetric_part, unit_strains

_AT_A_TIME = 20_000  # voxels


def strain_moments(
    image: np.ndarray, phases: int, fields: np.ndarray, sides: tuple[float, ...]
) -> np.ndarray:
    """(phases, 2, k, k): the means of tr ε tr ε and of ε : ε over each, for pairs of unit strains.

    `fields` (k, dim, *image.shape) are the periodic parts of the displacements.
    """
    dim, count = image.ndim, len(fields)
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))
    imposed = (unit_strains(dim) @ (corners * sides).T).reshape(count, 1, -1)
    factors, sums = _factors(corners, sides), np.zeros((phases, 2, count, count))
    rows = max(_AT_A_TIME // image[0].size, 1)
    for start in range(0, len(image), rows):
        own = image[start : start + rows]
        slab = fields.take(range(start, start + len(own) + 1), axis=2, mode="wrap")
        slab = np.pad(slab, [(0, 0)] * 3 + [(0, 1)] * (dim - 1), mode="wrap")
        spans = [[slice(a, a + n) for a, n in zip(it, own.shape, strict=True)] for it in corners]
        values = np.stack([slab[:, :, *span] for span in spans], axis=2)
        values = values.reshape(count, -1, own.size).swapaxes(1, 2) + imposed.astype(fields.dtype)
        for kind, factor in enumerate(factors):
            modes = values @ factor.astype(fields.dtype)
            for phase in np.unique(own):
                flat = modes[:, own.ravel() == phase].reshape(count, -1).astype(float)
                sums[phase, kind] += flat @ flat.T
    return sums / np.bincount(image.ravel(), minlength=phases).clip(1)[:, None, None, None]


def mises_forms(
    moments: np.ndarray, stiffness: np.ndarray, lame: np.ndarray, plane: str
) -> np.ndarray:
    """(phases, cells, k, k): the forms, from the cells' moments and tensors, and each (λ, μ)."""
    dim, (lam, mu) = 2 if stiffness.shape[1] == 3 else 3, lame.T[:, :, None, None, None]
    held = lam * (dim == 2 and plane == "strain")  # σ_zz over tr ε
    of_trace = 1.5 * (dim * lam**2 + 4 * lam * mu + held**2) - (dim * lam + 2 * mu + held) ** 2 / 2
    traces, products = moments.transpose(2, 1, 0, 3, 4)
    compliance = np.linalg.inv(stiffness)
    return symmetric_part(compliance @ (of_trace * traces + 6 * mu**2 * products) @ compliance)


def _factors(corners: np.ndarray, sides: tuple[float, ...]) -> list[np.ndarray]:
    """Give matrices L for which |u L|² is the mean of (tr ε)², and of ε : ε, over a voxel.

    u has the displacements of its corners, component by component.
    """
    dim, signs = corners.shape[1], 2 * corners - 1
    shares = (1 + signs[:, None] * signs / np.sqrt(3)) / 2  # (Gauss points, corners, axes)
    slopes = shares.prod(axis=2, keepdims=True) / shares * signs / sides
    gradient = np.einsum("ic,gaj->cagij", np.eye(dim), slopes).reshape(corners.size, -1, dim, dim)
    factors = []
    for strain in (np.einsum("ngii->ng", gradient), symmetric_part(gradient)):
        vectors, sizes, _ = np.linalg.svd(strain.reshape(corners.size, -1), full_matrices=False)
        factors.append((vectors * sizes)[:, sizes > 1e-9 * sizes[0]] / np.sqrt(len(corners)))
    return factors
