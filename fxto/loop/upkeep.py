"""What is renewed every few steps, so that the loop's values are those of the delivered part."""

from fxto.loop.calibration import calibrated, part_over_core
from fxto.loop.noise import weigh_noise
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.loop.step import Examined, examined
from fxto.study.study import Study
from fxto.study.tidying import with_fillets

_LAST_FILLETS = 0.5  # of the settling


def kept_up(plain: Study, schedule: Schedule, state: State, now: Examined) -> Examined:
    """Renew the fillets, the noise and the calibration when due. `plain` is the check's study."""
    study, iteration, known = schedule.goals.study, state.iteration, state.goals.calibration
    is_due, measures = schedule.is_due(iteration), schedule.measures_mesh(iteration)
    if study.on_part and iteration and is_due and schedule.settled(iteration) < _LAST_FILLETS:
        state.variables = with_fillets(study, state.variables)
        now = examined(study, state.variables)
    if now.shape.core and (is_due or measures or not known.of_core):
        known.of_core = part_over_core(study, now.shape)
    weigh_noise(schedule, state, now.shape)
    if measures:
        rough = study.subdomain.dim == 3 and schedule.settled(iteration) < _LAST_FILLETS
        state.goals.calibration = calibrated(
            plain, study, now.shape, known.of_core, rough, state.goals.mean_will_do
        )
    return now
