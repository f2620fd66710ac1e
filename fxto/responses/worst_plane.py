"""The stress that opens a flaw: the largest principal one, or Smith, Watson and Topper's.

Both are the most of √(p q) over all planes, with p = n·P·n and q = n·Q·n positive. For a steady
stress P = Q = σ. In a cycle P is the stress at one end, and Q half of what it has beyond the other.
That most is the least over t of the largest eigenvalue of (t P + Q / t) / 2, a search along a line.
"""

import numpy as np
from numba import njit

_STEPS = 60
_CLOSE = 1e-8  # in log t
_FAR = 12.0  # likewise: beyond this, one of p and q is nothing beside the other

Tensor = tuple[float, float, float, float, float, float]  # in Voigt's order


@njit(cache=True)
def raise_to_worst_plane(
    P: np.ndarray, Q: np.ndarray, stress: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Raise each `stress` to that of two tensors (n, 6), and give the mask of where it rose.

    There, `slopes` (n, 2, 6) get its derivatives by P and Q, unless they are empty.
    """
    rose = np.zeros(len(P), np.bool_)
    for i in range(len(P)):
        first, second = _mixed(P[i], Q[i], 1.0, 0.0), _mixed(P[i], Q[i], 0.0, 1.0)
        top_p, top_q = _largest(first), _largest(second)
        if top_p <= 0 or top_q <= 0 or top_p * top_q <= stress[i] ** 2:
            continue
        plane = _worst_plane(P[i], Q[i], 0.5 * np.log(top_q / top_p))
        p, q = _normal(P[i], plane), _normal(Q[i], plane)
        if p > 0 and q > 0 and p * q > stress[i] ** 2:
            stress[i], rose[i] = np.sqrt(p * q), True
            for k in range(6 if len(slopes) else 0):
                slopes[i, 0, k] = plane[k] * q / (2 * stress[i])
                slopes[i, 1, k] = plane[k] * p / (2 * stress[i])
    return rose


@njit(cache=True)
def _worst_plane(P: np.ndarray, Q: np.ndarray, start: float) -> Tensor:
    """Find the x = log t at which t p = q / t, by the Illinois method.

    Where two eigenvalues cross, the plane lies between those on either side, so theirs are mixed.
    """
    a = start
    at_a, plane_a = _imbalance(P, Q, a)
    b = a - at_a  # the imbalance rises at least as fast as x, so its zero lies on the way
    at_b, plane_b = (at_a, plane_a) if abs(at_a) < _CLOSE else _imbalance(P, Q, b)
    for _ in range(_STEPS):
        if abs(at_b) < _CLOSE or at_a * at_b > 0:
            return plane_b
        if abs(a - b) < _CLOSE:
            break
        x = b - at_b * (b - a) / (at_b - at_a)
        at_x, plane = _imbalance(P, Q, x)
        if at_x * at_b < 0:
            a, at_a, plane_a = b, at_b, plane_b
        else:
            at_a /= 2
        b, at_b, plane_b = x, at_x, plane
    t = np.exp(b)
    gap_a = t * _normal(P, plane_a) - _normal(Q, plane_a) / t
    gap_b = t * _normal(P, plane_b) - _normal(Q, plane_b) / t
    share = min(max(gap_b / (gap_b - gap_a), 0.0), 1.0) if gap_a != gap_b else 0.0
    return _mixed(plane_a, plane_b, share, 1 - share)


@njit(cache=True)
def _imbalance(P: np.ndarray, Q: np.ndarray, x: float) -> tuple[float, Tensor]:
    """Give x − ½ log(q / p) on the principal plane at that x, and the plane."""
    plane = _principal_plane(_mixed(P, Q, np.exp(x), np.exp(-x)))
    p, q = _normal(P, plane), _normal(Q, plane)
    if p > 0 and q > 0:
        return x - 0.5 * np.log(q / p), plane
    return (-_FAR if p <= 0 else _FAR), plane


@njit(cache=True, inline="always")
def _mixed(a: np.ndarray | Tensor, b: np.ndarray | Tensor, s: float, t: float) -> Tensor:
    return (
        s * a[0] + t * b[0],
        s * a[1] + t * b[1],
        s * a[2] + t * b[2],
        s * a[3] + t * b[3],
        s * a[4] + t * b[4],
        s * a[5] + t * b[5],
    )


@njit(cache=True, inline="always")
def _normal(stress: np.ndarray, plane: Tensor) -> float:
    total = 0.0
    for k in range(6):
        total += stress[k] * plane[k]
    return total


@njit(cache=True)
def _largest(s: Tensor) -> float:
    """The largest eigenvalue, by Viète's formula."""
    mean = (s[0] + s[1] + s[2]) / 3
    x, y, z = s[0] - mean, s[1] - mean, s[2] - mean
    size = np.sqrt((x * x + y * y + z * z) / 6 + (s[3] ** 2 + s[4] ** 2 + s[5] ** 2) / 3)
    if size**3 == 0:
        return mean
    volume = x * y * z + 2 * s[3] * s[4] * s[5] - x * s[3] ** 2 - y * s[4] ** 2 - z * s[5] ** 2
    return mean + 2 * size * np.cos(np.arccos(min(max(volume / (2 * size**3), -1.0), 1.0)) / 3)


@njit(cache=True)
def _principal_plane(s: Tensor) -> Tensor:
    """Give n ⊗ n of the largest eigenvalue, with its shear doubled.

    It is the adjugate of λ − s, scaled. If λ is double, the mean of both planes stands for it.
    """
    top = _largest(s)
    x, y, z = top - s[0], top - s[1], top - s[2]
    yz, xz, xy = -s[3], -s[4], -s[5]
    a, b, c = y * z - yz * yz, x * z - xz * xz, x * y - xy * xy
    trace, total = x + y + z, a + b + c
    if total > 1e-7 * trace**2:
        plane = a, b, c, 2 * (xz * xy - x * yz), 2 * (yz * xy - y * xz), 2 * (yz * xz - z * xy)
        return _mixed(plane, plane, 1 / total, 0.0)
    if trace <= 0:
        return 1 / 3, 1 / 3, 1 / 3, 0.0, 0.0, 0.0
    plane = trace - x, trace - y, trace - z, -2 * yz, -2 * xz, -2 * xy
    return _mixed(plane, plane, 0.5 / trace, 0.0)
