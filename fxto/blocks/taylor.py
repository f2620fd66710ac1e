"""The Taylor test of a user's gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.blocks.response import Response, checked_response, checked_variables
from fxto.micro.layouts import independent
from fxto.verify.taylor import LEAST_RATE

_FIRST_STEP, _HALVINGS = 1e-2, 14
_ROUNDING = 1e-10  # of a response, relative to its value
_RATES = 3  # of the smallest steps, whose median no single jump of the function can spoil


@dataclass(frozen=True)
class GradientCheck:
    """Hold the result of `check_gradient`.

    Attributes:
        rate: The order at which the remainder falls: 2 for an exact gradient, 1 for a wrong one,
            and infinite if the function is linear.
        error: The relative difference between the gradient's slope and a central difference.
        passed: Whether the rate is at least 1.9.
    """

    rate: float
    error: float
    passed: bool


def check_gradient(
    function: Callable[[np.ndarray], Response], theta: np.ndarray, comm: MPI.Comm
) -> GradientCheck:
    """Test a gradient against finite differences, along one random direction d.

    With an exact gradient, the remainder J(θ + εd) − J(θ) − ε ∇J·d falls as ε². The step ε is
    halved until rounding takes over, in up to 17 calls of the function.

    A function of a cut has a kink or a jump where the interface passes exactly through a vertex.
    If a start design does that, add a little noise to its variables.

    Args:
        function: Gives the `Response` of some variables. It must use the same layouts every time.
        theta: This rank's variables.
        comm: The communicator among whose ranks they are shared.

    Returns:
        The rate of convergence, and whether the gradient has passed.
    """
    theta = checked_variables(theta, comm)
    numbers = (comm.exscan(len(theta)) or 0) + np.arange(len(theta))
    direction = independent((0, 2), numbers) - 0.25

    def at(step: float) -> Response:
        return checked_response(function(theta + step * direction), comm, len(theta), "function")

    base = at(0)
    slope = comm.allreduce(base.gradient @ direction)
    remainders = []
    for step in _FIRST_STEP * 0.5 ** np.arange(_HALVINGS + 1):
        value = at(step).value
        remainder = abs(value - base.value - step * slope)
        if remainder <= _ROUNDING * max(abs(value), abs(base.value)):
            break
        remainders.append(remainder)
    rates = -np.diff(np.log2(remainders))[-_RATES:]
    rate = float(np.median(rates)) if len(rates) else np.inf
    central = (value - at(-step).value) / (2 * step)
    error = float(abs(central - slope) / (abs(central) or 1.0))
    return GradientCheck(rate, error, rate >= LEAST_RATE)
