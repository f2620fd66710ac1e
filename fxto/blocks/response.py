"""A number that a design has, with its gradient."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError


@dataclass(frozen=True, eq=False)
class Response:
    """Hold a number that a design has, with its gradient by the design variables.

    Responses combine with each other and with numbers by `+`, `-`, `*` and `/`, and take a number
    as a power. The gradient follows by the chain rule, so `volume / 0.4 - 1` is a constraint, and
    `sum(batch) / len(batch)` is a mean over layouts.

    Attributes:
        value: The number, which is the same on every rank.
        gradient: Its derivatives by this rank's variables.
    """

    value: float
    gradient: np.ndarray = field(repr=False)

    __array_ufunc__ = None  # so that NumPy's numbers leave their arithmetic with it to this class

    def __add__(self, other: "Response | float") -> "Response":
        value, gradient = _parts(other)
        return Response(self.value + value, self.gradient + gradient)

    def __mul__(self, other: "Response | float") -> "Response":
        value, gradient = _parts(other)
        return Response(self.value * value, self.gradient * value + self.value * gradient)

    def __pow__(self, power: float) -> "Response":
        if (self.value < 0 and power % 1) or (self.value == 0 and power < 1):
            raise InputError(
                f"a response of {self.value:g} has no gradient to the power of {power:g}; add a "
                "small positive number to it"
            )
        return Response(self.value**power, power * self.value ** (power - 1) * self.gradient)

    def __neg__(self) -> "Response":
        return self * -1

    def __sub__(self, other: "Response | float") -> "Response":
        return self + -other

    def __rsub__(self, other: float) -> "Response":
        return -self + other

    def __truediv__(self, other: "Response | float") -> "Response":
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> "Response":
        return self**-1 * other

    __radd__, __rmul__ = __add__, __mul__


def checked_variables(theta: Any, comm: MPI.Comm, size: int | None = None) -> np.ndarray:
    """Copy this rank's variables. If those of any rank are unfit, all raise. Collective."""
    theta = np.asarray(theta)
    fits = theta.ndim == 1 and theta.dtype.kind in "iuf" and size in (None, len(theta))
    if not comm.allreduce(fits, MPI.LAND):
        raise InputError(
            "the variables must be one array of real numbers, with this rank's share of them; "
            "begin with those of LevelSet.start"
        )
    if not comm.allreduce(bool(np.isfinite(theta).all()), MPI.LAND):
        raise InputError("some variables are not finite; check the function that made them")
    return theta.astype(float)


def checked_response(response: Any, comm: MPI.Comm, size: int, key: str) -> Response:
    """Refuse, on all ranks, what is not a finite response of `size` local variables. Collective."""
    fits = isinstance(response, Response) and np.shape(response.gradient) == (size,)
    if not comm.allreduce(fits, MPI.LAND):
        raise InputError(
            f"{key}: must be a Response with one derivative for each variable; get it from "
            "cut.differentiate, or make it with Response(value, gradient)"
        )
    if not np.isfinite(comm.allreduce(response.value + np.sum(response.gradient))):
        raise InputError(f"{key}: its value or gradient is not finite; check its definition")
    return response


def _parts(term: Response | float) -> tuple[float, Any]:
    return (term.value, term.gradient) if isinstance(term, Response) else (float(term), 0.0)
