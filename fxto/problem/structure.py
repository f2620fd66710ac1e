"""The tables that describe the structure: mesh, regions, supports, loads, parts, design."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fxto.problem import limits
from fxto.problem.base import (
    AnyCase,
    Axis,
    Count,
    Direction,
    FilePath,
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
    """A grid on a box from the origin, or a gmsh mesh, script or STEP file."""

    box: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    cells: tuple[Count, ...] | None = None
    shape: Annotated[Literal["box", "simplex"], AnyCase] = "box"
    file: FilePath | None = None
    size: Positive | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.box is None) == (self.file is None):
            raise ValueError("give either `box` and `cells`, or `file`")
        if self.box is None:
            if self.cells is not None or self.shape != "box":
                key = "cells" if self.cells is not None else "shape"
                raise KeyedError(key, "goes with `box`; for a file, remove it and give `size`")
            return self
        if self.size is not None or self.parameters:
            raise KeyedError("size" if self.size else "parameters", "goes with `file`; remove it")
        if self.cells is None or len(self.cells) != len(self.box):
            raise KeyedError("cells", f"give {len(self.box)} counts, one for each side of `box`")
        total = math.prod(self.cells)
        total *= math.factorial(len(self.cells)) if self.shape == "simplex" else 1
        if total > limits.MAX_CELLS:
            raise KeyedError(
                "cells", f"{total:,} cells exceed the limit of {limits.MAX_CELLS:,}; use fewer"
            )
        return self


class Region(Table):
    """A physical group, a box (x, y, z), a sphere (center, radius) or a cylinder (with axis)."""

    group: str | None = None
    x: Interval | None = None
    y: Interval | None = None
    z: Interval | None = None
    center: Vector | None = None
    radius: Positive | None = None
    axis: Direction | None = None
    length: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"group": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        box = any((self.x, self.y, self.z))
        ball = any((self.center, self.radius, self.axis, self.length))
        if (self.group is not None) + box + ball != 1:
            raise ValueError("give one of: a group name; x, y, z; or center and radius")
        if ball and (self.center is None or self.radius is None):
            raise ValueError("a sphere or cylinder needs both `center` and `radius`")
        if self.length is not None and self.axis is None:
            raise KeyedError("length", "belongs to a cylinder; add `axis`")
        return self


Regions = Annotated[tuple[Region, ...], OneOrMore]


class Support(Table):
    """Boundary whose components `fix` (by default all) are held at `value` (by default 0)."""

    where: Region
    fix: Annotated[tuple[Axis, ...], OneOrMore, Field(min_length=1)] | None = None
    value: tuple[Number, ...] | None = None
    symmetry: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.symmetry and (self.fix or self.value):
            raise KeyedError("symmetry", "holds the normal component; remove `fix` and `value`")
        if self.fix and self.value is not None and len(self.value) != len(self.fix):
            raise KeyedError("value", f"give {len(self.fix)} numbers, one for each entry of `fix`")
        return self


class Load(Table):
    """A load on the boundary or the body, scaled by `magnitude` and turned by `angle` degrees."""

    where: Region | None = None
    force: Vector | None = None
    traction: Vector | None = None
    pressure: Number | None = None
    body_force: Vector | None = None
    acceleration: Vector | None = None
    case: str | None = None
    magnitude: Interval = (1.0, 1.0)
    angle: Interval = (0.0, 0.0)
    axis: Direction = (0.0, 0.0, 1.0)

    @property
    def kind(self) -> str:
        """The name of the key that gives the load."""
        return next(kind for kind in _LOAD_KINDS if getattr(self, kind) is not None)

    @property
    def on_body(self) -> bool:
        return self.kind in ("body_force", "acceleration")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _LOAD_KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_LOAD_KINDS)}")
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


class Design(Table):
    """The start design, and the zones that the optimizer must respect."""

    holes: Holes | None = None
    void: Regions = ()
    start: FilePath | None = None
    keep_solid: Regions = ()
    keep_void: Regions = ()
    prefer_solid: Regions = ()
    prefer_void: Regions = ()
    max_pieces: Count | None = None
    filter_radius: Annotated[NonNegative, Field(le=limits.MAX_FILTER_RADIUS)] | None = None
