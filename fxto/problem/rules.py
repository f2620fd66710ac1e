"""The [design] table: the start, the zones, and the rules for making the part."""

import itertools
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from fxto.problem import limits
from fxto.problem.base import (
    Axis,
    Count,
    Direction,
    FilePath,
    Integer,
    KeyedError,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Table,
    Vector,
)
from fxto.problem.structure import Regions

_SQUARE = 1e-4  # the cosine of a right angle, in directions that are given to a few digits
_ROOM = 1.5  # the least ratio of the two thicknesses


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
    """A plane of symmetry of the design: across x, y or z, or through a `point` with a `normal`."""

    x: Number | None = None
    y: Number | None = None
    z: Number | None = None
    point: Vector | None = None
    normal: Direction | None = None

    @property
    def across(self) -> np.ndarray:
        """(3,): the unit normal."""
        return _unit(self.normal or [float(it is not None) for it in (self.x, self.y, self.z)])

    @property
    def position(self) -> float:
        """The distance from the origin, along `across`."""
        point = self.point or (self.x or 0.0, self.y or 0.0, self.z or 0.0)
        return float(self.across[: len(point)] @ point)

    @property
    def axis(self) -> int | None:
        """The one along which `across` points, if there is one."""
        return int(self.across.argmax()) if self.across.max() == 1 else None

    @model_validator(mode="after")
    def _one_plane(self) -> Self:
        given = 3 - [self.x, self.y, self.z].count(None)
        if given + bool(self.point or self.normal) != 1:
            raise ValueError(
                "give one of x, y and z, or a point and a normal; for several planes, give a list "
                "of them"
            )
        if not given and not (self.point and self.normal):
            raise KeyedError("normal" if self.point else "point", "is required too; add it")
        return self


class Cyclic(Table):
    """The design repeats `count` times about an `axis` through a `center`."""

    count: Annotated[Integer, Field(ge=2, le=limits.MAX_IMAGES // 2)]
    axis: Direction = (0.0, 0.0, 1.0)
    center: Vector = (0.0, 0.0, 0.0)


class Draw(Table):
    """No undercuts: a die or a cutter leaves along `direction`, and with two `sides` both ways."""

    direction: Direction
    sides: Annotated[Integer, Field(ge=1, le=2)] = 2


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
    new_holes: bool = True
    min_thickness: NonNegative | None = None
    max_thickness: Positive | None = None
    smooth: bool | None = None
    min_radius: NonNegative | None = None
    symmetry: Annotated[tuple[Mirror, ...], OneOrMore] = ()
    cyclic: Cyclic | None = None
    extrude: Axis | None = None
    draw: Draw | None = None
    overhang: Overhang | None = None
    closed_voids: bool = True

    def is_smooth(self, cells: int) -> bool:
        """Tell whether the part is smooth on a mesh of so many cells."""
        return cells <= limits.MAX_SMOOTH_CELLS if self.smooth is None else self.smooth

    @model_validator(mode="after")
    def _rules_agree(self) -> Self:
        for a, b in itertools.combinations(self.symmetry, 2):
            if _are_parallel(a.across, b.across):
                raise KeyedError("symmetry", "has two planes across one axis; remove one of them")
        if self.overhang:
            self._keep("overhang", self.overhang.direction, either_way=False)
        if self.draw:
            self._keep("draw", self.draw.direction, either_way=self.draw.sides == 2)
        if self.extrude:
            self._keep("extrude", np.eye(3)["xyz".index(self.extrude)], either_way=True)
        if self.max_thickness and self.max_thickness < _ROOM * (self.min_thickness or 0):
            raise KeyedError(
                "max_thickness",
                f"leaves no room for joints; give {_ROOM:g} times min_thickness or more",
            )
        return self

    def _keep(self, key: str, direction: Any, either_way: bool) -> None:
        """Refuse a symmetry that would take a rule's direction into another."""
        along = _unit(direction)
        for plane in self.symmetry:
            is_across = _are_parallel(along, plane.across)
            if abs(along @ plane.across) > _SQUARE and not (either_way and is_across):
                other = "upside down" if is_across else "in a second direction"
                raise KeyedError(
                    key,
                    f"its direction crosses a plane of design.symmetry, so the rule would hold "
                    f"{other} as well; build along that plane, or remove it",
                )
        if self.cyclic and not _are_parallel(along, axis := _unit(self.cyclic.axis)):
            is_flipped = self.cyclic.count == 2 and abs(along @ axis) <= _SQUARE
            if not (either_way and is_flipped):
                raise KeyedError(
                    key, "design.cyclic would turn its direction; give the same axis, or remove one"
                )


def _unit(vector: Any) -> np.ndarray:
    """Give the direction of a line, with its largest component positive."""
    found = np.array(vector, dtype=float)
    return found / np.linalg.norm(found) * np.sign(found[np.abs(found).argmax()]) + 0.0


def _are_parallel(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.linalg.norm(np.cross(a, b)) <= _SQUARE)
