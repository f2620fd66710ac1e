"""The tables that describe the structure: mesh, regions, supports, loads, parts, design."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fxto.problem import limits
from fxto.problem.base import (
    AnyCase,
    Axis,
    Count,
    Direction,
    FilePath,
    Integer,
    Interval,
    KeyedError,
    NonNegative,
    Number,
    OneOrMore,
    Poisson,
    Positive,
    Table,
    Vector,
)


class Mesh(Table):
    """A grid on a box from the origin, a mesh file, or a CAD file with a `grid` or a `size`."""

    box: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    cells: tuple[Count, ...] | None = None
    shape: Annotated[Literal["box", "simplex"], AnyCase] = "box"
    file: FilePath | None = None
    size: Positive | None = None
    grid: Positive | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _not_from_dolfinx(cls, value: Any) -> Any:
        if hasattr(value, "topology"):
            raise ValueError("is a DOLFINx mesh; give fxto.from_dolfinx(mesh, *tags)")
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.box is None) == (self.file is None):
            raise ValueError("give either `box` and `cells`, or `file`")
        if self.box is None:
            if self.cells is not None or self.shape != "box":
                key = "cells" if self.cells is not None else "shape"
                raise KeyedError(key, "goes with `box`; for a file, remove it and give `grid`")
            if self.size is not None and self.grid is not None:
                raise KeyedError("size", "gives tetrahedra, and `grid` a grid; remove one of them")
            return self
        for key in ("size", "grid", "parameters"):
            if getattr(self, key):
                raise KeyedError(key, "goes with `file`; remove it")
        if self.cells is None or len(self.cells) != len(self.box):
            raise KeyedError("cells", f"give {len(self.box)} counts, one for each side of `box`")
        total = math.prod(self.cells)
        total *= math.factorial(len(self.cells)) if self.shape == "simplex" else 1
        if total > limits.MAX_CELLS:
            raise KeyedError(
                "cells", f"{total:,} cells exceed the limit of {limits.MAX_CELLS:,}; use fewer"
            )
        return self


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


class Region(Table):
    """A group, CAD faces, a box (x, y, z), a point, sphere or cylinder (center), or a union.

    With a `thickness`, a surface stands for all that lies within that distance of it. In Python,
    a function that marks points x (3, n), as in DOLFINx, is a region too.
    """

    group: str | None = None
    faces: Annotated[tuple[Count, ...], BeforeValidator(_listed), Field(min_length=1)] | None = None
    thickness: Positive | None = None
    x: Interval | None = None
    y: Interval | None = None
    z: Interval | None = None
    center: Vector | None = None
    radius: Positive | None = None
    axis: Direction | None = None
    length: Positive | None = None
    union: Annotated[tuple["Region", ...], Field(min_length=1)] | None = None
    marker: Callable[[Any], Any] | None = Field(default=None, exclude=True)

    def members(self, key: str) -> list[tuple[str, "Region"]]:
        """The simple regions that make this one up, each with its key."""
        if self.union is None:
            return [(key, self)]
        return [m for i, region in enumerate(self.union) for m in region.members(f"{key}.{i}")]

    @model_validator(mode="before")
    @classmethod
    def _from_name_or_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            if any(isinstance(item, int | float) for item in value):
                raise ValueError(
                    "is a list of numbers; write { faces = [...] } or { center = [...] }"
                )
            return {"union": value}
        if callable(value):
            return {"marker": value}
        is_tag = isinstance(value, Integral) and not isinstance(value, bool)
        return {"group": str(value)} if is_tag or isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        box = any((self.x, self.y, self.z))
        ball = any((self.center, self.radius, self.axis, self.length))
        others = self.group, self.faces, self.union, self.marker
        if sum(k is not None for k in others) + box + ball != 1:
            raise ValueError("give one of: a group name; faces; x, y, z; or center and radius")
        if ball and (self.center is None or (self.axis and self.radius is None)):
            raise ValueError("a sphere or cylinder needs both `center` and `radius`")
        if self.length is not None and self.axis is None:
            raise KeyedError("length", "belongs to a cylinder; add `axis`")
        if self.thickness is not None and self.group is None and self.faces is None:
            raise KeyedError("thickness", "goes with `faces` or a group; remove it")
        return self


Regions = Annotated[tuple[Region, ...], OneOrMore]


class Support(Table):
    """Boundary whose components `fix` (by default all) are held at `value` (by default 0)."""

    where: Region
    fix: Annotated[tuple[Axis, ...], OneOrMore, Field(min_length=1)] | None = None
    value: tuple[Number, ...] | None = None
    symmetry: bool = False
    case: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.symmetry and (self.fix or self.value):
            raise KeyedError("symmetry", "holds the normal component; remove `fix` and `value`")
        if self.fix and self.value is not None and len(self.value) != len(self.fix):
            raise KeyedError("value", f"give {len(self.fix)} numbers, one for each entry of `fix`")
        return self


def _about_z(value: Any) -> Any:
    value = [0, 0, value] if isinstance(value, int | float | str) else value
    if not hasattr(value, "__len__") or len(value) != 3:
        raise ValueError("should be three components, or one number for a moment about z")
    return value


class Load(Table):
    """A load on the boundary or the body, scaled by `magnitude` and turned by `angle` degrees."""

    where: Region | None = None
    force: Vector | None = None
    traction: Vector | None = None
    pressure: Number | None = None
    body_force: Vector | None = None
    acceleration: Vector | None = None
    moment: Annotated[tuple[Number, ...], BeforeValidator(_about_z)] | None = None
    at: Vector | None = None
    bearing: bool = False
    case: str | None = None
    magnitude: Interval = (1.0, 1.0)
    angle: Interval = (0.0, 0.0)
    axis: Direction = (0.0, 0.0, 1.0)

    @property
    def kind(self) -> str:
        """The name of the key that gives the load."""
        return next((kind for kind in _LOAD_KINDS if getattr(self, kind) is not None), "moment")

    @property
    def on_body(self) -> bool:
        return self.kind in ("body_force", "acceleration")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = sum(getattr(self, kind) is not None for kind in _LOAD_KINDS)
        if kinds > 1 or (kinds == 0 and self.moment is None):
            raise ValueError(f"give exactly one of {', '.join(_LOAD_KINDS)}, or a moment")
        for key in ("moment", "bearing"):
            if getattr(self, key) and self.kind not in ("force", "moment"):
                raise KeyedError(key, f"does not go with a {self.kind}; use `force`")
        if self.at is not None and self.force is None:
            raise KeyedError("at", "is the point where a `force` acts; add one, or remove it")
        if self.where is None and not self.on_body:
            raise KeyedError("where", f"is required for a {self.kind}; add it")
        return self


_LOAD_KINDS = ("force", "traction", "pressure", "body_force", "acceleration")


class Part(Table):
    """Cells that stay solid, are no part of the design domain, and have their own material."""

    where: Region
    E: Positive
    nu: Poisson
    density: NonNegative | None = None


class Holes(Table):
    """Rounded square holes in the start design, in an even pattern over the bounding box."""

    count: Annotated[tuple[Count, ...], Field(min_length=2, max_length=3)] | None = None
    spacing: Positive | None = None
    radius: Positive | None = None

    @model_validator(mode="after")
    def _one_pattern(self) -> Self:
        if self.count is not None and self.spacing is not None:
            raise ValueError("give `count` or `spacing`, not both")
        return self


class Mirror(Table):
    """A plane of symmetry of the design."""

    x: Number | None = None
    y: Number | None = None
    z: Number | None = None

    @property
    def axis(self) -> int:
        return [value is None for value in (self.x, self.y, self.z)].index(False)

    @property
    def position(self) -> float:
        return getattr(self, "xyz"[self.axis])

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        if [self.x, self.y, self.z].count(None) != 2:
            raise ValueError("give one of x, y and z; for several planes, give a list of them")
        return self


class Overhang(Table):
    """The part grows along `direction`, and its undersides rise at `angle` degrees or more."""

    direction: Direction
    angle: Annotated[Number, Field(ge=15, le=75)] = 45.0


class Design(Table):
    """The start design, and the zones and rules that the optimizer must respect.

    Defaults that depend on the mesh are None here; see `study/defaults.py`.
    """

    holes: Holes | None = None
    void: Regions = ()
    start: FilePath | None = None
    keep_solid: Regions = ()
    keep_void: Regions = ()
    prefer_solid: Regions = ()
    prefer_void: Regions = ()
    max_pieces: Count | None = None
    filter_radius: Annotated[NonNegative, Field(le=limits.MAX_FILTER_RADIUS)] | None = None
    filter_passes: Annotated[Integer, Field(ge=1, le=2)] | None = None
    nucleation: Annotated[Integer, Field(ge=0, le=limits.MAX_ITERATIONS)] | None = None
    min_thickness: NonNegative | None = None
    smooth: bool | None = None
    min_radius: NonNegative | None = None
    symmetry: Annotated[tuple[Mirror, ...], OneOrMore] = ()
    extrude: Axis | None = None
    overhang: Overhang | None = None
    closed_voids: bool = True

    def is_smooth(self, cells: int) -> bool:
        """Tell whether the part is smooth on a mesh of so many cells."""
        return cells <= limits.MAX_SMOOTH_CELLS if self.smooth is None else self.smooth

    @model_validator(mode="after")
    def _rules_agree(self) -> Self:
        axes = [plane.axis for plane in self.symmetry]
        if len(set(axes)) < len(axes):
            raise KeyedError("symmetry", "has two planes across one axis; remove one of them")
        direction = self.overhang.direction if self.overhang else (0, 0, 0)
        if any(direction[axis] for axis in axes):
            raise KeyedError(
                "overhang",
                "its direction crosses a plane of design.symmetry, so the rule would hold upside "
                "down as well; build along that plane, or remove it",
            )
        return self
