"""The tables of what acts on the part: supports, loads and point masses."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fxto.problem.base import (
    AnyCase,
    Axis,
    Direction,
    Interval,
    KeyedError,
    Number,
    OneOrMore,
    Positive,
    Table,
    Vector,
)
from fxto.problem.structure import Region


class Support(Table):
    """Boundary whose components `fix` (by default all) are held at `value` (by default 0).

    A `joint` holds only the region's mean motion. With a `stiffness` the support is a spring, and
    a `rigid` region moves as one body.
    """

    where: Region
    fix: Annotated[tuple[Axis, ...], OneOrMore, Field(min_length=1)] | None = None
    value: tuple[Number, ...] | None = None
    symmetry: bool = False
    case: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    joint: Annotated[Literal["pin", "ball", "link"], AnyCase] | None = None
    direction: Direction | None = None
    stiffness: Positive | None = None
    rigid: bool = False

    @property
    def holds_mean(self) -> bool:
        """Whether it holds the motion of its region as a whole, and not that of each point."""
        return bool(self.joint or (self.rigid and (self.fix or self.stiffness)))

    def acts_in(self, case: str) -> bool:
        return self.case is None or case in self.case

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.symmetry and (self.fix or self.value):
            raise KeyedError("symmetry", "holds the normal component; remove `fix` and `value`")
        if self.fix and self.value is not None and len(self.value) != len(self.fix):
            raise KeyedError("value", f"give {len(self.fix)} numbers, one for each entry of `fix`")
        for key in ("fix", "symmetry") if self.joint else ():
            if getattr(self, key):
                raise KeyedError(key, f"a {self.joint} decides what it holds; remove one of them")
        if self.symmetry and self.rigid:
            raise KeyedError("rigid", 'a sliding surface cannot be rigid; try joint = "pin"')
        if self.holds_mean and any(self.value or ()):
            raise KeyedError(
                "value", "a joint, or a rigid region that can move, takes none; remove it"
            )
        if self.joint == "link" and self.direction is None:
            raise KeyedError(
                "direction", "is required for a link; give the line along which it holds"
            )
        if self.direction is not None and self.joint not in ("link", "pin"):
            raise KeyedError("direction", "belongs to a link or a pin; add `joint`, or remove it")
        return self


class Spin(Table):
    """A steady rotation, in radians per unit of time, about an `axis` through a `center`."""

    rate: Number
    axis: Direction = (0.0, 0.0, 1.0)
    center: Vector = (0.0, 0.0, 0.0)


class Mass(Table):
    """A point mass, which a surface carries. It lies `at` a point, or at that surface's centre."""

    where: Region
    mass: Positive
    at: Vector | None = None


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
    spin: Spin | None = None
    temperature: Number | None = None
    moment: Annotated[tuple[Number, ...], BeforeValidator(_about_z)] | None = None
    at: Vector | None = None
    bearing: bool = False
    rigid: bool = False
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
        return self.kind in ("body_force", "acceleration", "spin", "temperature")

    @property
    def on_mass(self) -> bool:
        """Whether it is in proportion to the density."""
        return self.kind in ("acceleration", "spin")

    def acts_in(self, case: str) -> bool:
        return self.case in (None, case)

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
        if self.rigid and self.on_body:
            raise KeyedError(
                "rigid", f"belongs to a loaded surface, not to a {self.kind}; remove it"
            )
        if any(self.angle) and self.kind in ("spin", "temperature"):
            raise KeyedError("angle", f"a {self.kind} has no direction to turn; remove it")
        if self.where is None and not self.on_body:
            raise KeyedError("where", f"is required for a {self.kind}; add it")
        return self


_LOAD_KINDS = ("force", "traction", "pressure", "body_force", "acceleration", "spin", "temperature")
