"""The loop's own optimizers, for a user's responses."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from mpi4py import MPI

from fxto.blocks.response import Response, checked_response, checked_variables
from fxto.errors import InputError
from fxto.optim.base import Functions
from fxto.optim.methods import METHODS
from fxto.problem.settings import Optimizer

Evaluate = Callable[[np.ndarray], Sequence[float]]


class _Method:
    """Checks what the user gives, and hands it to the optimizer that a run has by that name."""

    def __init__(self, comm: MPI.Comm, settings: Optimizer) -> None:
        if not isinstance(comm, MPI.Comm):
            raise InputError("comm: give the communicator of the variables, as level_set.comm")
        method = METHODS[settings.method]
        self._comm, self._optimizer = comm, method.make(comm, method.blank_state(), settings)
        self._shape: tuple[int, int] | None = None  # of the gradients

    def _update(
        self,
        theta: np.ndarray,
        objective: Response,
        constraints: Sequence[Response],
        step: float,
        evaluate: Evaluate | None,
    ) -> np.ndarray:
        comm, theta = self._comm, checked_variables(theta, self._comm)
        if comm.allreduce(np.abs(theta).max(initial=0), MPI.MAX) > 1:
            raise InputError("the variables must lie between −1 and 1; scale or clip them")
        if not (isinstance(step, Real) and 0 < step < np.inf):
            raise InputError(f"step: is {step!r}; give a positive number, such as 0.05")
        if not isinstance(constraints, Sequence):
            raise InputError("constraints: give a list, as in [volume / limit - 1]")
        named = {"objective": objective} | {
            f"constraints.{i}": g for i, g in enumerate(constraints)
        }
        rows = [checked_response(it, comm, len(theta), key) for key, it in named.items()]
        shape = len(rows), len(theta)
        if comm.allreduce(self._shape not in (None, shape), MPI.LOR):
            raise InputError(
                "the variables or constraints have changed in number; use a new optimizer"
            )
        self._shape = shape

        def values_at(trial: np.ndarray) -> np.ndarray:
            assert evaluate is not None
            values = np.asarray(evaluate(trial.copy()))
            if values.shape != shape[:1] or values.dtype == object or not np.isfinite(values).all():
                raise InputError(
                    "evaluate: must return finite numbers, the objective and then each constraint"
                )
            return values

        values, gradients = [it.value for it in rows], [it.gradient for it in rows]
        functions = Functions(np.array(values, dtype=float), np.array(gradients, dtype=float))
        return self._optimizer.update(theta, functions, step, values_at).copy()


class Adam(_Method):
    """Minimize a noisy objective under constraints with Adam, on variables in [−1, 1].

    It averages the gradients over the steps, so a few layouts in each are enough. Its multipliers
    are chosen so that each step takes a violated constraint halfway to its limit.

    Args:
        comm: The communicator among whose ranks the variables are shared.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__(comm, Optimizer(method="adam"))

    def update(
        self,
        theta: np.ndarray,
        objective: Response,
        constraints: Sequence[Response] = (),
        *,
        step: float = 0.05,
    ) -> np.ndarray:
        """Take one step.

        Args:
            theta: This rank's variables.
            objective: What to minimize, scaled to about 1.
            constraints: Responses g that must reach g ≤ 0, each scaled to about 1.
            step: The learning rate, which is also the most that a variable changes.

        Returns:
            The new variables.
        """
        return self._update(theta, objective, constraints, step, None)


class GCMMA(_Method):
    """Minimize under constraints with Svanberg's GCMMA, on variables in [−1, 1].

    GCMMA is the globally convergent method of moving asymptotes. Without inner iterations it takes
    its first trial point in each step, as a run does by default.

    Args:
        comm: The communicator among whose ranks the variables are shared.
        inner_iterations: How often a step may be shortened, if the functions turn out higher at
            the trial point than their approximations. Each costs one call of `evaluate`.
    """

    def __init__(self, comm: MPI.Comm, *, inner_iterations: int = 0) -> None:
        settings = Optimizer(method="gcmma", inner_iterations=inner_iterations)
        super().__init__(comm, settings)
        self._needs_values = settings.inner_iterations > 0

    def update(
        self,
        theta: np.ndarray,
        objective: Response,
        constraints: Sequence[Response] = (),
        *,
        step: float = 0.05,
        evaluate: Evaluate | None = None,
    ) -> np.ndarray:
        """Take one step.

        Args:
            theta: This rank's variables.
            objective: What to minimize, scaled to about 1.
            constraints: Responses g that must reach g ≤ 0, each scaled to about 1.
            step: The move limit: the most that a variable changes.
            evaluate: For inner iterations, a function of trial variables that returns the values
                of the objective and of each constraint, on the same layouts.

        Returns:
            The new variables.
        """
        if self._needs_values and evaluate is None:
            raise InputError("evaluate: inner iterations need it; give it, or set them to 0")
        return self._update(theta, objective, constraints, step, evaluate)
