"""What is renewed every few steps, so that the loop's values are those of the delivered part."""

from fxto.loop.calibration import calibrated
from fxto.loop.correction import part_over_core, real_over_mesh
from fxto.loop.goals import Goals
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.loop.step import Examined, examined
from fxto.responses.base import Shape
from fxto.study.study import Study
from fxto.study.tidying import with_fillets

_LAST_FILLETS = 0.5  # of the settling


def kept_up(plain: Study, schedule: Schedule, state: State, now: Examined) -> Examined:
    """Renew the fillets and the calibration when they are due. `plain` is the check's study."""
    goals, study, iteration = schedule.goals, schedule.goals.study, state.iteration
    if not study.quadratic:
        _measure_corrections(goals, now.shape, state, schedule)
        return now
    if iteration and schedule.is_due(iteration) and schedule.settled(iteration) < _LAST_FILLETS:
        state.variables = with_fillets(study, state.variables)
        now = examined(study, state.variables)
    if goals.limits_state and schedule.measures_mesh(iteration):
        level_set = now.shape.cut.level_set[: study.subdomain.owned_nodes]
        state.goals.calibration = calibrated(plain, study, level_set)
    return now


def _measure_corrections(goals: Goals, shape: Shape, state: State, schedule: Schedule) -> None:
    """Limits and the history are meant for the part, and not for its core or its mesh."""
    study, spots = goals.study, state.hot_spots
    measures_mesh = goals.limits_state and schedule.measures_mesh(state.iteration)
    if measures_mesh:
        level_set = shape.cut.level_set[: study.subdomain.owned_nodes]
        way, samples = state.iteration / schedule.end, schedule.samples(schedule.end - 1)
        state.goals.real_over_mesh = real_over_mesh(study, level_set, way, spots, samples)
    is_due = measures_mesh or schedule.is_due(state.iteration)
    if (shape.core or spots.of_mesh) and (is_due or not state.shown):
        for_limits, state.shown = part_over_core(study, shape, spots)
        state.goals.part_over_core = for_limits if is_due else state.goals.part_over_core
