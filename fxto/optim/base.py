"""What every optimizer is given, and what it keeps between steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

Evaluate = Callable[[np.ndarray], np.ndarray]
"""The values of the functions at another point, on the same samples."""


@dataclass(frozen=True)
class Functions:
    """The objective, then the constraints g ≤ 0, at one point."""

    values: np.ndarray  # (1 + constraints,)
    gradients: np.ndarray  # (1 + constraints, local variables)


@dataclass
class Memory:
    """State that outlives a step, so that a checkpoint can hold it."""

    local: dict[str, np.ndarray] = field(default_factory=dict)  # one entry per local variable
    shared: dict[str, np.ndarray] = field(default_factory=dict)  # the same on all ranks


class Optimizer(Protocol):
    def update(
        self, x: np.ndarray, functions: Functions, step: float, evaluate: Evaluate
    ) -> np.ndarray:
        """The next point. `step` is a learning rate or move limit, in units of x."""
