"""The largest eigenvalues μ of A ψ = μ K ψ, by SLEPc's Krylov–Schur method on K⁻¹ A.

K is only ever solved with, so it may be any of the stiffnesses, with or without a matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

Map = Callable[[np.ndarray], np.ndarray]  # between arrays (owned unknowns, dim)

_FAINT = 1e-3  # of the largest |μ|: a positive μ below this is not told from zero
_RESTARTS = 12


@dataclass(frozen=True)
class Modes:
    """Falling μ, and their ψ, which are orthonormal in K."""

    values: np.ndarray
    vectors: np.ndarray  # (modes, owned unknowns, dim)
    faint: float  # any μ that was not found is less than this, or than the least that was
    converged: bool


def largest_modes(
    comm: MPI.Comm, multiply: Map, solve: Map, start: np.ndarray, count: int, tolerance: float
) -> Modes:
    """Up to `count` with positive μ. `multiply` is by A, and `solve` is with K. Collective."""
    from slepc4py import SLEPc

    def norm(x: np.ndarray) -> float:
        return float(np.sqrt(comm.allreduce(np.vdot(x, x))))

    start, scale = solve(start), 1.0
    for _ in range(2):
        start = solve(multiply(start / (norm(start) or 1.0)))
        scale = norm(start)
    if not scale > 0:
        return Modes(np.zeros(0), np.zeros((0, *start.shape)), 0.0, True)

    faults: list[BaseException] = []

    class Operator:
        def mult(self, matrix: Any, x: Any, y: Any) -> None:
            try:
                y.array[:] = solve(multiply(x.array_r.reshape(start.shape))).ravel() / scale
            except BaseException as fault:  # PETSc would wrap it in an error of its own
                faults.append(fault)
                raise

    matrix = PETSc.Mat().createPython([(start.size, None)] * 2, Operator(), comm)
    solver, vector = SLEPc.EPS().create(comm), matrix.createVecRight()
    vector.array[:] = start.ravel()
    solver.setOperators(matrix)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    size = matrix.getSize()[0]
    solver.setDimensions(min(count, size - 2), min(2 * count + 12, size))
    solver.setTolerances(tolerance, _RESTARTS)
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setInitialSpace(vector)
    try:
        solver.solve()
    except PETSc.Error as error:
        raise (faults or [error])[0] from None
    found, converged = [], solver.getConverged() > 0
    # Two modes that are nearly equal can come as a complex pair. Their real space is the same.
    for basis in solver.getInvariantSubspace()[:count] if converged else ():
        found.append(basis.array_r.reshape(start.shape).copy())
        basis.destroy()
    for item in (solver, vector, matrix):
        item.destroy()
    values, vectors = (
        _in_their_space(comm, multiply, solve, found)
        if found
        else (np.zeros(0), np.zeros((0, *start.shape)))
    )
    positive = values > _FAINT * scale
    return Modes(values[positive], vectors[positive], _FAINT * scale, converged)


def _in_their_space(
    comm: MPI.Comm, multiply: Map, solve: Map, basis: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh and Ritz's modes in the span of K⁻¹ A times the basis, whose K is known."""
    loads = np.array([multiply(x) for x in basis])
    vectors = np.array([solve(load) for load in loads])
    products = np.array([multiply(x) for x in vectors])
    K, A = (comm.allreduce(np.tensordot(vectors, y, ([1, 2], [1, 2]))) for y in (loads, products))
    sizes, axes = np.linalg.eigh((K + K.T) / 2)
    kept = sizes > 1e-12 * sizes[-1]
    axes = axes[:, kept] / np.sqrt(sizes[kept])
    values, mixtures = np.linalg.eigh(axes.T @ (A + A.T) / 2 @ axes)
    return values[::-1], np.tensordot((axes @ mixtures[:, ::-1]).T, vectors, 1)
