"""Taking a run's steps, with checkpoints, and sharing the work out again as the solid moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError, Stopped
from fxto.loop.loop import optimize
from fxto.loop.schedule import Aim
from fxto.loop.state import State
from fxto.physics.domain import Domain
from fxto.run import checkpoint
from fxto.run.balance import mark_if_uneven
from fxto.run.folder import write_history
from fxto.run.forecast import Forecast
from fxto.run.stopping import StopRequests
from fxto.runtime.collective import on_root
from fxto.study.progress import Progress
from fxto.study.quantities import goal_titles
from fxto.study.resolve import reshared
from fxto.study.study import Study, make_study

Watcher = Callable[[Study, State], None]
"""Called on all ranks after each step. It may raise Stopped."""


@dataclass(frozen=True)
class Job:
    """What stays the same through the steps on one mesh."""

    folder: Path
    comm: MPI.Comm
    stop: StopRequests
    progress: Progress
    watchers: Sequence[Watcher] = ()
    stage: str = "Optimizing"
    aim: Aim = Aim.PART
    finer_grids: int = 0  # that the run has yet to take its steps on
    forecast: Forecast = field(default_factory=Forecast)


def take_all_steps(job: Job, begin: Callable[[], tuple[Study, State]]) -> tuple[Study, State]:
    """`begin` gives the study and a saved state. It is a function so that they can be freed."""
    study, state = begin()
    if state.iteration > study.problem.optimizer.iterations:
        raise InputError(
            f"optimizer.iterations: the run in {job.folder} has already taken {state.iteration} "
            "steps; give at least that many"
        )
    job.progress(job.stage, state.iteration, study.problem.optimizer.iterations, "")
    job.stop.defer()
    uneven = state.busy is not None
    while uneven or _advance(job, study, state):
        domain, library, uneven = _evened(study, state), study.library, False
        del study, state  # one at a time is enough in memory
        study, state = _reloaded(job, domain, library)
    return study, state


def _evened(study: Study, state: State) -> Domain:
    """The domain, shared out to suit where the solid last was."""
    assert state.busy is not None
    return reshared(study.domain, state.busy.astype(int))


def _reloaded(job: Job, domain: Domain, library: np.ndarray) -> tuple[Study, State]:
    """The state, which must be saved, moves to its new ranks through the checkpoint."""
    study = make_study(domain, library)
    moved = checkpoint.restore(job.folder, study)
    assert moved is not None
    return study, moved


def _advance(job: Job, study: Study, state: State) -> bool:
    """Take steps and save. Returns True if it paused because the partition has become uneven."""
    saved, uneven, goals = state.iteration, False, goal_titles(study.quantities)

    def save() -> int:
        if state.iteration > saved:
            checkpoint.save(job.folder, study, state)
        on_root(job.comm, lambda: write_history(job.folder, state.history))
        return state.iteration

    try:
        for schedule, busy in optimize(study, state, job.aim):
            uneven = mark_if_uneven(study, state, busy)
            if state.iteration % study.problem.run.checkpoint_every == 0:
                saved = save()
            note = "  ".join(f"{name} {state.history[name][-1]:.5g}" for name in goals)
            job.forecast.update(schedule, state, job.finer_grids)
            job.progress(job.stage, state.iteration, schedule.end, note)
            for watch in job.watchers:
                watch(study, state)
            job.stop.check()
            if uneven:
                break
    except Stopped:
        save()
        raise
    save()
    return uneven
