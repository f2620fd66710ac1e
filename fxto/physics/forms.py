"""All of the mechanics, in UFL. `docs/theory.md` states the same equations."""

from functools import cache

import numpy as np
import ufl
from ufl import div, dot, grad, inner, sym

from fxto.cutfem.symbols import Expr, Form, Place, Symbols
from fxto.micro.tensors import VOIGT_PAIRS


def voigt_index(dim: int) -> np.ndarray:
    """(dim, dim): the Voigt row of each tensor component."""
    index = np.empty((dim, dim), dtype=np.int64)
    for row, (i, j) in enumerate(VOIGT_PAIRS[dim]):
        index[i, j] = index[j, i] = row
    return index


class Forms(Symbols):
    """The coefficients and weak forms of elasticity, for one cell type."""

    def __init__(
        self, cell_type: str, immersed: bool, degree: int, curved: bool, heated: bool, spins: bool
    ) -> None:
        """The last two add a thermal strain, and a force on the body that varies linearly."""
        super().__init__(cell_type, immersed, degree, curved)
        dim, rows, declare = self.dim, len(VOIGT_PAIRS[self.dim]), self.coefficient
        self.u = declare("u", Place.UNKNOWNS, dim)  # displacement
        self.z = declare("z", Place.UNKNOWNS, dim)  # adjoint
        self.tau = declare("tau", Place.UNKNOWNS, 2)  # see `moments`
        self.kappa = declare("kappa", Place.UNKNOWNS, 8)  # see `stress_moments`
        self.C = declare("C", Place.CELLS, rows, rows)  # stiffness, with engineering shear
        self.density = declare("density", Place.CELLS)
        self.body = declare("body", Place.CELLS, dim)  # force per volume
        self.traction = declare("traction", Place.FACETS, dim)  # force per area
        self.pressure = declare("pressure", Place.FACETS)  # its part that stays normal
        self.mean_normal = declare("mean_normal", Place.NORMALS, dim)
        self.held = declare("held", Place.FACETS, dim, dim)  # projector onto what a support holds
        self.prescribed = declare("prescribed", Place.FACETS, dim)  # its values ū
        self.penalty = declare("penalty", Place.FACETS)  # Nitsche's γ E / h
        self.heated, self.spins = heated, spins
        self.swelling = declare("swelling", Place.CELLS, rows)  # the strain of free expansion
        self.body_slope = declare("body_slope", Place.CELLS, dim, dim)  # of `body`, by the place

    def strain(self, u: Expr) -> Expr:
        return sym(grad(u))

    def hooke(self, u: Expr) -> Expr:
        """The part of the stress that is in proportion to u."""
        return self._tensor(self.C * self._voigt(self.strain(u)))

    def stress(self, u: Expr) -> Expr:
        """Net of the free expansion."""
        return self.hooke(u) - self.thermal_stress() if self.heated else self.hooke(u)

    def thermal_stress(self) -> Expr:
        """What it would take to strain the material as far as it expands."""
        return self._tensor(self.C * self.swelling)

    def _voigt(self, eps: Expr) -> Expr:
        return ufl.as_vector([eps[i, j] * (1 + (i != j)) for i, j in VOIGT_PAIRS[self.dim]])

    def _tensor(self, vector: Expr) -> Expr:
        return ufl.as_matrix([[vector[k] for k in row] for row in voigt_index(self.dim).tolist()])

    def elasticity(self, u: Expr, v: Expr) -> Form:
        return inner(self.hooke(u), self.strain(v)) * self.dx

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
            if self.heated:
                full[2, 2] -= C[2, 2] * (self.swelling[0] + self.swelling[1])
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
        return dot(self.body + self.body_slope * self.x if self.spins else self.body, v) * self.dx

    def thermal_load(self, v: Expr) -> Form:
        return inner(self.thermal_stress(), self.strain(v)) * self.dx

    def misfit(self, u: Expr) -> Form:
        """The work of the stress on the free expansion, which Ψ lacks of the loads' work."""
        return dot(self.C * self.swelling, self._voigt(self.strain(u)) - self.swelling) * self.dx

    def surface_load(self, v: Expr) -> Form:
        """On a curved facet, the pressure in the traction turns from its mean normal to its own."""
        turning = self.pressure * (self.mean_normal - self.n) if self.curved else ufl.zero(self.dim)
        return dot(self.traction + turning, v) * self.ds

    def reaction(self, u: Expr, sign: int = 1) -> Expr:
        """σ(u) n − γ u in the held components: with u = ū, the traction of a support."""
        return self.held * (sign * self.hooke(u) * self.n - self.penalty * u)

    def nitsche(self, u: Expr, v: Expr, sign: int) -> Form:
        """`sign` is +1 for the symmetric form and −1 for the unsymmetric one."""
        flux = self.held * self.hooke(u) * self.n
        return -(dot(flux, v) + dot(self.reaction(v, sign), u)) * self.ds

    def surface_products(self, u: Expr, v: Expr) -> Form:
        """For a vector u and a scalar v, ∫ N_a ∂_i N_b: with C, n and P, the flux in `nitsche`."""
        return v * div(u) * self.ds

    def surface_mass(self, u: Expr, v: Expr) -> Form:
        """For one component: with γ and P, the penalty in `nitsche`."""
        return u * v * self.ds

    def nitsche_load(self, v: Expr, sign: int) -> Form:
        load = dot(self.reaction(v, sign), self.prescribed)
        return -(load + dot(self._thermal_flux(), v) if self.heated else load) * self.ds

    def support_force(self, u: Expr, v: Expr) -> Form:
        """The work that the supports' traction does on v. For a rigid v it balances the loads'."""
        traction = self.reaction(u) + self.penalty * self.held * self.prescribed
        return dot(traction - self._thermal_flux() if self.heated else traction, v) * self.ds

    def _thermal_flux(self) -> Expr:
        return self.held * self.thermal_stress() * self.n

    def support_work(self, u: Expr) -> Form:
        """The work of the supports. With that of the loads it makes Ψ = ∫ σ:ε."""
        return self.support_force(u, self.prescribed)

    def spring(self, u: Expr, v: Expr) -> Form:
        """For one component, and without its factor k E. Whole cells hold even a speck."""
        return u * v / self.h**2 * self.dx_whole


def forms_for(
    cell_type: str,
    immersed: bool = False,
    degree: int = 1,
    curved: bool = False,
    heated: bool = False,
    spins: bool = False,
) -> Forms:
    return _forms(cell_type, immersed, degree, curved, heated, spins)


_forms = cache(Forms)
