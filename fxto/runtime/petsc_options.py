"""Giving options to one PETSc solver, through the database that all of them share."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc


def set_up(solver: PETSc.KSP | PETSc.PC, prefix: str, options: Mapping[str, Any]) -> None:
    """Prepare it with options whose keys start with `prefix`, and leave the database as it was."""
    solver.setOptionsPrefix(prefix)
    database = PETSc.Options()
    for key, value in options.items():
        database[key] = value
    solver.setFromOptions()
    solver.setUp()
    for key in options:
        del database[key]
