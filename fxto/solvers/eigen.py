"""The largest eigenvalues μ of A ψ = μ K ψ, by SLEPc's Krylov–Schur method on K⁻¹ A.

K is only ever solved with, so it may be any of the stiffnesses, with or without a matrix. In a part
that is mostly in tension, negative μ dwarf the positive ones that are sought. So a first search
finds how large those are, and a second one then makes them accurate relative to themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

Map = Callable[[np.ndarray], np.ndarray]  # between arrays (owned unknowns, dim)

# As shares of the largest |μ|:
_FAINT = 1e-4  # a positive μ below this is not told from zero
_ROUGH = 1e-3  # the first search's residual, unless that is more than is asked for
_USABLE = 0.03  # of μ itself: the largest residual with which it counts as found
_RESTARTS = 12, 40  # of the two searches


@dataclass(frozen=True)
class Modes:
    """Falling μ, and their ψ, which have a norm of 1 in K."""

    values: np.ndarray
    vectors: np.ndarray  # (modes, owned unknowns, dim)
    unfound: float  # if there are no values, a bound on the largest μ; otherwise 0
    converged: bool  # if not, that bound is only a guess


def largest_modes(
    comm: MPI.Comm,
    multiply: Map,
    solve: Map,
    start: np.ndarray,
    count: int,
    tolerance: float,
    least: float = 0.0,
) -> Modes:
    """Find up to `count` with positive μ. `multiply` is by A, and `solve` with K. Collective.

    No second search is made for a μ below `least`.
    """

    def norm(x: np.ndarray) -> float:
        return float(np.sqrt(comm.allreduce(np.vdot(x, x))))

    def scaled(x: np.ndarray) -> np.ndarray:
        return solve(multiply(x)) / scale

    start, scale, none = solve(start), 1.0, (np.zeros(0), np.zeros((0, *start.shape)))
    for _ in range(2):
        start = solve(multiply(start / (norm(start) or 1.0)))
        scale = norm(start)
    if not scale > 0:
        return Modes(*none, 0.0, True)

    # Where all is in tension, the largest μ lies in a dense cluster at zero, and converges slowly.
    for residual in max(tolerance, _ROUGH) * np.array([1, 10]):
        values, basis = _search(comm, scaled, start, count, residual, _RESTARTS[0])
        if len(values):
            break
    else:
        return Modes(*none, scale, False)
    for wanted in dict.fromkeys(share * max(values[0], _FAINT) for share in (tolerance, _USABLE)):
        if wanted < residual / 3 and scale * (values[0] + residual) > least:
            again = _search(comm, scaled, np.sum(basis, axis=0), count, wanted, _RESTARTS[1])
            if len(again[0]):
                (values, basis), residual = again, wanted
    if values[0] < _FAINT or residual > 3 * max(_USABLE, tolerance) * values[0]:
        return Modes(*none, float(scale * max(values[0] + residual, _FAINT)), True)
    sound = values > max(_FAINT, 3 * residual)
    sound[0] = True
    return Modes(*_in_their_space(comm, multiply, solve, np.array(basis)[sound]), 0.0, True)


def _search(
    comm: MPI.Comm, apply: Map, start: np.ndarray, count: int, residual: float, restarts: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rightmost eigenvalues of a map that have converged, and a basis of their vectors."""
    from slepc4py import SLEPc

    faults: list[BaseException] = []

    class Operator:
        def mult(self, matrix: Any, x: Any, y: Any) -> None:
            try:
                y.array[:] = apply(x.array_r.reshape(start.shape)).ravel()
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
    solver.setTolerances(residual, restarts)
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setInitialSpace(vector)
    try:
        solver.solve()
    except PETSc.Error as error:
        raise (faults or [error])[0] from None
    # Two modes that are nearly equal can come as a complex pair. Their real space is the same.
    spanning = solver.getInvariantSubspace() if solver.getConverged() else []
    basis = [it.array_r.reshape(start.shape).copy() for it in spanning[:count]]
    values = np.array([solver.getEigenvalue(i).real for i in range(len(basis))])
    for item in (solver, vector, matrix, *spanning):
        item.destroy()
    return values, basis


def _in_their_space(
    comm: MPI.Comm, multiply: Map, solve: Map, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the best modes in the span of K⁻¹ A times the basis, on which K is known.

    Their μ are the quotients x·A K⁻¹ A x / x·A x. One more product with A, as Rayleigh's quotient
    takes, would let a trace of a large negative μ spoil a small positive one.
    """
    loads = np.array([multiply(x) for x in basis])
    vectors = np.array([solve(load) for load in loads])
    K, A = (comm.allreduce(np.tensordot(x, loads, ([1, 2], [1, 2]))) for x in (vectors, basis))
    sizes, axes = np.linalg.eigh((K + K.T) / 2)
    kept = sizes > 1e-12 * sizes[-1]
    axes = axes[:, kept] / np.sqrt(sizes[kept])
    inverses, mixtures = np.linalg.eigh(axes.T @ (A + A.T) / 2 @ axes)
    positive = inverses > 0
    return 1 / inverses[positive], np.tensordot((axes @ mixtures[:, positive]).T, vectors, 1)
