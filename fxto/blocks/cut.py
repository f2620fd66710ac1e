"""One design: the solid, and all that is computed on it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from fxto.blocks import output
from fxto.blocks.assembly import width_of
from fxto.blocks.background import Background
from fxto.blocks.equation import Equation, total_gradient
from fxto.blocks.fields import Fields, degree_of
from fxto.blocks.integrals import Integrals, integrals_of
from fxto.blocks.linear import as_matrix, as_vector
from fxto.blocks.random_field import RandomField
from fxto.blocks.regions import at_points
from fxto.blocks.response import Response
from fxto.blocks.space import Space
from fxto.cutfem.cut import cut_mesh
from fxto.cutfem.interface import truncated_distance
from fxto.cutfem.nested_cut import cut_nested
from fxto.cutfem.smooth import subdivided
from fxto.design.parametrization import Parametrization, Variables
from fxto.errors import InputError
from fxto.runtime.collective import on_root


class Cut:
    """Assemble, solve and differentiate forms on the solid of one design.

    Get one from `LevelSet.cut`. Each design has its own unknowns, so the cut holds the values of
    the fields: a `ufl.Coefficient` of a `Space` gets them from `solve` or `assign`.
    """

    def __init__(self, background: Background, mapping: Parametrization, theta: np.ndarray) -> None:
        self._background, self._map, self._variables = background, mapping, Variables(theta)
        self._comm, subcells = background.subdomain.comm, background.subcells
        self._phi = mapping.level_set(self._variables)
        smooth = subdivided(subcells, background.subdomain.halo.extend(self._phi), fit=False)
        self._fields = Fields(cut_nested(subcells, smooth))
        self._solved: dict[Any, Equation] = {}  # by field, in the order of the solves

    def assemble(self, form: Any) -> Any:
        """Assemble a form over the solid.

        Args:
            form: A UFL form that is written with the measures of a `Space`.

        Returns:
            A float for a functional, summed over all ranks; a `PETSc.Vec` for a linear form; and
            a `PETSc.Mat` for a bilinear one. Their numbering holds for this cut alone.
        """
        integrals = self._integrals(form, "assemble", (0, 1, 2), "at most two arguments")
        assembler = self._fields.assembler(integrals.notation.degree)
        data, widths = self._fields.data(integrals), [width_of(it) for it in form.arguments()]
        if not widths:
            return assembler.scalar(integrals, data)
        if len(widths) == 1:
            return as_vector(assembler.vector(integrals, data, widths[0]), self._comm)
        rows = assembler.rows(integrals, data)
        return as_matrix(rows, assembler.space.owned, (widths[0], widths[1]), self._comm)

    def solve(
        self, equation: Any, u: Any, *, petsc_options: Mapping[str, Any] | None = None
    ) -> None:
        """Solve an equation for a field, and remember it for the adjoint.

        A nonlinear equation is solved by Newton's method, from the values that `u` has on this cut,
        or from zero. An island that nothing loads keeps u = 0, and needs no boundary condition.

        Args:
            equation: A residual F(u; v), which is to vanish for all test functions v; or `a == L`.
            u: The unknown, a `ufl.Coefficient` of the test function's `Space`.
            petsc_options: Options for the KSP, such as `{"ksp_type": "cg", "pc_type": "gamg"}`.
                Without a `pc_type`, the matrix is factorized.

        Raises:
            RunError: If the solve fails, as when a loaded body has come loose.
        """
        self._check_field(u, "solve")
        mend = "a residual with one test function, or `a == L`"
        residual = self._integrals(_residual(equation, u), "solve", (1,), mend)
        if u not in residual.fields or residual.form.arguments()[0].ufl_shape != u.ufl_shape:
            raise InputError(
                "solve: the field must occur in the form, with its test function's space"
            )
        self._solved.pop(u, None)
        solved = Equation(self._fields, residual, u, petsc_options or {})
        solved.solve()
        self._solved[u] = solved

    def assign(self, u: Any, values: PETSc.Vec | Callable[[np.ndarray], np.ndarray]) -> None:
        """Give a field values of your own. `differentiate` holds them fixed.

        Args:
            u: A `ufl.Coefficient` of a `Space`.
            values: A `PETSc.Vec` in the numbering of `assemble`, or a function of points x (3, n)
                to interpolate, as in DOLFINx.
        """
        self._check_field(u, "assign")
        space, width = self._fields.assembler(degree_of(u)).space, width_of(u)
        if isinstance(values, PETSc.Vec):
            found = values.array_r
        elif callable(values):
            points = space.points[: space.owned]
            found = at_points(values, points, "assign", float, width * bool(u.ufl_shape)).T
        else:
            raise InputError("assign: give a PETSc.Vec, or a function of the points x (3, n)")
        if self._comm.allreduce(found.size != space.owned * width, MPI.LOR):
            raise InputError("assign: the vector has another size; assemble it on this same cut")
        self._solved.pop(u, None)
        self._fields.set(u, found.reshape(-1, width))

    def differentiate(self, functional: Any) -> Response:
        """Compute a functional and its exact gradient by the design variables.

        Each field in it that came from `solve` costs one adjoint solve, and so does each field that
        those depend on. Call it before you draw the next layout.

        The gradient is that of the discrete problem. The value jumps a little where the interface
        enters a new cell, since that changes the unknowns and the ghost facets.

        Args:
            functional: A UFL form without a test function.

        Returns:
            The value, with this rank's share of the gradient.
        """
        form = self._integrals(functional, "differentiate", (0,), "no test or trial function")
        value = self.assemble(functional)
        by_phi = total_gradient(self._fields, form, list(self._solved.values()))
        return self._response(value, by_phi)

    def regularization(self) -> Response:
        """Measure how far φ is from the signed distance to the interface, as the paper does.

        Add about 0.5 times this to an objective of size 1. It keeps φ steep at the interface and
        away from zero elsewhere, so that no specks of solid stay behind in the void.

        Returns:
            The value, which is free of units. Its gradient takes the distance as fixed, so leave
            this term out of `check_gradient`.
        """
        subdomain = self._background.subdomain
        phi = subdomain.halo.extend(self._phi)
        gap = phi - truncated_distance(subdomain, cut_mesh(subdomain, phi))
        return self._response(*self._background.regularizer(gap))

    def to_dolfinx(self, field: Any = None) -> Any:
        """Give the level set or a field as a `dolfinx.fem.Function` on the whole mesh.

        The mesh is the one that you gave to `LevelSet`, or else a new one. A field keeps its
        degree, extends to the whole of each cut cell, and falls to zero in the next. Where two
        members are less than two cells apart, it has their mean at the nodes between them. Every
        rank gathers the whole field.

        Args:
            field: A field that has values on this cut, or a `RandomField`. Leave it out to get φ.
        """
        if field is None:
            return output.level_set_function(self._background, self._phi)
        self._check_field(field, "to_dolfinx", RandomField)
        return output.field_function(self._background, self._fields, field)

    def to_pyvista(self, **fields: Any) -> Any:
        """Give the solid as a PyVista mesh of triangles or tetrahedra, whole on every rank.

        Args:
            **fields: The fields to attach, by name. A `RandomField` becomes cell data.
        """
        for name, field in fields.items():
            self._check_field(field, name, RandomField)
        return output.solid_mesh(self._background, self._fields, fields)

    def save(self, path: str | Path, /, **fields: Any) -> None:
        """Write the mesh of `to_pyvista` to one file, for ParaView.

        Args:
            path: A name that ends in .vtu.
            **fields: The fields to attach, by name.
        """
        if Path(path).suffix != ".vtu":
            raise InputError(f"{path}: only .vtu can be written; for others, use to_pyvista")
        solid = self.to_pyvista(**fields)
        on_root(self._comm, lambda: output.write(solid, Path(path)))

    def _response(self, value: float, by_phi: np.ndarray) -> Response:
        return Response(float(value), self._map.pull_back(self._variables, by_phi[None])[0])

    def _integrals(self, form: Any, key: str, arities: tuple[int, ...], mend: str) -> Integrals:
        integrals = integrals_of(form, self._background, key)
        if (count := len(form.arguments())) not in arities:
            raise InputError(f"{key}: the form has {count} test or trial functions; give {mend}")
        return integrals

    def _check_field(self, field: Any, key: str, *also: type) -> None:
        owner: Any = field.ufl_function_space() if type(field) is ufl.Coefficient else field
        if isinstance(field, Space) or not issubclass(type(owner), (Space, *also)):
            raise InputError(f"{key}: needs a field; make it with ufl.Coefficient(V) from a Space")
        if owner._notation.background is not self._background:
            raise InputError(f"{key}: the field belongs to another LevelSet; use a cut of that one")


def _residual(equation: Any, u: Any) -> Any:
    """F, from itself, from F == 0 or from a == L."""
    if not isinstance(equation, ufl.equation.Equation):
        return equation
    left, right = equation.lhs, equation.rhs
    if len(arguments := left.arguments()) == 2 and arguments[1].ufl_shape == u.ufl_shape:
        left = ufl.replace(left, {arguments[1]: u})
    return left - right if isinstance(right, ufl.Form) else left
