"""Taking a run's last steps again, with what the final check has found.

The loop knows the real stress from its last calibration, and the shape has moved since. If the
check then finds a limit missed, it is itself the best calibration there is.
"""

from pathlib import Path

import numpy as np

from fxto.loop.calibration import calibrated
from fxto.loop.goals import Goals
from fxto.loop.loop import optimize
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.problem.goals import Constraint
from fxto.run import checkpoint
from fxto.study.accuracy.mesh_error import Refinement
from fxto.study.defaults import analyses_part
from fxto.study.progress import Progress
from fxto.study.quantities import peak_names
from fxto.study.smooth_study import for_loop
from fxto.study.study import Study
from fxto.study.tidying import tidied


def may_land_again(study: Study, state: State) -> bool:
    """Tell whether a calibration knows all that the check does: it has no tails, and no flaws."""
    limits = [e for e in study.quantities if isinstance(e.quantity, Constraint)]
    return (
        analyses_part(study.problem, study.domain.mesh)
        and bool(state.goals.calibration.local)
        and not (study.failures or study.problem.has_random_loads)
        and (state.goals.mean_will_do or not study.sampler.is_random)
        and all(
            e.name in peak_names(study.quantities)
            for e in limits
            if e.name in study.state_responses
        )
    )


class Relanding:
    """It works on a copy of the last checkpoint, so the history stays as it is. Collective."""

    def __init__(self, folder: Path, study: Study, watch: Progress) -> None:
        self._folder, self._study, self._watch = folder, study, watch
        self._state: State | None = None

    def __call__(self, found: Refinement) -> np.ndarray:
        """Give the next φ to try, from what the check has `found` on the last one."""
        study, loop = self._study, for_loop(self._study)
        state = self._state = self._state or checkpoint.restore(self._folder, study)
        assert state is not None
        goals, shape = state.goals, loop.shape(state.variables)
        goals.calibration = calibrated(study, loop, shape, {}, False, goals.mean_will_do, found)
        schedule = Schedule(study.problem.optimizer, Goals(loop, goals), state.schedule)
        first = 1 + max(filter(schedule.measures_mesh, range(schedule.end)))
        for column in state.history.values():
            del column[first:]
        del loop, shape, schedule
        for end, _ in optimize(study, state):
            self._watch("Landing", state.iteration - first, end - first, "")
        return tidied(study, study.parametrization.level_set(state.variables))
