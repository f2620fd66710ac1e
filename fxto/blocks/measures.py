"""The measures of a cut solid, and the place that each integral of a form stands for."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import ufl
from ufl.algorithms import extract_type

from fxto.blocks.background import Background
from fxto.blocks.regions import as_region, cells_in, facets_in
from fxto.cutfem.symbols import Expr, Form, Place, Symbols
from fxto.errors import InputError
from fxto.mesh.subdomain import Facets

_FIRST_ID = 70_000  # of UFL's subdomains, and so clear of those that users give their own measures


class Kind(Enum):
    """What a measure integrates over, by the name that a `Space` has for it."""

    dx = auto()
    ds = auto()
    dgamma = auto()
    dS = auto()


@dataclass(frozen=True, eq=False)
class Where:
    """The place of some integrals: all of its kind, some local cells, or some boundary facets."""

    kind: Kind
    cells: np.ndarray | None = None  # (local cells,) bool
    facets: Facets | None = None


class Notation(Symbols):
    """The symbols of one degree on one mesh. UFL's subdomain number tells an integral's place."""

    _by_mesh: ClassVar[WeakValueDictionary[int, "Notation"]] = WeakValueDictionary()

    def __init__(self, background: Background, degree: int) -> None:
        super().__init__(background.mesh.cell_type, background.mesh.trim is not None, degree)
        self.background = background
        self.places: dict[int, Where] = {}
        self.forms: dict[Form, Any] = {}  # the kernels of those that were used last
        self._numbers: dict[Any, int] = {}
        self.dS_whole = self.dS_whole(self.number(Kind.dS, None))
        # Nanson's formula maps a facet's area vector from the reference cell. dx brings det J.
        self.area = self.coefficient("area", Place.NORMALS, self.dim)
        self._mapped_area = ufl.JacobianInverse(self._mesh).T * self.area
        self._by_mesh[self._mesh.ufl_id()] = self

    @classmethod
    def of(cls, mesh: Any) -> "Notation | None":
        """Find the notation that a UFL mesh belongs to."""
        return cls._by_mesh.get(mesh.ufl_id())

    def cell_space(self, *shape: int) -> Any:
        """Make the space of a field that is constant in each cell."""
        return self._space("DG", 0, *shape)

    def number(self, kind: Kind, where: Any) -> int:
        """Give the subdomain number of a place, which is the same for equal regions. Collective."""
        region = None if where is None else as_region(where, kind.name)
        if (kind, region) in self._numbers:
            return self._numbers[kind, region]
        mesh, subdomain, place = self.background.mesh, self.background.subdomain, Where(kind)
        if kind is Kind.ds:
            every = np.arange(len(mesh.boundary.cell))
            chosen = every if region is None else facets_in(mesh, region, kind.name)
            place = Where(kind, facets=subdomain.facets(mesh, chosen))
        elif region is not None:
            place = Where(kind, cells=cells_in(mesh, region, kind.name)[subdomain.cell_row])
        number = self._numbers[kind, region] = _FIRST_ID + len(self.places)
        self.places[number] = place
        return number

    def integral(self, integrand: Expr, kind: Kind, number: int) -> Form:
        """Weight an integrand for a place, and give it the normal that it has there."""
        with_normal = partial(_with_normal, integrand, self.across)
        if kind is Kind.dS:
            return integrand * self.dS_whole(number)
        if kind is Kind.ds:
            return self.w_facet * with_normal(self.n) * self.ds.measure(number)
        if kind is Kind.dgamma:
            size = ufl.sqrt(ufl.dot(self._mapped_area, self._mapped_area))
            integrand = size * with_normal(self._mapped_area / size)
        elif extract_type(integrand, ufl.FacetNormal):
            raise InputError("dx: the solid has no normal; use n only with ds, dgamma or dS")
        return self.w * integrand * self.dx.measure(number)


@dataclass(frozen=True)
class Measure:
    """`integrand * measure` is a form, and `measure(region)` is a part of the measure."""

    _notation: Notation = field(repr=False)
    _kind: Kind
    _where: Any = None

    def __call__(self, where: Any) -> "Measure":
        if self._kind is Kind.dS or self._where is not None:
            raise InputError(f"{self._kind.name}: takes no further region; remove it")
        self._notation.number(self._kind, where)  # a bad region is refused where it is given
        return replace(self, _where=where)

    def __rmul__(self, integrand: Expr) -> Form:
        integrand = ufl.as_ufl(integrand)
        if integrand.ufl_shape:
            raise InputError(
                f"{self._kind.name}: the integrand has the shape {integrand.ufl_shape}; make it a "
                "scalar, as with ufl.inner"
            )
        number = self._notation.number(self._kind, self._where)
        return self._notation.integral(integrand, self._kind, number)


def _with_normal(integrand: Expr, symbol: Expr, normal: Expr) -> Expr:
    if normal is symbol or not extract_type(integrand, ufl.FacetNormal):
        return integrand
    return ufl.replace(integrand, {symbol: normal})
