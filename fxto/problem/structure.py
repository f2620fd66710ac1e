"""The tables that describe the structure: the mesh, regions and fixed parts."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fxto.problem import limits
from fxto.problem.base import (
    AnyCase,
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


class Part(Table):
    """Cells that stay solid, are no part of the design domain, and have their own material."""

    where: Region
    E: Positive
    nu: Poisson
    density: NonNegative | None = None
    expansion: Number | None = None
