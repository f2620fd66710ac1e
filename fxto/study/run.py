"""A whole run: optimize with checkpoints, verify, and store the numbers."""

import json
import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError, Stopped
from fxto.problem.problem import Problem
from fxto.runtime.collective import on_root
from fxto.runtime.files import write_text
from fxto.study import checkpoint
from fxto.study.domain import Domain, make_domain
from fxto.study.fields import Solution, gather_solution
from fxto.study.folder import claim, store_inputs, write_history
from fxto.study.goals import Goals
from fxto.study.loop import State, optimize
from fxto.study.progress import Progress
from fxto.study.start import check_volume_limit, start_design
from fxto.study.stopping import StopRequests
from fxto.study.stored import FORMAT, StoredDesign, write_design, write_stored
from fxto.study.study import Study, make_library, make_study
from fxto.study.verify import check_design, summarize

log = logging.getLogger("fxto")


@dataclass(frozen=True)
class Finished:
    """What rank 0 has at the end of a run, for the files that people look at."""

    domain: Domain
    design: StoredDesign
    solution: Solution
    frames: dict[int, np.ndarray]  # the level set at some steps
    history: dict[str, list[float]]
    samples: dict[str, np.ndarray]  # the check's values of each random response
    summary: dict[str, Any]


def run_study(
    problem: Problem,
    folder: Path,
    comm: MPI.Comm,
    resume: bool,
    overwrite: bool,
    progress: Progress,
) -> Finished | None:
    """Returns None on other ranks than 0. Raises Stopped, with its state saved, when asked to."""
    started, stop = time.perf_counter(), StopRequests(comm, problem.run.wall_time)
    with stop, ExitStack() as held:
        study, state, domain = _set_up(problem, folder, comm, resume, overwrite, progress, held)
        stop.defer()
        _advance(study, state, folder, stop, progress)
        return _finish(study, state, domain, folder, stop, progress, started)


def _set_up(
    problem: Problem,
    folder: Path,
    comm: MPI.Comm,
    resume: bool,
    overwrite: bool,
    progress: Progress,
    held: ExitStack,
) -> tuple[Study, State, Domain | None]:
    """Only rank 0 keeps the whole mesh, for the files at the end. `held` gets the folder's lock."""
    domain = make_domain(problem, comm)
    check_volume_limit(domain)
    theta = start_design(domain, seed_holes=True)

    def lock() -> None:
        held.enter_context(claim(folder, domain, resume, overwrite))
        cells, memory = len(domain.mesh.cells), domain.memory / 1e9
        log.info("%s cells on %d rank(s), about %.1f GB", f"{cells:,}", comm.size, memory)

    on_root(comm, lock)
    library = make_library(problem, domain.mesh.dim, comm, progress)
    study = make_study(domain, library, theta, comm)
    on_root(comm, lambda: store_inputs(folder, domain, library, resume))
    state = checkpoint.restore(folder, study) if resume else None
    if state is None:
        state = State(study.owned(theta))
        checkpoint.save(folder, study, state)  # so that a resume needs no earlier run's design
        if study.shape(state.theta).system.load_is_cut_off() and comm.rank == 0:
            log.warning("the start design cuts the load off from the supports; use smaller holes")
    return study, state, domain if comm.rank == 0 else None


def _advance(
    study: Study, state: State, folder: Path, stop: StopRequests, progress: Progress
) -> None:
    problem, world, saved = study.problem, study.ranks.world, state.iteration
    if state.iteration > problem.optimizer.iterations:
        raise InputError(
            f"optimizer.iterations: the run in {folder} has already taken {state.iteration} "
            "steps; give at least that many"
        )

    def save() -> int:
        if state.iteration > saved:
            checkpoint.save(folder, study, state)
        on_root(world, lambda: write_history(folder, state.history))
        return state.iteration

    progress("Optimizing", state.iteration, problem.optimizer.iterations, "")
    try:
        for end in optimize(study, state):
            if state.iteration % problem.run.checkpoint_every == 0:
                saved = save()
            last = {name: column[-1] for name, column in state.history.items()}
            note = "objective {objective:.4g}  Ψ {strain_energy:.5g}  volume {volume:.4f}"
            progress("Optimizing", state.iteration, end, note.format_map(last))
            stop.check()
    except Stopped:
        save()
        raise
    save()


def _finish(
    study: Study,
    state: State,
    domain: Domain | None,
    folder: Path,
    stop: StopRequests,
    progress: Progress,
    started: float,
) -> Finished | None:
    def watched(stage: str, done: int, total: int, note: str) -> None:
        progress(stage, done, total, note)
        stop.check()

    shape, whole = study.shape(state.theta), study.subdomain.whole
    check = check_design(study, shape, study.problem.verify.samples, watched)
    solution = gather_solution(study, shape)
    theta, level_set = whole(state.theta), whole(shape.cut.level_set)
    frames = {
        int(name.removeprefix("frame.")): whole(values)
        for name, values in sorted(state.memory.local.items())
        if name.startswith("frame.")
    }
    summary = {"format": FORMAT, "title": study.problem.title, **summarize(study, check)}
    if state.iteration:
        summary["objective"] = Goals(study, state.memory).objective(check.values)
    summary |= {"iterations": state.iteration, "ranks": study.ranks.world.size}
    summary["seconds"] = time.perf_counter() - started
    if domain is None or solution is None:
        return None

    cut = domain.mesh.cut(level_set)
    attached = np.zeros(len(level_set), dtype=bool)
    attached[cut.cells[np.append(~solution.loose, False)[cut.piece_at]]] = True
    design = StoredDesign(domain.mesh, theta, level_set, attached, domain.part >= 0)
    samples = {n: check.values[n] for n, r in summary["responses"].items() if isinstance(r, dict)}
    write_design(folder / "design.npz", design)
    write_stored(folder / "samples.npz", {f"values.{name}": v for name, v in samples.items()})
    write_text(folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False))
    return Finished(
        domain, design, solution, dict(sorted(frames.items())), state.history, samples, summary
    )
