"""The operations of fxto. All are collective under MPI, and return the same on every rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.stored import open_design
from fxto.output.results import write_results, write_setup
from fxto.problem.problem import Problem
from fxto.problem.settings import Verify
from fxto.problem.toml import load, naming_source
from fxto.run.folder import FINISHED
from fxto.run.run import run_study
from fxto.runtime.collective import on_root
from fxto.runtime.failure import end_all_on_uncaught_errors
from fxto.runtime.ranks import in_first_group
from fxto.study.meshing import load_mesh
from fxto.study.progress import Progress, silent
from fxto.study.resolve import make_domain
from fxto.study.start import (
    check_volume_limit,
    first_variables,
    start_design,
    start_warnings,
)
from fxto.study.study import make_library, make_study
from fxto.study.symmetry import symmetry_hints
from fxto.verify.evaluation import evaluate_designs
from fxto.verify.forces import resultants
from fxto.verify.taylor import taylor_test

Location = str | Path


def run(
    problem: Problem | Location,
    folder: Location,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Optimize, verify and write the results to `folder`. Returns what summary.json holds.

    Raises Stopped, with a checkpoint saved, on a signal or at the wall-time limit.
    """
    with _working_on(problem) as (problem, comm):
        finished = run_study(problem, Path(folder), comm, resume, overwrite, progress)
        in_first_group(finished.study.ranks, lambda: write_results(Path(folder), finished))
        on_root(comm, (Path(folder) / FINISHED).touch)
        return on_root(comm, lambda: finished.summary)


def evaluate(
    problem: Problem | Location,
    design: Location | None = None,
    *,
    samples: int | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Check the start design of a problem, or the result in the run folder `design`.

    A run folder alone stands for its own problem and its result.
    """
    if design is None and not isinstance(problem, Problem) and Path(problem).is_dir():
        design = problem
    return _evaluate(problem, [design] if design else [], samples, progress)


def compare(
    a: Location,
    b: Location,
    *,
    problem: Problem | Location | None = None,
    samples: int | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Check the results of two runs on common samples, of `problem` or else of run A's."""
    return _evaluate(problem or a, [a, b], samples, progress)


def homogenize(problem: Problem | Location, *, progress: Progress = silent) -> np.ndarray:
    """The library of the problem's material: stiffness tensors (n, 3, 3) or (n, 6, 6)."""
    with _working_on(problem) as (problem, comm):
        dim = len(problem.mesh.box) if problem.mesh.box else load_mesh(problem, comm).dim
        return make_library(problem, dim, comm, progress)


def check(
    problem: Problem | Location,
    *,
    gradients: bool = False,
    picture: Location | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Validate a problem, and draw its supports and loads. With `gradients`, run Taylor tests."""
    with _working_on(problem) as (problem, comm):
        domain = make_domain(problem, comm)
        check_volume_limit(domain)
        start, mesh = start_design(domain, seed_holes=True), domain.mesh
        # The material is checked already, and only gradients are worth solving its cells for.
        stand_in = np.eye(3 * mesh.dim - 3)[None].repeat(2, axis=0)
        wanted = gradients or problem.material.model not in ("two_phase", "scan")
        library = make_library(problem, mesh.dim, comm, progress) if wanted else stand_in
        study = make_study(domain, library)
        variables = first_variables(study, start)
        facts: dict[str, Any] = {"cell_type": mesh.cell_type, "cells": mesh.cell_count}
        facts |= {"nodes": mesh.node_count, "memory": domain.memory, "picture": None}
        doubts = [] if domain.problem.design.nucleation else start_warnings(study, variables)
        facts["warnings"] = [*doubts, *study.warnings]
        facts["hints"] = symmetry_hints(domain)
        fullest = study.shape_of(study.parametrization.lower)
        facts["cases"] = resultants(study, fullest.system)
        if gradients:
            facts["gradients"] = taylor_test(study, variables.theta)
        if picture is not None:
            facts["picture"] = write_setup(Path(picture), study)
        return facts


def export(
    folder: Location,
    path: Location,
    *,
    mirror: bool = False,
    thickness: float | None = None,
    fixed_parts: bool = False,
) -> None:
    """Write a run's part as .stl or .3mf, without islands, or its solid and fields as .vtu."""
    from fxto.output.export import export_part

    on_root(
        MPI.COMM_WORLD,
        lambda: export_part(Path(folder), Path(path), mirror, thickness, fixed_parts),
    )


@contextmanager
def _working_on(problem: Problem | Location) -> Iterator[tuple[Problem, MPI.Comm]]:
    end_all_on_uncaught_errors()
    problem = problem if isinstance(problem, Problem) else load(problem)
    with naming_source(problem):
        yield problem, MPI.COMM_WORLD


def _evaluate(
    problem: Problem | Location, folders: list[Location], samples: int | None, progress: Progress
) -> dict[str, Any]:
    designs = [open_design(Path(folder)) for folder in folders]
    with _working_on(problem) as (problem, comm):
        if samples is not None:
            verify = Verify(**dict[str, Any](problem.verify.model_dump(), samples=samples))
            problem = problem.model_copy(update={"verify": verify})
        return evaluate_designs(problem, designs, comm, progress)
