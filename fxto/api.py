"""The operations of fxto. All are collective under MPI, and return the same on every rank."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.stored import open_design
from fxto.designs import Callback, Result, Step
from fxto.mesh.from_dolfinx import as_mesh, gathered_listing
from fxto.output.results import write_results, write_setup
from fxto.output.unfinished import LivePicture, newest, unfinished_warning
from fxto.problem.problem import Problem
from fxto.problem.settings import Verify
from fxto.problem.structure import Mesh
from fxto.problem.toml import load, naming_source
from fxto.run.folder import FINISHED, PROGRESS, read_summary
from fxto.run.run import Sized, any_size_will_do, run_study
from fxto.run.stepping import Watcher
from fxto.runtime.collective import on_root
from fxto.runtime.failure import end_all_on_uncaught_errors
from fxto.runtime.ranks import in_first_group
from fxto.study.defaults import with_plane
from fxto.study.markers import without_markers
from fxto.study.meshing import as_table, load_mesh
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
    callback: Callable[[Step], object] | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Optimize, verify and write the results to `folder`. Returns what summary.json holds.

    `callback` is called on all ranks after each step. Raises Stopped, with a checkpoint saved, on
    a signal, at the wall-time limit, or if the callback does so on all ranks.
    """
    watchers = [Callback(callback)] if callback else []
    return run_job(problem, Path(folder), resume, overwrite, progress, watchers)


def run_job(
    problem: Problem | Location,
    folder: Path,
    resume: bool,
    overwrite: bool,
    progress: Progress,
    watchers: Sequence[Watcher] = (),
    sized: Sized = any_size_will_do,
) -> dict[str, Any]:
    """Do the work of `run`, with the hooks that only the command needs. It is not public."""
    watchers = [LivePicture(folder), *watchers]
    with _working_on(problem) as (problem, comm):
        finished = run_study(problem, folder, comm, resume, overwrite, progress, watchers, sized)
        in_first_group(finished.study.ranks, lambda: write_results(folder, finished))
        on_root(comm, lambda: (folder / PROGRESS).unlink(missing_ok=True))
        on_root(comm, (folder / FINISHED).touch)
        return on_root(comm, lambda: finished.summary)


def result(folder: Location, *, progress: Progress = silent) -> Result:
    """The design of a run, with its summary. That of a stopped run is checked now."""
    end_all_on_uncaught_errors()
    folder, comm = Path(folder), MPI.COMM_WORLD
    place, step = newest(folder, "summary.json", comm)
    if step is None:
        summary = on_root(comm, lambda: read_summary(folder))
    else:
        summary = _evaluate(folder, [place], None, progress) | {"iterations": step}
        summary["warnings"].append(unfinished_warning(step))
    return Result(summary, step is None, open_design(place))


def from_dolfinx(mesh: Any, *tags: Any) -> Mesh:
    """The `mesh` of a problem, from a DOLFINx mesh. Each value of its MeshTags names a region."""
    end_all_on_uncaught_errors()
    listing = gathered_listing(mesh, tags)
    return as_table(lambda: as_mesh(listing), MPI.COMM_WORLD)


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
        if problem.mesh.box:
            return make_library(problem, len(problem.mesh.box), comm, progress)
        mesh = load_mesh(problem, comm)
        return make_library(with_plane(problem, mesh), mesh.dim, comm, progress)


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
        wanted = (
            gradients or problem.needs_phases or problem.material.model not in ("two_phase", "scan")
        )
        library = make_library(domain.problem, mesh.dim, comm, progress) if wanted else stand_in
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
    """Write a run's part as .step, .stl or .3mf, as a deck (.inp, .msh), or with fields as .vtu."""
    from fxto.output.export import export_part

    folder, path, comm = Path(folder), Path(path), MPI.COMM_WORLD
    place = newest(folder, "solid.vtu" if path.suffix.lower() == ".vtu" else "design.npz", comm)[0]
    on_root(comm, lambda: export_part(folder, place, path, mirror, thickness, fixed_parts))


@contextmanager
def _working_on(problem: Problem | Location) -> Iterator[tuple[Problem, MPI.Comm]]:
    end_all_on_uncaught_errors()
    problem = problem if isinstance(problem, Problem) else load(problem)
    with naming_source(problem):
        yield without_markers(problem, MPI.COMM_WORLD), MPI.COMM_WORLD


def _evaluate(
    problem: Problem | Location, folders: list[Location], samples: int | None, progress: Progress
) -> dict[str, Any]:
    designs = [open_design(Path(folder)) for folder in folders]
    with _working_on(problem) as (problem, comm):
        if samples is not None:
            verify = Verify(**dict[str, Any](problem.verify.model_dump(), samples=samples))
            problem = problem.model_copy(update={"verify": verify})
        return evaluate_designs(problem, designs, comm, progress)
