"""The time that a whole run has left: its further steps and grids, its check and its files.

All work is counted in plain steps, whose time is measured. The factors below are typical of the
demos, and `benchmarks/forecast.py` tests them. A stall ends a run sooner, and a landing later.
"""

import time
from collections import deque
from dataclasses import replace
from statistics import median

from fxto.loop.schedule import Aim, Schedule, ScheduleState
from fxto.loop.state import State
from fxto.study.halvings import wanted_halvings
from fxto.study.study import Study

_RECENT, _FEWEST = 15, 3  # steps that set the pace
_FRESH = 0.5  # seconds of steps, for which a forecast stands
_LOOKS = 1000  # the most steps at which the rest of a schedule is looked at
_PER_LAYOUT = {2: 0.2, 3: 0.6}  # by dimension: what a layout adds to a step, of its fixed work
_FINER = 3.0  # a step on cells of half the size, of which few are in the solid
_IN_CHECK = 0.17  # steps, for each of its samples
# Steps for an analysis of second order, without and with scatter, by what the loop analyses.
_OF_FACETS, _OF_PART, _OF_SECOND_ORDER = (45, 110), (20, 35), (5, 5)
_CHECK = {False: 1.2, True: 2.0}  # such analyses, by whether the loop is on the smooth part
_FILES, _FILES_IN_3D = 3.0, 20  # seconds, and further steps


class Forecast:
    """Is updated after each step, and can be asked at any time."""

    def __init__(self) -> None:
        self._paces: deque[float] = deque(maxlen=_RECENT)
        self._finer_grids, self._age = 0, 0.0
        self._end: float | None = None

    def left(self) -> float | None:
        """Give the seconds, or None before the first steps and once the run is overdue."""
        now = time.monotonic()
        return self._end - now if self._end is not None and self._end > now else None

    def update(self, schedule: Schedule, state: State, finer_grids: int) -> None:
        """Take note of the last step. The run has yet to go through so many `finer_grids`."""
        study, last = schedule.goals.study, state.iteration - 1
        if finer_grids != self._finer_grids:
            self._paces.clear()
            self._finer_grids = finer_grids
        if last and not schedule.measures_mesh(last):  # the first one also loads the kernels
            self._paces.append(state.history["seconds"][-1] / _work_of_step(schedule, last))
        self._age += state.history["seconds"][-1]
        if len(self._paces) < _FEWEST or (self._end is not None and self._age < _FRESH):
            return
        self._age = 0.0
        steps = _work_from(schedule, state.iteration)
        for grid in range(1, finer_grids + 1):
            aim = Aim.PART if grid == finer_grids else Aim.DRAFT
            steps += _FINER**grid * _work_from(replace(schedule, state=ScheduleState(), aim=aim), 0)
        steps += _FINER**finer_grids * _work_at_end(study)
        pace = median(self._paces) * _lightening(schedule, state)
        self._end = time.monotonic() + pace * steps + _FILES


def _work_of_step(schedule: Schedule, iteration: int) -> float:
    """It is 1 with the batch that the run starts with."""
    share = _PER_LAYOUT[schedule.goals.study.subdomain.dim]
    return (1 + share * schedule.samples(iteration)) / (1 + share * schedule.samples(0))


def _work_from(schedule: Schedule, first: int) -> float:
    """Add up the steps that are left on one grid, with their calibrations."""
    left = range(first, schedule.end)
    stride, refining = 1 + len(left) // _LOOKS, _work_of_refining(schedule.goals.study)
    return stride * sum(
        _work_of_step(schedule, it) + refining * schedule.measures_mesh(it) for it in left[::stride]
    )


def _work_at_end(study: Study) -> float:
    sampling = _IN_CHECK * study.problem.verify.samples * study.sampler.is_random
    files = _FILES_IN_3D * (study.subdomain.dim == 3)
    return _CHECK[study.on_part] * _work_of_refining(study) + sampling + files


def _work_of_refining(study: Study) -> float:
    mesh = study.domain.mesh
    if not wanted_halvings(study.problem, mesh.cell_count, mesh.dim)[0]:
        return 0
    on_part = _OF_SECOND_ORDER if study.quadratic else _OF_PART
    return (on_part if study.on_part else _OF_FACETS)[study.sampler.is_random]


def _lightening(schedule: Schedule, state: State) -> float:
    """Void costs little, so steps get quicker while a design sheds volume to meet its limit."""
    limits = [it.limit for _, it in schedule.goals.limits if it.response == "volume"]
    volume = state.history["volume"][-1]
    return (min([volume, *limits]) / volume) ** 0.5 if volume > 0 else 1.0
