"""The optimizers by name."""

from collections.abc import Callable

from mpi4py import MPI

from fxto.optim.base import Memory, Optimizer
from fxto.optim.descent import Adam, Descent
from fxto.optim.mma import GCMMA, MMA
from fxto.problem.settings import Optimizer as Settings

METHODS: dict[str, Callable[[MPI.Comm, Memory, Settings], Optimizer]] = {
    "sgd": lambda comm, memory, s: Descent(comm, memory, s.penalty),
    "adam": lambda comm, memory, s: Adam(comm, memory, s.penalty),
    "mma": lambda comm, memory, s: MMA(comm, memory),
    "gcmma": lambda comm, memory, s: GCMMA(comm, memory, inner_iterations=s.inner_iterations),
}
