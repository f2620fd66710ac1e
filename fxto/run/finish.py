"""The end of a run: the final check, and the numbers and the design that its folder keeps."""

import json
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fxto.design.stored import StoredDesign, write_design
from fxto.loop.goals import Goals
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.responses.base import Shape
from fxto.responses.geometric import SolidVolume
from fxto.run.folder import write_history
from fxto.run.landing import Trial, landed, may_land_again
from fxto.run.stepping import Job
from fxto.runtime.collective import on_root
from fxto.runtime.files import write_text
from fxto.runtime.ranks import in_first_group
from fxto.runtime.stored import FORMAT, write_stored
from fxto.study.resolve import reshared
from fxto.study.sampling import Purpose
from fxto.study.start import NO_INTERFACE, has_holes
from fxto.study.study import Study, make_study
from fxto.study.tidying import delivered
from fxto.verify.check import Check, check_design, groups_for_check, with_fresh_samples
from fxto.verify.delivered import add_part, attached_nodes
from fxto.verify.fields import Solution
from fxto.verify.part import Part
from fxto.verify.summary import shown_names, summarize

_IF_QUIET = 16  # samples that choose among designs, where scatter has hardly moved the gradients
_FEW_STEPS = 0.1  # the share of dropped steps that does a run no harm


@dataclass(frozen=True)
class Finished:
    """What a rank has at the end of a run, for the files that people look at."""

    study: Study
    solution: Solution
    part: Part | None  # on rank 0
    frames: dict[int, np.ndarray]  # φ at the owned nodes after some steps, and after the last
    history: dict[str, list[float]]
    samples: dict[str, np.ndarray]  # the check's values of each random response
    summary: dict[str, Any]


def finish(job: Job, study: Study, state: State, started: float) -> Finished:
    """`started` is when the run began, by the performance counter. Collective."""

    def watched(stage: str, done: int, total: int, note: str) -> None:
        job.progress(stage, done, total, note)
        job.stop.check()

    last = delivered(study, state.variables, state.iteration > 0)
    moves = has_holes(study, last) or any(has_holes(study, f) for f in state.frames.values())
    theta, frames = state.variables.theta, {**state.frames, state.iteration: last}
    groups = groups_for_check(study.domain, job.comm)
    if study.sampler.is_random and groups not in (None, study.ranks.across.size):
        domain = reshared(study.domain, last < 0, groups)
        moved = partial(study.domain.ownership.fetch, ids=domain.owned(domain.mesh.node_id))
        theta, frames = moved(theta), {step: moved(frames[step]) for step in sorted(frames)}
        study = make_study(domain, study.library)

    chooses = state.iteration > 1 and may_land_again(study)
    # Samples that choose among designs flatter the one that they choose, so others report on it.
    purpose = Purpose.SIZING if chooses and study.sampler.is_random else Purpose.CHECK
    samples = study.problem.verify.samples
    is_quiet = purpose == Purpose.SIZING and state.goals.mean_will_do
    for_trials = min(samples, _IF_QUIET) if is_quiet else samples

    def judge(trial: Trial) -> Check:
        return check_design(study, study.part_of(trial.level_set), for_trials, watched, purpose)

    trial = Trial(theta, frames.pop(state.iteration), state.history)
    trial, check = (
        landed(job.folder, study, trial, judge, watched) if chooses else (trial, judge(trial))
    )
    frames[len(trial.history.get("iteration", ()))] = trial.level_set
    if purpose != Purpose.CHECK:
        check = with_fresh_samples(study, check, samples, watched)
    summary = {"format": FORMAT, "title": study.problem.title, **summarize(study, check)}
    part = add_part(summary, study, check.solution.shape)
    if state.iteration and not moves:
        summary["warnings"].append(NO_INTERFACE)
    if state.dropped > _FEW_STEPS * state.iteration:
        summary["warnings"].append(
            f"{state.dropped} of {state.iteration} steps were dropped, as they would have broken "
            "the part, so the design may be far from an optimum; try a smaller optimizer.step"
        )
    if state.iteration:
        goals = Goals(study, state.goals)
        schedule = Schedule(study.problem.optimizer, goals, state.schedule)
        summary["objective"] = goals.objective(check.values)
        summary["converged"] = schedule.has_converged(state.history["objective"])
    summary |= {"iterations": state.iteration, "ranks": job.comm.size}
    summary["seconds"] = job.comm.bcast(time.perf_counter() - started)
    shown = shown_names(study, check).items()
    values = {
        title: study.as_shown(name, check.values[name])
        for title, name in shown
        if name in study.state_responses
    }

    def store_numbers() -> None:
        write_history(job.folder, trial.history)
        write_stored(job.folder / "samples.npz", {f"values.{n}": v for n, v in values.items()})
        write_text(job.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False))

    in_first_group(study.ranks, lambda: store_design(job.folder, trial.theta, check.solution.shape))
    on_root(job.comm, store_numbers)
    frames = dict(sorted(frames.items()))
    return Finished(study, check.solution, part, frames, trial.history, values, summary)


def store_design(folder: Path, theta: np.ndarray, shape: Shape) -> None:
    """Collective within one group."""
    domain, level_set = shape.model.domain, shape.cut.level_set[: len(theta)]
    share = StoredDesign(
        domain.mesh, theta, level_set, attached_nodes(shape), domain.designable <= 0.5
    )
    write_design(
        folder / "design.npz", share, SolidVolume(shape.model).value(shape), domain.ownership
    )
