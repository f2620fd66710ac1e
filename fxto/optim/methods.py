"""The optimizers by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

from fxto.optim.base import Optimizer
from fxto.optim.descent import Adam, Descent, DescentState
from fxto.optim.mma import GCMMA, MMA, MMAState
from fxto.problem import settings


class Method(NamedTuple):
    """An optimizer's blank state, and how to make the optimizer that works on such a state."""

    blank_state: Callable[[], Any]
    make: Callable[[MPI.Comm, Any, settings.Optimizer], Optimizer]


METHODS = {
    "sgd": Method(DescentState, lambda comm, state, table: Descent(comm, state, table.penalty)),
    "adam": Method(DescentState, lambda comm, state, table: Adam(comm, state, table.penalty)),
    "mma": Method(MMAState, lambda comm, state, table: MMA(comm, state)),
    "gcmma": Method(
        MMAState,
        lambda comm, state, table: GCMMA(comm, state, inner_iterations=table.inner_iterations),
    ),
}
