"""Dense algebra on the few forces of joints and rigid regions."""

import numpy as np
from mpi4py import MPI

_SINGULAR = 1e-11


def products(comm: MPI.Comm, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give the inner products of two stacks of vectors (n, owned unknowns, dim). Collective."""
    return comm.allreduce(np.tensordot(rows, columns, ([1, 2], [1, 2])))


def solve_small(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve, whatever the units of the rows and columns.

    Two joints that hold the very same thing make the matrix singular. They then share it evenly.
    """
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    rows = 1 / (np.abs(matrix).max(axis=1) + 1e-300)
    columns = 1 / (np.abs(rows[:, None] * matrix).max(axis=0) + 1e-300)
    scaled = rows[:, None] * matrix * columns
    return columns * np.linalg.lstsq(scaled, rows * rhs, _SINGULAR)[0]
