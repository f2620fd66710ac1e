"""The mean over fibres of which only the orientation tensor ⟨p p⟩ is known.

Stiffness depends on ⟨p p p p⟩. That is taken from the angular central Gaussian with this tensor:
the directions of a normal vector, which is what any flow makes of slender, random fibres. Being a
true distribution, it is exact for aligned, planar random and fully random fibres.
"""

import itertools
import math

import numpy as np

from fxto.micro.mori_tanaka import rotation

_NO_FIBRES = 1e-10  # an eigenvalue below this counts as zero
_LOG_STEP = 0.25  # the trapezoid rule in log t is then exact to rounding
_TIMES = np.exp(np.arange(-40, 130, _LOG_STEP))
_FITTING_STEPS = 200  # each one about halves the error, or does better


def tensor_average(orientation: np.ndarray) -> np.ndarray:
    """The map (6, 6, 6, 6) from a fibre's own tensor to its mean, for an orientation (3, 3)."""
    shares, axes = np.linalg.eigh(orientation)
    moments = fourth_moments(shares)
    # Nine weighted directions have the same moments up to the fourth: the axes and the diagonals.
    weighted = [(2 * moments[i, i] - moments[i].sum(), axes[:, i]) for i in range(3)]
    for (i, j), sign in itertools.product(itertools.combinations(range(3), 2), (1, -1)):
        weighted.append((2 * moments[i, j], axes[:, i] + sign * axes[:, j]))
    average = np.zeros((6, 6, 6, 6))
    for weight, (x, y, z) in weighted:
        turn = rotation(math.atan2(y, x), math.atan2(z, math.hypot(x, y)))
        average += weight * np.einsum("ac,bd->abcd", turn, turn)
    return average


def fourth_moments(shares: np.ndarray) -> np.ndarray:
    """⟨p_i² p_j²⟩ (3, 3) in the principal axes, where ⟨p_i²⟩ is in proportion to `shares`."""
    present = shares > _NO_FIBRES
    shares = np.where(present, shares, 0) / shares[present].sum()
    variances = shares.copy()
    for _ in range(_FITTING_STEPS):
        variances[present] *= shares[present] / _moments(variances).sum(axis=1)[present]
        variances /= variances.sum()
    return _moments(variances)


def _moments(variances: np.ndarray) -> np.ndarray:
    """⟨p_i² p_j²⟩ for p = x/|x| with normal x, by 1/|x|⁴ = ∫ t exp(−t |x|²) dt."""
    damping = 1 / (1 + 2 * _TIMES[:, None] * variances)
    narrowed = _TIMES[:, None] * variances * damping
    weights = _LOG_STEP * np.sqrt(damping.prod(axis=1))
    return (1 + 2 * np.eye(3)) * ((narrowed.T * weights) @ narrowed)
