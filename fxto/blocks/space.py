"""The function space on a cut solid, with the symbols that forms are written in."""

import operator
from functools import reduce
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl

from fxto.blocks.measures import Kind, Measure, Notation
from fxto.errors import InputError

if TYPE_CHECKING:
    from fxto.blocks.level_set import LevelSet

# Degrees. The ghost penalty's derivatives of higher orders take minutes to compile.
_HIGHEST = {"triangle": 4, "tetrahedron": 2, "quadrilateral": 3, "hexahedron": 2}


class Space(ufl.FunctionSpace):
    """Define continuous Lagrange elements on the solid, with the measures to write forms in.

    It is a UFL function space: pass it to `ufl.TestFunction`, `ufl.TrialFunction`, and
    `ufl.Coefficient` for an unknown field. Forms are written once, and serve every `Cut` of the
    level set. The void has no unknowns, and two members that share a cell each have their own.

    A form may mix spaces of several shapes, but all must have the same degree. Cut cells integrate
    polynomials of twice that degree exactly. Impose Dirichlet conditions with Nitsche's method.

    Args:
        level_set: The `LevelSet` whose solid the space lives on.
        degree: The polynomial degree: up to 4 on triangles, 3 on quadrilaterals, and 2 in 3D.
        shape: The shape of the field's values: `()` for a scalar, `(2,)` for a vector in 2D.
    """

    _notation: Notation

    def __init__(self, level_set: "LevelSet", degree: int = 1, shape: tuple[int, ...] = ()) -> None:
        if not hasattr(level_set, "_notation"):
            raise InputError("Space: first give a LevelSet, as in Space(LevelSet(mesh), 1)")
        cell = level_set._background.mesh.cell_type
        if not (isinstance(degree, Integral) and 1 <= degree <= _HIGHEST[cell]):
            raise InputError(
                f"degree: is {degree!r}; on {cell} cells, give a whole number from 1 to "
                f"{_HIGHEST[cell]}"
            )
        if not (isinstance(shape, tuple) and all(isinstance(n, int) and n > 0 for n in shape)):
            raise InputError(f"shape: is {shape!r}; give a tuple, such as (2,) for a vector in 2D")
        self._notation = level_set._notation(int(degree))
        plain = self._notation.space(*shape)
        super().__init__(plain.ufl_domain(), plain.ufl_element())

    @property
    def dx(self) -> Any:
        """The measure of the solid. `dx(region)` is its part in a region's cells."""
        return Measure(self._notation, Kind.dx)

    @property
    def dgamma(self) -> Any:
        """The measure of the interface φ = 0. `dgamma(region)` is its part in a region's cells."""
        return Measure(self._notation, Kind.dgamma)

    @property
    def ds(self) -> Any:
        """The measure of the solid part of the mesh's boundary. `ds(region)` is some of it.

        Regions are those of a `LevelSet`, and select whole facets: a marker function by their
        vertices, and a box or a ball by their midpoints.
        """
        return Measure(self._notation, Kind.ds)

    @property
    def dS(self) -> Any:
        """The measure of the ghost facets: the whole interior facets of the cut cells."""
        return Measure(self._notation, Kind.dS)

    @property
    def x(self) -> Any:
        """The spatial coordinate."""
        return self._notation.x

    @property
    def n(self) -> Any:
        """The unit normal. On `ds` and `dgamma` it points out of the solid."""
        return self._notation.across

    @property
    def h(self) -> Any:
        """The cell's size: the side of the square, cube or right simplex of equal volume."""
        return self._notation.h

    def ghost_penalty(self, u: Any, v: Any) -> Any:
        """Write the form that keeps a matrix well conditioned, however little of a cell is solid.

        It sums h^(2k − 1) / k!² ∫ [∂ₙᵏu]·[∂ₙᵏv] dS over k from 1 to the degree, which vanishes for
        a smooth solution. Add about 0.01 times the material's modulus of it to a weak form.

        Args:
            u: The trial function, or the unknown field.
            v: The test function, of the same shape.

        Returns:
            A UFL form.
        """
        if u.ufl_shape != v.ufl_shape:
            raise InputError("ghost_penalty: u and v differ in shape; take both from one space")
        pairs = [(u[i], v[i]) if i else (u, v) for i in np.ndindex(u.ufl_shape)]
        return reduce(operator.add, (self._notation.ghost_penalty(*pair) for pair in pairs))
