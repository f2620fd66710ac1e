"""Stiffness tensors as Voigt matrices.

The order is 11, 22, 33, 23, 13, 12 in 3D and 11, 22, 12 in 2D, with engineering shear strains.
"""

import numpy as np

VOIGT_PAIRS = {
    2: ((0, 0), (1, 1), (0, 1)),
    3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)),
}


def unit_strains(dim: int) -> np.ndarray:
    """The strain tensor of each unit Voigt vector, (k, dim, dim)."""
    strains = np.zeros((len(VOIGT_PAIRS[dim]), dim, dim))
    for strain, (i, j) in zip(strains, VOIGT_PAIRS[dim], strict=True):
        strain[i, j] = strain[j, i] = 1.0 if i == j else 0.5
    return strains


def lame_constants(E: float, nu: float, dim: int, plane: str = "stress") -> tuple[float, float]:
    """(λ, μ) such that σ = λ tr(ε) I + 2μ ε holds in `dim` dimensions."""
    mu = E / (2 * (1 + nu))
    return 2 * mu * nu / (1 - nu if (dim, plane) == (2, "stress") else 1 - 2 * nu), mu


def solid_moduli(lame: np.ndarray, dim: int) -> np.ndarray:
    """The bulk and shear moduli (n, 2) of the phases that are no pores, from every (λ, μ)."""
    return lame[lame[:, 1] > 0] @ [[1, 0], [2 / dim, 1]]


def lame_stiffness(lam: float, mu: float, dim: int) -> np.ndarray:
    """The Voigt matrix of σ = λ tr(ε) I + 2μ ε."""
    normal = np.array([float(i == j) for i, j in VOIGT_PAIRS[dim]])
    return lam * np.outer(normal, normal) + mu * np.diag(1 + normal)


def isotropic_stiffness(E: float, nu: float, dim: int, plane: str = "stress") -> np.ndarray:
    """Hooke's law, (3, 3) or (6, 6). `plane` is "stress" or "strain", and counts only in 2D."""
    return lame_stiffness(*lame_constants(E, nu, dim, plane), dim)


def reduce_to_plane(stiffness: np.ndarray, plane: str = "stress") -> np.ndarray:
    """(..., 6, 6) to (..., 3, 3), with every stress or every strain out of the xy plane zero."""
    kept = [0, 1, 5]
    if plane == "strain":
        return stiffness[..., kept, :][..., kept]
    return symmetric_part(np.linalg.inv(np.linalg.inv(stiffness)[..., kept, :][..., kept]))


def symmetric_part(matrices: np.ndarray) -> np.ndarray:
    """(A + Aᵀ) / 2 over the last two axes."""
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def engineering_constants(stiffness: np.ndarray) -> dict[str, np.ndarray]:
    """The moduli and Poisson ratios along the axes, of (n, k, k) tensors; each is (n,).

    The keys are E1, E2, G12, nu12 in 2D, and E1, E2, E3, G23, G13, G12, nu23, nu13, nu12 in 3D.
    nu_ij is the contraction along j under a pull along i.
    """
    compliance = np.linalg.inv(stiffness)
    dim = 2 if stiffness.shape[-1] == 3 else 3
    constants = {}
    for a, (i, j) in enumerate(VOIGT_PAIRS[dim]):
        constants[f"E{i + 1}" if i == j else f"G{i + 1}{j + 1}"] = 1 / compliance[..., a, a]
    for i, j in VOIGT_PAIRS[dim][dim:]:
        constants[f"nu{i + 1}{j + 1}"] = -compliance[..., i, j] / compliance[..., i, i]
    return constants


def logarithms(stiffness: np.ndarray) -> np.ndarray:
    """Of Voigt tensors (..., k, k). Their distances do not depend on axes or units."""
    return _of_eigenvalues(np.log, stiffness * _mandel_factors(stiffness.shape[-1]))


def from_logarithms(logs: np.ndarray) -> np.ndarray:
    return _of_eigenvalues(np.exp, logs) / _mandel_factors(logs.shape[-1])


def _of_eigenvalues(function: np.ufunc, matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return symmetric_part(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def _mandel_factors(size: int) -> np.ndarray:
    factors = np.sqrt([1 + (i != j) for i, j in VOIGT_PAIRS[2 if size == 3 else 3]])
    return np.outer(factors, factors)
