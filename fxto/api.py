"""Run, check and export designs from Python.

Under MPI, call these functions on all ranks. Each rank gets the same result.
"""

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
from fxto.run.forecast import Forecast
from fxto.run.run import run_study
from fxto.run.stepping import Watcher
from fxto.runtime.collective import on_root
from fxto.runtime.failure import end_all_on_uncaught_errors
from fxto.runtime.ranks import in_first_group
from fxto.study.defaults import with_plane
from fxto.study.markers import without_markers
from fxto.study.meshing import as_table, load_mesh
from fxto.study.progress import Progress, silent
from fxto.study.resolve import Sized, any_size_will_do, make_domain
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
    """Optimize a design, check it on fresh samples, and write the results to a folder.

    Args:
        problem: A `Problem`, or the path of a problem file.
        folder: Where to write the report, the design and the checkpoints.
        resume: Continue the run in that folder from its last checkpoint.
        overwrite: Replace a run that is already in that folder.
        callback: A function that gets a `Step` after each step, on all ranks. To stop the run,
            raise `Stopped` in it on all ranks.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        The summary of the final check, as in summary.json.

    Raises:
        InputError: If the problem is invalid. The message names the key and how to mend it.
        RunError: If the computation fails, as when a solve does not converge.
        Stopped: On a signal, at the limit on the wall time, or from the callback. A checkpoint has
            been saved, so the run can be resumed.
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
    forecast: Forecast | None = None,
) -> dict[str, Any]:
    """Do the work of `run`, with the hooks that only the command needs. It is not public."""
    watchers = [LivePicture(folder), *watchers]
    with _working_on(problem) as (problem, comm):
        hooks = progress, watchers, sized, forecast
        finished = run_study(problem, folder, comm, resume, overwrite, *hooks)
        in_first_group(finished.study.ranks, lambda: write_results(folder, finished))
        on_root(comm, lambda: (folder / PROGRESS).unlink(missing_ok=True))
        on_root(comm, (folder / FINISHED).touch)
        return on_root(comm, lambda: finished.summary)


def result(folder: Location, *, progress: Progress = silent) -> Result:
    """Open the design of a run, to use it in DOLFINx or PyVista.

    If the run has not finished, its newest checkpoint is checked now, which takes time.

    Args:
        folder: The run's folder.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        A `Result`, with the summary, the level set and the solid.
    """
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
    """Use a DOLFINx mesh as the design domain of a problem.

    Every rank then holds the whole mesh, and curved cells are taken as straight.

    Args:
        mesh: A `dolfinx.mesh.Mesh` of triangles, quadrilaterals, tetrahedra or hexahedra.
        *tags: Any `MeshTags` of that mesh. Each of their values becomes a region: `1`, or
            `"facets_1"` if the tags are named `facets`.

    Returns:
        What to give as the `mesh` of a `Problem`.
    """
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
    """Analyse a design without optimizing it, with the same check that ends a run.

    Use it to try a finished design under other loads, or in another material.

    Args:
        problem: A `Problem`, or the path of a problem file. A run's folder stands for that run's
            problem and its design.
        design: The folder of the run whose design to analyse. By default it is the problem's start
            design.
        samples: The number of random samples, in place of `verify.samples`.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        The summary of the check, as in summary.json.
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
    """Tell which of two designs is better, by analysing both on the same random samples.

    Common samples cancel most of the noise in the difference.

    Args:
        a: The folder of the first run.
        b: The folder of the second run.
        problem: The loads, the material and the responses to use. By default they are those of `a`.
        samples: The number of random samples, in place of `verify.samples`.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        For each response, the means of both designs and their difference.
    """
    return _evaluate(problem or a, [a, b], samples, progress)


def homogenize(problem: Problem | Location, *, progress: Progress = silent) -> np.ndarray:
    """Compute the effective stiffness of each random microstructure of a problem's material.

    Args:
        problem: A `Problem`, or the path of a problem file.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        The material's library: stiffness tensors in Voigt notation with engineering shear, of the
        shape (n, 3, 3) in 2D and (n, 6, 6) in 3D.
    """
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
    """Find mistakes in a problem before you run it.

    Args:
        problem: A `Problem`, or the path of a problem file.
        gradients: Also test the gradient of each response against finite differences.
        picture: A PNG file in which to draw the supports and the loads.
        progress: A function of (stage, done, total, note), which is told how the work goes.

    Returns:
        A dict with the mesh's `cell_type`, `cells` and `nodes`, an estimate of the `memory` in
        bytes, the resultant loads of the `cases`, `warnings`, `hints`, the `picture`, and the
        Taylor rates of the `gradients` if they were tested.

    Raises:
        InputError: If the problem is invalid. The message names the key and how to mend it.
    """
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
    """Write a run's part for a CAD system, a printer or another solver.

    Args:
        folder: The run's folder.
        path: The file to write. Its suffix chooses the format: .step for CAD, .stl or .3mf for
            printing, .inp or .msh for a solver, and .vtu for the part with its fields.
        mirror: Reflect the part in its planes of symmetry, to get the whole of it.
        thickness: Extrude a 2D design to this thickness.
        fixed_parts: Include the problem's fixed parts.
    """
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
