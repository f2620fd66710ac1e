"""Responses that users write in UFL."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import ufl
from ufl.algorithms import extract_type
from ufl.classes import GeometricQuantity

from fxto.cutfem.symbols import Expr, Form, SolidMeasure
from fxto.errors import InputError
from fxto.physics.forms import Forms
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.base import Integral, StateResponse
from fxto.responses.mechanical import case_weights, on_cells, on_facets


@dataclass(frozen=True)
class Fields:
    """What a response is written with. Integrate with its `dx` and `ds`, not with UFL's."""

    u: Expr  # displacement
    strain: Expr
    stress: Expr
    x: Expr  # position
    n: Expr  # outward normal, on `ds`
    dx: SolidMeasure  # the solid, within `where` if the problem gives one
    ds: SolidMeasure  # the solid part of the mesh's boundary, likewise


def custom(
    function: Callable[[Fields], Form], model: Model, quantity: Quantity, key: str
) -> StateResponse:
    f = model.forms
    form = function(Fields(f.u, f.strain(f.u), f.stress(f.u), f.x, f.n, f.dx, f.ds))
    fault = InputError(
        f"{key}: the response '{function.__name__}' must return a number-valued integral, "
        "as in `integrand * fields.dx` or `integrand * fields.ds`"
    )
    if not isinstance(form, ufl.Form) or form.arguments() or form.empty():
        raise fault
    places = ((f.dx, on_cells), (f.ds, on_facets))
    patch = cache(lambda place: place(model, quantity, key)[0])
    integrals = []
    for integral in form.integrals():
        term = ufl.Form([integral])
        found = [
            place for over, place in places if any(c is over.weight for c in term.coefficients())
        ]
        if not found:
            raise fault
        if foreign := _foreign_symbol(term, f):
            raise InputError(
                f"{key}: the response '{function.__name__}' uses {foreign}; write it with its "
                "argument's fields, numbers and real `fem.Constant`s, and with `fields.x` for what "
                "varies in space"
            )
        integrals.append(Integral(f, term, patch(found[0])))
    return StateResponse(integrals, case_weights(model, quantity, key))


def _foreign_symbol(form: Form, forms: Forms) -> str | None:
    """What in a user's form fxto has no values for, if anything."""
    for coefficient in form.coefficients():
        if coefficient not in forms.inputs:
            return f"a function of its own ({coefficient}), which has no values on the cut cells"
    for constant in form.constants():
        if not hasattr(constant, "value") or np.iscomplexobj(constant.value):
            return "a constant without a real value"
    mesh = forms.vectors.ufl_domain()
    places = [ufl.domain.extract_unique_domain(q) for q in extract_type(form, GeometricQuantity)]
    if any(place != mesh for place in places):
        return "the coordinates, normal or cell size of another mesh"
    return None
