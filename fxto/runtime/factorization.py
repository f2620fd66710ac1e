"""The sparse factorization that this PETSc has: MUMPS, or else PETSc's own."""

import sys
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc


def has_mumps() -> bool:
    return PETSc.Sys.hasExternalPackage("mumps")


def factorization(kind: str, comm: MPI.Comm, prefix: str = "") -> dict[str, Any]:
    """The options of a preconditioner that solves exactly. `kind` is "cholesky" or "lu"."""
    options: dict[str, Any] = {"pc_type": kind, "pc_factor_mat_solver_type": "mumps"}
    if not has_mumps():
        options |= {
            "pc_factor_mat_solver_type": "petsc",
            "pc_factor_mat_ordering_type": "nd",
            "pc_factor_shift_type": "none",
            "pc_factor_zeropivot": sys.float_info.min,  # the default depends on the units
        }
        if comm.size > 1:  # it is serial, so each rank factorizes a copy of the whole matrix
            options = {"pc_type": "redundant", **{f"redundant_{k}": v for k, v in options.items()}}
    return {prefix + key: value for key, value in options.items()}
