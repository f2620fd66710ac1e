"""A whole run: optimize with checkpoints, verify, and store the numbers."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.loop.first import starting_variables
from fxto.loop.schedule import Aim
from fxto.loop.state import State, first_state
from fxto.micro.phases import phase_forms
from fxto.physics.domain import Domain
from fxto.problem.problem import Problem
from fxto.run import checkpoint
from fxto.run.coarse import coarser
from fxto.run.finish import Finished, finish, store_design
from fxto.run.folder import claim, read_record, store_inputs
from fxto.run.forecast import Forecast
from fxto.run.migrations import as_it_was_run
from fxto.run.stepping import Job, Watcher, take_all_steps
from fxto.run.stopping import StopRequests
from fxto.runtime.collective import on_root
from fxto.runtime.ranks import in_first_group
from fxto.study.progress import Progress
from fxto.study.reach import out_of_reach
from fxto.study.resolve import Sized, any_size_will_do, make_domain
from fxto.study.smooth_study import for_start
from fxto.study.start import Start, check_volume_limit, start_design, start_warnings
from fxto.study.study import Study, make_library, make_study
from fxto.study.symmetry import symmetry_hints
from fxto.study.tidying import tidied

log = logging.getLogger("fxto")


def run_study(
    problem: Problem,
    folder: Path,
    comm: MPI.Comm,
    resume: bool,
    overwrite: bool,
    progress: Progress,
    watchers: Sequence[Watcher],
    sized: Sized = any_size_will_do,
    forecast: Forecast | None = None,
) -> Finished:
    """Collective. Raises Stopped, with its state saved, when asked to."""
    started = time.perf_counter()
    if resume and on_root(comm, (folder / "run.json").exists):
        problem = as_it_was_run(problem, on_root(comm, lambda: read_record(folder)))
    with StopRequests(comm, problem.run.wall_time) as stop, ExitStack() as locks:
        job = Job(folder, comm, stop, progress, watchers, forecast=forecast or Forecast())
        study, state = take_all_steps(
            job, partial(_set_up, job, problem, resume, overwrite, locks, sized)
        )
        return finish(job, study, state, started)


def _set_up(
    job: Job, problem: Problem, resume: bool, overwrite: bool, locks: ExitStack, sized: Sized
) -> tuple[Study, State]:
    """The study and the state to go on from. The folder stays locked until `locks` closes."""
    folder, comm, domain = job.folder, job.comm, make_domain(problem, job.comm, sized)
    check_volume_limit(domain)
    start = start_design(domain, seed_holes=True)

    def lock() -> None:
        locks.enter_context(claim(folder, domain, resume, overwrite))
        cells, memory = domain.mesh.cell_count, domain.memory / 1e9
        log.info("%s cells on %d rank(s), about %.1f GB", f"{cells:,}", comm.size, memory)

    on_root(comm, lock)
    library = make_library(domain.problem, domain.mesh.dim, comm, job.progress)
    study, phases = make_study(domain, library), {}
    if problem.needs_phases:
        phases = phase_forms(domain.problem.material, domain.mesh.dim, problem.seed, comm)
    on_root(comm, lambda: store_inputs(folder, domain, library, phases, resume))
    if state := resume and checkpoint.restore(folder, study):
        return study, state
    for hint in symmetry_hints(domain):
        if comm.rank == 0:
            log.info("hint: %s", hint)
    for warning in out_of_reach(study):
        if comm.rank == 0:
            log.warning("%s", warning)
    state = _first_state(job, study, start)
    for warning in [*start_warnings(study, state.variables), *study.warnings]:
        if comm.rank == 0:
            log.warning("%s", warning)
    return study, state


def _first_state(job: Job, study: Study, start: Start) -> State:
    """It is saved at once, so that a resume needs no earlier run's design."""
    domain = study.domain
    if domain.problem.optimizer.coarse_grids and (
        folder := _on_coarser_grid(job, domain, study.library)
    ):
        design = domain.problem.design.model_copy(update={"start": folder})
        problem = domain.problem.model_copy(update={"design": design})
        start = start_design(replace(domain, problem=problem), seed_holes=False)
    variables = starting_variables(for_start(study), start, job.progress)
    state = first_state(variables, domain.problem.optimizer.method)
    checkpoint.save(job.folder, study, state)
    return state


def _on_coarser_grid(job: Job, fine: Domain, library: np.ndarray) -> Path | None:
    """Optimize on cells twice the size, as far as not yet done. Returns the design's folder."""
    folder = job.folder / "checkpoints" / "coarse"
    if on_root(job.comm, (folder / "design.npz").exists):
        return folder
    try:
        domain = make_domain(coarser(fine.problem, fine.source), job.comm)
        check_volume_limit(domain)
        start = start_design(domain, seed_holes=True)
    except InputError as error:
        if job.comm.rank == 0:
            log.warning("optimizer.coarse_grids: a coarser grid is left out, as on it %s", error)
        return None
    stage = f"On {domain.mesh.cell_count:,} cells"
    job = replace(job, folder=folder, stage=stage, aim=Aim.DRAFT, finer_grids=job.finer_grids + 1)

    def begin() -> tuple[Study, State]:
        study = make_study(domain, library)
        return study, checkpoint.restore(folder, study) or _first_state(job, study, start)

    study, state = take_all_steps(job, begin)
    level_set = study.parametrization.level_set(state.variables)
    shape = study.shape_of(tidied(study, level_set, state.variables.fillets is not None))
    in_first_group(study.ranks, lambda: store_design(folder, state.variables.theta, shape))
    return folder
