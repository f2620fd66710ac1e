"""A user's form, checked and split into one kernel for each place. It serves every cut."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import GeometricQuantity

from fxto.blocks.measures import Kind, Notation, Where
from fxto.blocks.random_field import RandomField
from fxto.blocks.space import Space
from fxto.cutfem.kernels import Kernel
from fxto.cutfem.symbols import Expr, Form, Input, Place
from fxto.errors import InputError

_KEPT = 100  # forms, whose kernels stay loaded


class Integrals:
    """The kernels of a form and of its derivatives, each compiled on first use."""

    def __init__(self, notation: Notation, form: Form) -> None:
        self.notation, self.form = notation, form
        self.fields = [it for it in form.coefficients() if _is_field(it, notation)]
        for it in self.fields:
            place = Place.CELLS if isinstance(it, RandomField) else Place.UNKNOWNS
            notation.inputs[it] = Input(name_of(it), place)
        by_place: dict[Where, list[Any]] = {}
        for integral in form.integrals():
            by_place.setdefault(notation.places[integral.subdomain_id()], []).append(integral)
        self.kernels = {at: Kernel(notation, ufl.Form(some)) for at, some in by_place.items()}
        self._derivatives: dict[Expr, Integrals] = {}

    def derivative(self, field: Expr) -> "Integrals":
        """Differentiate by a field, which adds an argument."""
        if field not in self._derivatives:
            number = len(self.form.arguments())
            direction = ufl.Argument(field.ufl_function_space(), number)
            form = expand_derivatives(ufl.derivative(self.form, field, direction))
            self._derivatives[field] = Integrals(self.notation, form)
        return self._derivatives[field]

    @cached_property
    def with_adjoint(self) -> tuple[Expr, "Integrals"]:
        """A new field z, and the functional that has it in place of the test function."""
        (test,) = self.form.arguments()
        adjoint = ufl.Coefficient(test.ufl_function_space())
        return adjoint, Integrals(self.notation, ufl.replace(self.form, {test: adjoint}))

    @cached_property
    def by_shape(self) -> dict[Where, list[Kernel]]:
        """The derivatives of a functional by all that moves with the level set."""
        f = self.notation
        moving = {Kind.dx: [f.w], Kind.ds: [f.w_facet], Kind.dgamma: [f.w, f.area]}
        return {
            at: [Kernel(f, ufl.derivative(kernel.form, it)) for it in moving[at.kind]]
            for at, kernel in self.kernels.items()
            if at.kind in moving
        }


def integrals_of(form: Form, background: Any, key: str) -> Integrals:
    """Check a form, or find it among those that were used before."""
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(f"{key}: needs a form that is not zero, such as `integrand * V.dx`")
    notations = [Notation.of(integral.ufl_domain()) for integral in form.integrals()]
    notation = notations[0]
    if notation is None or any(it.subdomain_id() not in notation.places for it in form.integrals()):
        raise InputError(
            f"{key}: the form has one of UFL's own measures, or those of several spaces' degrees; "
            "use dx, dgamma, ds and dS of one Space"
        )
    if notation.background is not background:
        raise InputError(f"{key}: the form belongs to another LevelSet; use a cut of that one")
    if (found := notation.forms.pop(form, None)) is None:
        if foreign := _foreign_symbol(form, notation):
            raise InputError(
                f"{key}: the form uses {foreign}; write it with fields, test functions, x, n and h "
                "of Spaces of one degree, with numbers, and with real `fem.Constant`s"
            )
        found = Integrals(notation, form)
    notation.forms[form] = found
    if len(notation.forms) > _KEPT:
        del notation.forms[next(iter(notation.forms))]
    return found


def name_of(field: Expr) -> str:
    """The name under which kernels ask for a field's values."""
    return f"field {field.count()}"


def _is_field(coefficient: Expr, notation: Notation) -> bool:
    if isinstance(coefficient, RandomField):
        return coefficient._notation is notation
    space = coefficient.ufl_function_space()
    return isinstance(space, Space) and space._notation is notation


def _foreign_symbol(form: Form, notation: Notation) -> str | None:
    """What in a form a cut has no values for, if anything."""
    mesh = notation.scalars.ufl_domain()
    if any(integral.ufl_domain() != mesh for integral in form.integrals()):
        return "measures of several degrees or level sets"
    if not all(it in notation.inputs or _is_field(it, notation) for it in form.coefficients()):
        return "a function of another space"
    if not all(_is_field(it, notation) for it in form.arguments()):
        return "a test or trial function of another space"
    if not all(hasattr(it, "value") and np.isrealobj(it.value) for it in form.constants()):
        return "a constant without a real value"
    places = [ufl.domain.extract_unique_domain(q) for q in extract_type(form, GeometricQuantity)]
    if any(place != mesh for place in places):
        return "the coordinates, normal or cell size of another mesh"
    return None
