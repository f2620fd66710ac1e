"""The Mori–Tanaka stiffness of isotropic spheroids in an isotropic matrix.

Fourth-order tensors are Mandel matrices here, so that products and inverses are those of matrices.
"""

import math

import numpy as np

from fxto.micro.tensors import VOIGT_PAIRS, symmetric_part, unit_strains

_SCALE = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_VOIGT_TO_MANDEL = np.outer(_SCALE, _SCALE)
_BASIS = unit_strains(3) * _SCALE[:, None, None]


def eshelby_tensor(aspect_ratio: float, nu: float) -> np.ndarray:
    """Eshelby's S (Mandel, 6×6) for semi-axes (aspect_ratio, 1, 1) in a matrix with this `nu`."""
    axial, mixed = _shape_integrals(aspect_ratio)
    across = mixed / aspect_ratio**2
    ring = (1 - across) / 4
    # Eshelby's integrals over 4π: first[i] is I_i, and second[i, j] is a_j² I_ij.
    first = np.array([axial, (1 - axial) / 2, (1 - axial) / 2])
    second = np.array(
        [[(1 - 2 * mixed) / 3, across, across], [mixed, ring, ring], [mixed, ring, ring]]
    )
    tensor = np.zeros((6, 6))
    for a, (i, j) in enumerate(VOIGT_PAIRS[3]):
        tensor[a, a] = second[i, j] + second[j, i] + (1 - 2 * nu) * (first[i] + first[j])
    tensor[:3, :3] += second - (1 - 2 * nu) * first[:, None]
    return tensor / (2 * (1 - nu))


def _shape_integrals(aspect_ratio: float) -> tuple[float, float]:
    """I_1 / 4π and a_1² I_12 / 4π."""
    flatness = aspect_ratio**-2
    e = 1 - flatness
    if abs(e) < 0.2:  # near the sphere the closed forms are 0/0, so sum their series
        series = sum(e**k / (2 * k + 5) for k in range(24))
        return flatness * (1 / 3 + e * series), (1 - 3 * flatness * series) / 2
    arc = math.acosh(aspect_ratio) if e > 0 else math.acos(aspect_ratio)
    axial = flatness * (arc / math.sqrt(abs(e)) - 1) / e
    return axial, (1 - 3 * axial) / (2 * e)


def rotation(in_plane: float, out_of_plane: float) -> np.ndarray:
    """The Mandel rotation that turns x into (cos i cos o, sin i cos o, sin o); radians."""
    ci, si = math.cos(in_plane), math.sin(in_plane)
    co, so = math.cos(out_of_plane), math.sin(out_of_plane)
    axes = np.array([[ci * co, -si, -ci * so], [si * co, ci, -si * so], [so, 0.0, co]])
    return _BASIS.reshape(6, 9) @ (axes @ _BASIS @ axes.T).reshape(6, 9).T


def orientation_average(in_plane: tuple[float, float], out: tuple[float, float]) -> np.ndarray:
    """The map (6, 6, 6, 6) from a fibre's own tensor to its mean over two uniform angles.

    A rotated tensor is a trigonometric polynomial of degree 4 in each angle, so nine angles round
    the circle determine it, and its mean over any range is exact.
    """
    angles = np.arange(9) * 2 * np.pi / 9
    orders = np.arange(-4, 5)[:, None]
    weights = [
        np.mean(
            np.sinc(orders * (high - low) / (2 * np.pi))
            * np.cos(orders * (angles - (low + high) / 2)),
            axis=0,
        )
        for low, high in (in_plane, out)
    ]
    turns = np.array([[rotation(i, o) for o in angles] for i in angles])
    return np.einsum("i,o,ioac,iobd->abcd", *weights, turns, turns)


def strain_concentration(fiber: np.ndarray, matrix: np.ndarray, aspect_ratio: float) -> np.ndarray:
    """A (Mandel), from matrix strain to the strain in a fibre along x. The phases are Voigt."""
    nu = matrix[0, 1] / (matrix[0, 0] + matrix[0, 1])
    mismatch = np.linalg.solve(matrix * _VOIGT_TO_MANDEL, (fiber - matrix) * _VOIGT_TO_MANDEL)
    return np.linalg.inv(np.eye(6) + eshelby_tensor(aspect_ratio, nu) @ mismatch)


def effective_stiffness(
    fiber: np.ndarray, matrix: np.ndarray, volume_fraction: float, concentration: np.ndarray
) -> np.ndarray:
    """The composite's Voigt stiffness, given the mean ⟨A⟩ (Mandel) over the fibres' directions.

    Both phases are isotropic, which makes the result symmetric for any such mean.
    """
    mean_strain = (1 - volume_fraction) * np.eye(6) + volume_fraction * concentration
    gain = ((fiber - matrix) * _VOIGT_TO_MANDEL) @ concentration @ np.linalg.inv(mean_strain)
    return matrix + volume_fraction * symmetric_part(gain) / _VOIGT_TO_MANDEL
