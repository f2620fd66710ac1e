"""The UFL symbols that any weak form on a cut solid is written with.

An integral over the solid part of a cell or facet is an ordinary one with a weight w, fitted to
the cut at fixed points. So the derivative of a form by w is its shape derivative.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl

from fxto.mesh.reference import reference
from fxto.mesh.shape_functions import variant

Expr = Any  # UFL has no static types
Form = Any


class Place(Enum):
    """Where a coefficient has its values. Callers give the first three, and the cut the others."""

    UNKNOWNS = auto()
    CELLS = auto()
    FACETS = auto()
    WEIGHTS = auto()
    FACET_WEIGHTS = auto()
    NORMALS = auto()
    CELL_SIZES = auto()


class Input(NamedTuple):
    """A coefficient, as a kernel asks for it."""

    name: str
    place: Place


@dataclass(frozen=True)
class SolidMeasure:
    """`integrand * measure` integrates over the solid alone."""

    weight: Expr
    measure: ufl.Measure

    def __rmul__(self, integrand: Expr) -> Form:
        return self.weight * integrand * self.measure


class Symbols:
    """Spaces, measures and coefficients for one cell type."""

    def __init__(
        self, cell_type: str, immersed: bool, degree: int = 1, curved: bool = False
    ) -> None:
        """The boundary of an `immersed` mesh runs through its cells.

        `curved` cells are shaped by all of their nodes, and others by their vertices.
        """
        self.reference = cell = reference(cell_type, degree)
        self.dim, self.degree, self.curved = cell.dim, degree, curved
        self.inputs: dict[Expr, Input] = {}
        dim = cell.dim
        self._mesh = mesh = ufl.Mesh(
            basix.ufl.element("P", cell_type, degree if curved else 1, shape=(dim,))
        )
        self.vectors, self.scalars = self.space(dim), self.space()
        self.x, self.across = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.h = self.coefficient("h", Place.CELL_SIZES)

        rule = {"points": cell.points, "weights": cell.weights}
        element = basix.ufl.quadrature_element(cell_type, (), "custom", **rule)
        at_points = ufl.FunctionSpace(mesh, element)
        self.w = self._declared("w", Place.WEIGHTS, at_points)
        self.dx = SolidMeasure(self.w, ufl.dx(mesh, metadata=_custom(**rule)))
        if immersed:  # the boundary has weights at the cells' points too
            self.n = self.coefficient("n", Place.NORMALS, dim)
            self.w_facet = self._declared("w_facet", Place.FACET_WEIGHTS, at_points)
            self.ds = SolidMeasure(self.w_facet, self.dx.measure)
        else:  # FFCx has no quadrature element on facets, so a polynomial carries their weights
            self.n = self.across
            self.w_facet = self._declared(
                "w_facet", Place.FACET_WEIGHTS, self._space("P", 2 * degree)
            )
            on_facet = _custom(cell.facet.points, cell.facet.weights)
            self.ds = SolidMeasure(self.w_facet, ufl.ds(mesh, metadata=on_facet))
        self.dx_whole = ufl.dx(mesh, degree=2 * degree + 1)
        self.dS_whole = ufl.dS(mesh, degree=2 * degree)

    def coefficient(self, name: str, place: Place, *shape: int) -> Expr:
        """Declare a coefficient. Unless it lives at the unknowns, it is constant in each cell."""
        space = self.space(*shape) if place is Place.UNKNOWNS else self._space("DG", 0, *shape)
        return self._declared(name, place, space)

    def space(self, *shape: int) -> Any:
        """Make the space of a field that lives at the unknowns."""
        return self._space("P", self.degree, *shape, lagrange_variant=variant(self.degree))

    def ghost_penalty(self, u: Expr, v: Expr) -> Form:
        """Penalize the jump of each normal derivative k by h^(2k − 1)/k!², for one component."""
        n, h = self.across("+"), ufl.avg(self.h)
        du, dv = ufl.jump(ufl.grad(u), self.across), ufl.jump(ufl.grad(v), self.across)
        integrand = h * du * dv
        for k in range(2, self.degree + 1):
            du, dv = (_normal_jump(it, n, k) for it in (u, v))
            integrand += h ** (2 * k - 1) / math.factorial(k) ** 2 * du * dv
        return integrand * self.dS_whole

    def _declared(self, name: str, place: Place, space: Any) -> Expr:
        coefficient = ufl.Coefficient(space)
        self.inputs[coefficient] = Input(name, place)
        return coefficient

    def _space(self, family: str, degree: int, *shape: int, **options: Any) -> Any:
        name = self.reference.name
        element = basix.ufl.element(family, name, degree, shape=shape or None, **options)
        return ufl.FunctionSpace(self._mesh, element)


def _normal_jump(u: Expr, n: Expr, order: int) -> Expr:
    """The jump across a facet of a derivative of u along n."""
    for _ in range(order):
        u = ufl.grad(u)
    u = ufl.jump(u)
    for _ in range(order):
        u = ufl.dot(u, n)
    return u


def _custom(points: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    rule = {"quadrature_points": points.tolist(), "quadrature_weights": weights.tolist()}
    return {"quadrature_rule": "custom", **rule}  # as lists, or older UFL warns about its hashing
