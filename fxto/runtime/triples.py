"""Vectors of three numbers inside kernels, where tuples stay in registers."""

import numpy as np
from numba import njit

Triple = tuple[float, float, float]


@njit(cache=True, inline="always")
def from_to(x: np.ndarray, a: int, b: int) -> Triple:
    return x[b, 0] - x[a, 0], x[b, 1] - x[a, 1], x[b, 2] - x[a, 2]


@njit(cache=True, inline="always")
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True, inline="always")
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(cache=True, inline="always")
def normal(x: np.ndarray, count: int) -> Triple:
    """Of a segment in the plane z = 0, times its length; or of a triangle, times twice its area."""
    return cross(from_to(x, 0, 1), from_to(x, 0, 2) if count == 3 else (0.0, 0.0, 1.0))
