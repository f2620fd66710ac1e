"""What a run keeps of each step, for history.csv and the report."""

from fxto.loop.goals import Outcome
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.responses.base import Shape
from fxto.study.quantities import by_title
from fxto.study.study import Batch, Study

_FRAMES = {0, *(5 * 2**k for k in range(12))}  # the steps whose shape the report shows


def keep_frame(state: State, shape: Shape) -> None:
    """Keep the shape from which this step starts, if the report will show it."""
    if state.iteration in _FRAMES:
        state.frames[state.iteration] = shape.cut.level_set[: len(state.variables.theta)]


def record(schedule: Schedule, state: State, outcome: Outcome, seconds: float) -> None:
    """Add the step's row to the history, which counts it as taken."""
    iteration = state.iteration
    state.energy = float(outcome.batch.values["strain_energy"].mean())
    row = {
        "iteration": iteration,
        "objective": outcome.objective,
        **_of_part(schedule.goals.study, state, outcome.batch),
        "samples": schedule.samples(iteration),
        "step": schedule.step(iteration),
        "seconds": seconds,
    }
    for column, value in row.items():
        state.history.setdefault(column, []).append(float(value))


def _of_part(study: Study, state: State, batch: Batch) -> dict[str, float]:
    """The mean of each response, as the history shows it: the part's own, in the worst case."""
    known = state.goals.calibration
    means = {
        name: study.as_shown(
            name, it * known.of_core.get(name, 1) * known.of_mesh.get(name, 1)
        ).mean()
        for name, it in batch.values.items()
    }
    return {
        title: means[name]
        for title, name in by_title(study.quantities, means, means.__getitem__).items()
    }
