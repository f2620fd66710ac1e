"""The [design] table: the start, the zones, and the rules for making the part."""

from typing import Annotated, Self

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
)
from fxto.problem.structure import Regions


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
