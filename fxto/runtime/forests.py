"""Union-find forests inside kernels. No member has a parent of a higher number."""

import numpy as np
from numba import njit


@njit(cache=True)
def root(parent: np.ndarray, i: int) -> int:
    """The representative of i in a union-find forest."""
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@njit(cache=True)
def unite(parent: np.ndarray, i: int, j: int) -> None:
    """Join the trees of i and j."""
    a, b = root(parent, i), root(parent, j)
    parent[max(a, b)] = min(a, b)
