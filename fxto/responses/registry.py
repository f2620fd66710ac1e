"""The responses by name."""

from collections.abc import Callable
from functools import partial

from fxto.errors import InputError
from fxto.physics.forms import Form
from fxto.physics.model import Model
from fxto.problem.base import suggest
from fxto.problem.goals import FAILURE, Quantity
from fxto.problem.problem import Problem
from fxto.responses import failure, geometric, mechanical, modal, peak, stress
from fxto.responses.base import Response
from fxto.responses.bulk import Bulk
from fxto.responses.custom import Fields, custom
from fxto.responses.overhang import Overhang

Builder = Callable[[Model, Quantity, str], Response]
OPTIONS = ("where", "direction", "exponent", "case", "phase")

# Each name has its builder, and the options of a quantity that it reads.
_BUILT_IN: dict[str, tuple[Builder, tuple[str, ...]]] = {
    "strain_energy": (mechanical.strain_energy, ("case",)),
    "displacement": (mechanical.displacement, ("where", "direction", "case")),
    "stress": (stress.aggregated_stress, ("where", "exponent", "case")),
    "volume": (geometric.Volume, ()),
    "mass": (geometric.Mass, ()),
    "perimeter": (geometric.Perimeter, ()),
    "regularization": (geometric.Regularization, ()),
    "bolt_penalty": (geometric.BoltPenalty, ()),
}
# These names came later, so a user's response that already has one takes its place.
RESPONSES: dict[str, tuple[Builder, tuple[str, ...]]] = _BUILT_IN | {
    "compliance": (mechanical.compliance, ("case",)),
    "peak_stress": (peak.peak_stress, ("where", "exponent", "case", "phase")),
    FAILURE: (failure.failure_probability, ("where", "case")),
    "buckling": (modal.buckling, ("exponent", "case")),
    "frequency": (modal.frequency, ("exponent", "case")),
    "overhang_penalty": (Overhang, ()),
    "max_thickness_penalty": (Bulk, ()),
}


def response(function: Callable[[Fields], Form]) -> Callable[[Fields], Form]:
    """Decorator: make a UFL functional a response, under the function's name."""
    name = function.__name__.lower()
    if name in _BUILT_IN:
        raise InputError(f"'{name}' is a built-in response; give the function another name")
    RESPONSES[name] = (partial(custom, function), ("where", "case"))
    return function


def build_response(model: Model, quantity: Quantity, key: str) -> Response:
    return RESPONSES[quantity.response or ""][0](model, quantity, key)


def takes_case(name: str) -> bool:
    """Whether the response of that name differs between load cases."""
    return name in RESPONSES and "case" in RESPONSES[name][1]


def is_of_shape(name: str | None) -> bool:
    """Whether the response of that name needs no solve."""
    return not takes_case(name or "")


def check_response(problem: Problem, quantity: Quantity, key: str) -> None:
    """Refuse an unknown name, and options that the response would ignore."""
    name = quantity.response or ""
    if name not in RESPONSES:
        raise InputError(
            f"{key}: unknown response '{name}'; {suggest(name, RESPONSES)} "
            "(a response of your own needs --responses FILE.py)"
        )
    builder, options = RESPONSES[name]
    if builder is failure.failure_probability:
        failure.check_goal(problem, quantity, key)
    for option in OPTIONS:
        if getattr(quantity, option) is not None and option not in options:
            raise InputError(f"{key}.{option}: the response '{name}' has no such option; remove it")
