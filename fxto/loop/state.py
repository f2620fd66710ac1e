"""All that a run needs to go on, and so all that a checkpoint holds."""

from dataclasses import dataclass, field
from typing import Any

from fxto.design.parametrization import Variables
from fxto.loop.goals import GoalState
from fxto.loop.schedule import ScheduleState
from fxto.optim.methods import METHODS
from fxto.runtime.state import PerNode
from fxto.solvers.warm_start import Displacements


@dataclass
class State:
    """The design, and the state that each part of the loop owns."""

    variables: Variables
    optimizer: Any  # the method's own
    goals: GoalState = field(default_factory=GoalState)
    schedule: ScheduleState = field(default_factory=ScheduleState)
    history: dict[str, list[float]] = field(default_factory=dict)  # by column
    frames: dict[int, PerNode] = field(default_factory=dict)  # φ before some steps, for the report
    displacements: Displacements = field(default_factory=dict)  # where solves on a grid start
    gaps: PerNode | None = None  # 1 where the last step broke a member
    energy: float | None = None  # the last step's mean Ψ, of the shape that it analysed
    dropped: int = 0  # steps that could not be mended
    busy: PerNode | None = None  # how busy each node was when the ranks' shares last became uneven

    @property
    def iteration(self) -> int:
        """The number of steps taken."""
        return len(self.history.get("iteration", ()))


def first_state(variables: Variables, method: str) -> State:
    """The state before the first step."""
    return State(variables, METHODS[method].blank_state())
