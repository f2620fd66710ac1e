"""A whole run: optimize with checkpoints, verify, and store the numbers."""

import json
import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.stored import StoredDesign, write_design
from fxto.errors import InputError, Stopped
from fxto.loop.goals import Goals
from fxto.loop.loop import optimize
from fxto.loop.state import State, first_state
from fxto.problem.problem import Problem
from fxto.run import checkpoint
from fxto.run.balance import mark_if_uneven
from fxto.run.folder import claim, read_record, store_inputs, write_history
from fxto.run.migrations import as_it_was_run
from fxto.run.stopping import StopRequests
from fxto.runtime.collective import on_root
from fxto.runtime.files import write_text
from fxto.runtime.ranks import in_first_group
from fxto.runtime.stored import FORMAT, write_stored
from fxto.study.guard import without_leftovers
from fxto.study.progress import Progress
from fxto.study.resolve import make_domain, reshared
from fxto.study.start import (
    NO_INTERFACE,
    check_volume_limit,
    first_variables,
    has_holes,
    start_design,
    start_warnings,
)
from fxto.study.study import Study, make_library, make_study
from fxto.verify.check import check_design, groups_for_check
from fxto.verify.fields import Solution
from fxto.verify.summary import summarize
from fxto.xfem.domain import Domain
from fxto.xfem.system import System

log = logging.getLogger("fxto")

_FEW_STEPS = 0.1  # the share of dropped steps that does a run no harm


@dataclass(frozen=True)
class Finished:
    """What a rank has at the end of a run, for the files that people look at."""

    study: Study
    solution: Solution
    frames: dict[int, np.ndarray]  # φ at the owned nodes after some steps, and after the last
    history: dict[str, list[float]]
    samples: dict[str, np.ndarray]  # the check's values of each random response
    summary: dict[str, Any]


@dataclass(frozen=True)
class _Job:
    """What stays the same through the stages of one run."""

    folder: Path
    comm: MPI.Comm
    stop: StopRequests
    progress: Progress
    started: float


def run_study(
    problem: Problem,
    folder: Path,
    comm: MPI.Comm,
    resume: bool,
    overwrite: bool,
    progress: Progress,
) -> Finished:
    """Collective. Raises Stopped, with its state saved, when asked to."""
    started = time.perf_counter()
    if resume and on_root(comm, (folder / "run.json").exists):
        problem = as_it_was_run(problem, on_root(comm, lambda: read_record(folder)))
    with StopRequests(comm, problem.run.wall_time) as stop, ExitStack() as locks:
        job = _Job(folder, comm, stop, progress, started)
        study, state = _set_up(job, make_domain(problem, comm), resume, overwrite, locks)
        stop.defer()
        while _advance(job, study, state):
            domain, library = _evened(study, state), study.library
            del study, state  # one at a time is enough in memory
            study, state = _reloaded(job, domain, library)
        return _finish(job, study, state)


def _set_up(
    job: _Job, domain: Domain, resume: bool, overwrite: bool, locks: ExitStack
) -> tuple[Study, State]:
    """The study and the state to go on from. The folder stays locked until `locks` closes."""
    folder, comm = job.folder, job.comm
    check_volume_limit(domain)
    start = start_design(domain, seed_holes=True)

    def lock() -> None:
        locks.enter_context(claim(folder, domain, resume, overwrite))
        cells, memory = domain.mesh.cell_count, domain.memory / 1e9
        log.info("%s cells on %d rank(s), about %.1f GB", f"{cells:,}", comm.size, memory)

    on_root(comm, lock)
    library = make_library(domain.problem, domain.mesh.dim, comm, job.progress)
    study = make_study(domain, library)
    on_root(comm, lambda: store_inputs(folder, domain, library, resume))
    state = checkpoint.restore(folder, study) if resume else None
    if state is None:
        variables = first_variables(study, start)
        state = first_state(variables, domain.problem.optimizer.method)
        checkpoint.save(folder, study, state)  # so that a resume needs no earlier run's design
        for warning in [*start_warnings(study, variables), *study.warnings]:
            if comm.rank == 0:
                log.warning("%s", warning)
    elif state.busy is not None:
        study, state = _reloaded(job, _evened(study, state), library)
    if state.iteration > domain.problem.optimizer.iterations:
        raise InputError(
            f"optimizer.iterations: the run in {folder} has already taken {state.iteration} "
            "steps; give at least that many"
        )
    job.progress("Optimizing", state.iteration, domain.problem.optimizer.iterations, "")
    return study, state


def _evened(study: Study, state: State) -> Domain:
    """The domain, shared out to suit where the solid last was."""
    assert state.busy is not None
    return reshared(study.domain, state.busy > 0)


def _reloaded(job: _Job, domain: Domain, library: np.ndarray) -> tuple[Study, State]:
    """The state, which must be saved, moves to its new ranks through the checkpoint."""
    study = make_study(domain, library)
    moved = checkpoint.restore(job.folder, study)
    assert moved is not None
    return study, moved


def _advance(job: _Job, study: Study, state: State) -> bool:
    """Take steps and save. Returns True if it paused because the partition has become uneven."""
    saved, uneven = state.iteration, False

    def save() -> int:
        if state.iteration > saved:
            checkpoint.save(job.folder, study, state)
        on_root(job.comm, lambda: write_history(job.folder, state.history))
        return state.iteration

    try:
        for end, unknowns in optimize(study, state):
            uneven = mark_if_uneven(study, state, unknowns)
            if state.iteration % study.problem.run.checkpoint_every == 0:
                saved = save()
            last = {name: column[-1] for name, column in state.history.items()}
            note = "objective {objective:.4g}  Ψ {strain_energy:.5g}  volume {volume:.4f}"
            job.progress("Optimizing", state.iteration, end, note.format_map(last))
            job.stop.check()
            if uneven:
                break
    except Stopped:
        save()
        raise
    save()
    return uneven


def _finish(job: _Job, study: Study, state: State) -> Finished:
    def watched(stage: str, done: int, total: int, note: str) -> None:
        job.progress(stage, done, total, note)
        job.stop.check()

    last = without_leftovers(study, study.shape(state.variables))
    moves = has_holes(study, last) or any(has_holes(study, f) for f in state.frames.values())
    theta, frames = state.variables.theta, {**state.frames, state.iteration: last}
    groups = groups_for_check(study.domain, job.comm)
    if study.sampler.is_random and groups not in (None, study.ranks.across.size):
        domain = reshared(study.domain, last < 0, groups)
        moved = partial(study.domain.ownership.fetch, ids=domain.owned(domain.mesh.node_id))
        theta, frames = moved(theta), {step: moved(frames[step]) for step in sorted(frames)}
        study = make_study(domain, study.library)

    level_set = frames[state.iteration]
    check = check_design(study, study.shape_of(level_set), study.problem.verify.samples, watched)
    summary = {"format": FORMAT, "title": study.problem.title, **summarize(study, check)}
    if state.iteration and not moves:
        summary["warnings"].append(NO_INTERFACE)
    if state.dropped > _FEW_STEPS * state.iteration:
        summary["warnings"].append(
            f"{state.dropped} of {state.iteration} steps were dropped, as they would have broken "
            "the part, so the design may be far from an optimum; try a smaller optimizer.step"
        )
    if state.iteration:
        summary["objective"] = Goals(study, state.goals).objective(check.values)
    summary |= {"iterations": state.iteration, "ranks": job.comm.size}
    summary["seconds"] = job.comm.bcast(time.perf_counter() - job.started)
    samples = {name: check.values[name] for name in study.state_responses}

    def store_numbers() -> None:
        write_stored(job.folder / "samples.npz", {f"values.{n}": v for n, v in samples.items()})
        write_text(job.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False))

    in_first_group(study.ranks, lambda: _store_design(job.folder, theta, check.solution.system))
    on_root(job.comm, store_numbers)
    frames = dict(sorted(frames.items()))
    return Finished(study, check.solution, frames, state.history, samples, summary)


def _store_design(folder: Path, theta: np.ndarray, system: System) -> None:
    domain, cut, owned = system.model.domain, system.cut, slice(len(theta))
    attached = np.zeros(len(cut.level_set), dtype=bool)
    attached[cut.vertices_of(~system.loose & system.model.subdomain.near[cut.cell])] = True
    share = StoredDesign(
        domain.mesh, theta, cut.level_set[owned], attached[owned], domain.part >= 0
    )
    write_design(folder / "design.npz", share, domain.ownership)
