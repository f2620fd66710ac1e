"""All of the mechanics, in UFL. `docs/theory.md` states the same equations.

An integral over the solid part of a cell or facet is an ordinary one with a weight w, fitted to
the cut at fixed points. So the derivative of a form by w is its shape derivative.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import div, dot, grad, inner, jump, sym

from fxto.mesh.reference import reference
from fxto.micro.tensors import VOIGT_PAIRS

Expr = Any  # UFL has no static types
Form = Any


def voigt_index(dim: int) -> np.ndarray:
    """(dim, dim): the Voigt row of each tensor component."""
    index = np.empty((dim, dim), dtype=np.int64)
    for row, (i, j) in enumerate(VOIGT_PAIRS[dim]):
        index[i, j] = index[j, i] = row
    return index


@dataclass(frozen=True)
class SolidMeasure:
    """`integrand * measure` integrates over the solid alone."""

    weight: Expr
    measure: ufl.Measure

    def __rmul__(self, integrand: Expr) -> Form:
        return self.weight * integrand * self.measure


class Forms:
    """The symbols and weak forms for one cell type. Coefficients are fed by attribute name."""

    def __init__(self, cell_type: str, immersed: bool) -> None:
        self.reference = cell = reference(cell_type)
        self.dim = dim = cell.dim
        mesh = ufl.Mesh(basix.ufl.element("P", cell_type, 1, shape=(dim,)))

        def space(family: str, degree: int, shape: tuple[int, ...] | None = None) -> Any:
            element = basix.ufl.element(family, cell_type, degree, shape=shape)
            return ufl.FunctionSpace(mesh, element)

        def constant(*shape: int) -> Expr:
            return ufl.Coefficient(space("DG", 0, shape or None))

        self.vectors, self.scalars = space("P", 1, (dim,)), space("P", 1)
        self.x, self._across = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.u = ufl.Coefficient(self.vectors)  # displacement
        self.z = ufl.Coefficient(self.vectors)  # adjoint
        self.C = constant(
            len(VOIGT_PAIRS[dim]), len(VOIGT_PAIRS[dim])
        )  # stiffness, engineering shear
        self.h = constant()  # cell size
        self.body = constant(dim)  # force per volume
        self.traction = constant(dim)  # force per area
        self.pressure = constant()  # the part of that which stays normal to the surface
        self.held = constant(dim, dim)  # projector onto the components that a support holds
        self.prescribed = constant(dim)  # their values ū
        self.penalty = constant()  # Nitsche's γ E / h
        self.tau = ufl.Coefficient(space("P", 1, (2,)))  # see `moments`
        self.kappa = ufl.Coefficient(space("P", 1, (8,)))  # see `stress_moments`
        self.density = constant()

        rule = {"points": cell.points, "weights": cell.weights}
        element = basix.ufl.quadrature_element(cell_type, (), "custom", **rule)
        self.w = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
        self.dx = SolidMeasure(self.w, ufl.dx(mesh, metadata=_custom(**rule)))
        if immersed:  # the boundary runs through the cells, so it has weights at their points too
            self.n = constant(dim)
            self.w_facet = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
            self.ds = SolidMeasure(self.w_facet, self.dx.measure)
        else:  # FFCx has no quadrature element on facets, so a quadratic carries their weights
            self.n, self.w_facet = self._across, ufl.Coefficient(space("P", 2))
            on_facet = _custom(cell.facet.points, cell.facet.weights)
            self.ds = SolidMeasure(self.w_facet, ufl.ds(mesh, metadata=on_facet))
        self.dx_whole, self.dS_whole = ufl.dx(mesh, degree=3), ufl.dS(mesh, degree=2)

    def strain(self, u: Expr) -> Expr:
        return sym(grad(u))

    def stress(self, u: Expr) -> Expr:
        eps = self.strain(u)
        vector = self.C * ufl.as_vector(
            [eps[i, j] * (1 + (i != j)) for i, j in VOIGT_PAIRS[self.dim]]
        )
        return ufl.as_matrix([[vector[k] for k in row] for row in voigt_index(self.dim).tolist()])

    def elasticity(self, u: Expr, v: Expr) -> Form:
        return inner(self.stress(u), self.strain(v)) * self.dx

    def gradient_products(self, u: Expr, v: Expr) -> Form:
        """Its matrix holds ∫ ∂_i N_a ∂_j N_b, which times any C is that of `elasticity`."""
        return div(u) * div(v) * self.dx

    def moments(self, u: Expr) -> Form:
        """Its derivative by τ gives each unknown's ∫ N σ_vM² and ∫ N. In 2D σ_zz counts as 0."""
        sigma = self.stress(u)
        von_mises_squared = 1.5 * inner(sigma, sigma) - 0.5 * ufl.tr(sigma) ** 2
        return (self.tau[0] * von_mises_squared + self.tau[1]) * self.dx

    def stress_moments(self, u: Expr, plane_strain: bool) -> Form:
        """Its derivative by κ gives each unknown's ∫ N σ, as six Voigt components, its ∫ N,
        and its ∫ N σ_vM².

        In plane strain σ_zz is that of the nearest isotropic material.
        """
        sigma, C = self.stress(u), self.C
        full = {(i, j): sigma[i, j] for i, j in VOIGT_PAIRS[self.dim]}
        if plane_strain and self.dim == 2:
            full[2, 2] = C[0, 1] / ((C[0, 0] + C[1, 1]) / 2 + C[0, 1]) * ufl.tr(sigma)
        terms = [
            self.kappa[k] * full[pair] for k, pair in enumerate(VOIGT_PAIRS[3]) if pair in full
        ]
        square = sum((1.5 if i == j else 3) * part**2 for (i, j), part in full.items())
        square -= 0.5 * sum(part for (i, j), part in full.items() if i == j) ** 2
        return (sum(terms) + self.kappa[6] + self.kappa[7] * square) * self.dx

    def mass(self, u: Expr, v: Expr) -> Form:
        return self.density * inner(u, v) * self.dx

    def softening(self, u: Expr, v: Expr, w: Expr) -> Form:
        """What the stress of u takes from the stiffness between v and w, as scalars or vectors."""
        return -inner(dot(grad(v), self.stress(u)), grad(w)) * self.dx

    def following(self, v: Expr) -> Form:
        """What a pressure takes from the stiffness against v, by turning with its surface."""
        return -self.pressure * dot(v, div(v) * self.n - dot(self.n, grad(v))) * self.ds

    def body_load(self, v: Expr) -> Form:
        return dot(self.body, v) * self.dx

    def surface_load(self, v: Expr) -> Form:
        return dot(self.traction, v) * self.ds

    def reaction(self, u: Expr, sign: int = 1) -> Expr:
        """σ(u) n − γ u in the held components: with u = ū, the traction of a support."""
        return self.held * (sign * self.stress(u) * self.n - self.penalty * u)

    def nitsche(self, u: Expr, v: Expr, sign: int) -> Form:
        """`sign` is +1 for the symmetric form and −1 for the unsymmetric one."""
        flux = self.held * self.stress(u) * self.n
        return -(dot(flux, v) + dot(self.reaction(v, sign), u)) * self.ds

    def surface_products(self, u: Expr, v: Expr) -> Form:
        """For a vector u and a scalar v, ∫ N_a ∂_i N_b: with C, n and P, the flux in `nitsche`."""
        return v * div(u) * self.ds

    def surface_mass(self, u: Expr, v: Expr) -> Form:
        """For one component: with γ and P, the penalty in `nitsche`."""
        return u * v * self.ds

    def nitsche_load(self, v: Expr, sign: int) -> Form:
        return -dot(self.reaction(v, sign), self.prescribed) * self.ds

    def support_force(self, u: Expr, v: Expr) -> Form:
        """The work that the supports' traction does on v. For a rigid v it balances the loads'."""
        return dot(self.reaction(u) + self.penalty * self.prescribed, v) * self.ds

    def support_work(self, u: Expr) -> Form:
        """The work of the supports. With that of the loads it makes Ψ = ∫ σ:ε."""
        return self.support_force(u, self.prescribed)

    def ghost_penalty(self, u: Expr, v: Expr) -> Form:
        """For one component, and without its factor γ E."""
        du, dv = jump(grad(u), self._across), jump(grad(v), self._across)
        return ufl.avg(self.h) * du * dv * self.dS_whole

    def spring(self, u: Expr, v: Expr) -> Form:
        """For one component, and without its factor k E. Whole cells hold even a speck."""
        return u * v / self.h**2 * self.dx_whole


def _custom(points: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    rule = {"quadrature_points": points.tolist(), "quadrature_weights": weights.tolist()}
    return {"quadrature_rule": "custom", **rule}  # as lists, or older UFL warns about its hashing


@cache
def forms_for(cell_type: str, immersed: bool = False) -> Forms:
    return Forms(cell_type, immersed)
