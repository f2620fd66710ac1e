"""What there is to see of a run before it ends: a current picture, and its latest design."""

import logging
import time
from pathlib import Path

from mpi4py import MPI

from fxto.loop.state import State
from fxto.output.results import write_solid
from fxto.run.finish import store_design
from fxto.run.folder import PROGRESS
from fxto.run.latest import latest_design
from fxto.runtime.collective import on_root
from fxto.runtime.ranks import in_first_group
from fxto.study.outline import Outline, gather_outline
from fxto.study.study import Study

log = logging.getLogger("fxto")

_LEAST_PAUSE = 15.0  # seconds between pictures
_PAUSE_PER_SECOND = 50  # of drawing, which so takes a fiftieth of a run at most


class LivePicture:
    """Redraws the shape from time to time. Call it on all ranks after each step."""

    def __init__(self, folder: Path) -> None:
        self._path, self._due = folder / PROGRESS, time.monotonic() + _LEAST_PAUSE

    def __call__(self, study: Study, state: State) -> None:
        started, world = time.monotonic(), study.ranks.world
        if not world.bcast(started >= self._due):
            return
        outline = gather_outline(study, study.parametrization.level_set(state.variables))
        drawn = on_root(world, lambda: outline and self._draw(study, state.iteration, outline))
        pause = max(_LEAST_PAUSE, _PAUSE_PER_SECOND * (time.monotonic() - started))
        self._due = time.monotonic() + (pause if drawn else float("inf"))

    def _draw(self, study: Study, step: int, outline: Outline) -> bool:
        from fxto.output.pictures import write_progress_picture

        return write_progress_picture(self._path, study.domain, step, outline)


def newest(folder: Path, name: str, comm: MPI.Comm) -> tuple[Path, int | None]:
    """The folder that has a run's design.npz or solid.vtu, and their step if it is not the last.

    Until the run has written that file, both are made from its newest checkpoint. Collective.
    """
    if on_root(comm, (folder / name).exists):
        return folder, None
    latest, place = latest_design(folder, comm), folder / "checkpoints" / "latest"
    on_root(comm, lambda: place.mkdir(exist_ok=True))

    def write() -> None:
        store_design(place, latest.theta, latest.solution.shape)
        write_solid(place / "solid.vtu", latest.solution)

    in_first_group(latest.study.ranks, write)
    if comm.rank == 0:
        log.warning("%s: %s", folder, unfinished_warning(latest.iteration))
    return place, latest.iteration


def unfinished_warning(step: int) -> str:
    return f"the run has not finished; this is its design after step {step}"
