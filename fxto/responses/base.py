"""What responses are built from, and the two kinds there are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from fxto.cutfem.cut import Cut
from fxto.cutfem.interface import truncated_distance
from fxto.cutfem.kernels import Kernel
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Patch
from fxto.cutfem.symbols import Form
from fxto.mesh.subdomain import Subdomain
from fxto.physics.forms import Forms
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.responses.doubt import Doubt


@dataclass(frozen=True)
class Shape:
    """One design on this rank: its cut, and what is derived from that when first needed.

    A trial near another shape is given that one's target, which its gradient took as constant.
    """

    model: Model
    cut: Cut
    given_target: np.ndarray | None = None
    core: "Shape | None" = None  # with a least thickness: what the loop analyses in its place
    follows: np.ndarray | bool = True  # (owned nodes,): where the core's φ moves with this one's
    # The smooth solid, for first-order elements. It is analysed and weighed in place of the facets.
    smooth: NestedCut | None = None

    @property
    def solid(self) -> Cut | NestedCut:
        return self.smooth or self.cut

    @property
    def analysed(self) -> "Shape":
        return self.core or self

    @property
    def subdomain(self) -> Subdomain:
        return self.model.subdomain

    @cached_property
    def system(self) -> System:
        return System(self.model, self.solid)

    @cached_property
    def target(self) -> np.ndarray:
        """The signed distance, towards which the regularization pulls φ."""
        given = self.given_target
        return truncated_distance(self.subdomain, self.cut) if given is None else given


class ShapeResponse(ABC):
    """A response that needs no solve. The objective counts it in multiples of `unit`."""

    unit = 1.0
    scale: float | None = None  # the range of its values, if that is the same for every design

    @abstractmethod
    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        """The value, and its derivative by φ at the owned nodes. Collective."""

    def value(self, shape: Shape) -> float:
        """The value alone. Collective."""
        return self.evaluate(shape)[0]


class Integral:
    """A functional of u over one kind of patch, with its derivatives by u and by the weights."""

    def __init__(self, forms: Forms, form: Form, patch: Callable[[System], Patch]) -> None:
        weights = (forms.w, forms.w_facet)
        (weight,) = (c for c in form.coefficients() if any(c is w for w in weights))
        self.patch = patch
        self.value = Kernel(forms, form)
        self.by_weight = Kernel(forms, ufl.derivative(form, weight))
        moves = any(c is forms.u for c in form.coefficients())
        self.by_displacement = Kernel(forms, ufl.derivative(form, forms.u)) if moves else None


@dataclass(frozen=True)
class Extremum:
    """The extreme value for one sample, and a smooth aggregate that blends those close to it."""

    value: float
    smooth: float
    gradient: np.ndarray | None  # of the aggregate, by φ at the owned nodes
    doubts: tuple[Doubt, ...] = ()
    local: np.ndarray | None = None  # (owned nodes,): the peak in the cells around each


Extreme = Callable[[Any, list[Any], bool], Extremum]
"""From the analysis, one sample's states, and whether the gradient is wanted. Collective."""
Emphasis = Mapping[Extreme, np.ndarray]
"""For some peaks: a factor on the stress at each owned node."""


@dataclass(frozen=True)
class StateResponse:
    """(Σ over load cases of weight · Σ integrals)^(1/power). It needs an adjoint solve.

    The objective counts it relative to its value on the start design.
    """

    integrals: Sequence[Integral]
    weights: np.ndarray  # (cases,)
    power: float = 1.0
    scale: float | None = None  # as for a ShapeResponse
    self_adjoint: bool = False  # its derivative by u is the load vector
    is_work: bool = False  # it has the work of the traction, of which the joints' forces give some
    # The largest error of a solve that will do, unless it is self-adjoint and so right to its
    # square. A displacement is right to even less on a soft member that holds little energy.
    accuracy: float = 1e-5
    refined_side: int = 0  # +1 or −1, if finer cells can only raise it or only lower it
    never_negative: bool = False  # an energy: below zero, the solve has failed
    # For integrals with a coefficient that depends on the solution, such as the stress's τ: it is
    # given the solved data of a batch, and adds that coefficient. Its result scales the value.
    prepare: Callable[[Patch, list[dict[str, Any]]], float] = lambda patch, states: 1.0
    # For the most extreme of many values, such as a peak or a lowest mode. It takes the place
    # of the integrals.
    extreme: "Extreme | None" = None
    # If it is a Weibull stress, which users see as the probability 1 − exp(−value^modulus).
    modulus: float | None = None
    # The loop gives up so many percent of its objective for one percent less strain energy.
    stiffening: float = 0.0

    def as_shown(self, values: np.ndarray) -> np.ndarray:
        if self.modulus is None:
            return values
        return -np.expm1(-(np.minimum(values, 700 ** (1 / self.modulus)) ** self.modulus))

    def as_computed(self, shown: float) -> float:
        """Invert `as_shown`."""
        if self.modulus is None:
            return shown
        return float((-np.log1p(-min(shown, 1 - 1e-16))) ** (1 / self.modulus))


Response = ShapeResponse | StateResponse
