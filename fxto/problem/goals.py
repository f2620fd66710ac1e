"""The tables that say what to optimize: objective terms and constraints."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fxto.problem.base import (
    AnyCase,
    Direction,
    Fraction,
    KeyedError,
    NonNegative,
    Number,
    Table,
    plain,
)
from fxto.problem.structure import Region

FAILURE = "failure_probability"
OF_STRENGTH = ("peak_stress", FAILURE)
"""The responses that the worst place decides."""


def _plain_name(name: str) -> str:
    if not name.isidentifier() or name in ("iteration", "objective", "samples", "step", "seconds"):
        raise ValueError(f"{name!r} cannot head a column of the history; choose one plain word")
    return name


def _phase_name(value: Any) -> Any:
    return str(value) if type(value) is int else plain(value)


Name = Annotated[str, AnyCase, AfterValidator(_plain_name)]


class Quantity(Table):
    """A statistic of a response. The keys from `where` on go to the response."""

    response: Annotated[str, AnyCase] | None = None
    statistic: Annotated[Literal["mean", "mean_std", "cvar", "quantile"], AnyCase] = "mean"
    k: NonNegative | None = None
    level: Fraction | None = None
    where: Region | None = None
    direction: Direction | None = None
    exponent: Annotated[Number, Field(ge=2, le=40)] | None = None
    case: str | None = None
    phase: Annotated[str, BeforeValidator(_phase_name)] | None = None

    @model_validator(mode="after")
    def _statistic_has_its_number(self) -> Self:
        tail = "quantile" if self.statistic == "quantile" else "cvar"
        for key, statistic in (("k", "mean_std"), ("level", tail)):
            if getattr(self, key) is None and self.statistic == statistic:
                raise KeyedError(key, f'is required with statistic = "{statistic}"; add it')
            if getattr(self, key) is not None and self.statistic != statistic:
                raise KeyedError(key, f'needs statistic = "{statistic}"; add that or remove it')
        return self


class Term(Quantity):
    """A weighted term of the objective. Its key names it, and by default its response too."""

    weight: Number = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_weight(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Term) else {"weight": value}


class Constraint(Quantity):
    """A limit on a statistic of a response, in the response's own units."""

    response: Annotated[str, AnyCase]
    name: Name | None = None
    max: Number | None = None
    min: Number | None = None
    equals: Number | None = None
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] | None = None

    @property
    def relation(self) -> str:
        """The key that gives the limit."""
        return next(key for key in ("max", "min", "equals") if getattr(self, key) is not None)

    @property
    def limit(self) -> float:
        return getattr(self, self.relation)

    @property
    def held_with(self) -> float | None:
        """The confidence that the part is sized for. A plain limit on strength is meant to hold."""
        is_plain = (self.statistic, self.relation) == ("mean", "max")
        return self.confidence or (0.95 if is_plain and self.response in OF_STRENGTH else None)

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if [self.max, self.min, self.equals].count(None) != 2:
            raise ValueError("give exactly one of max, min and equals")
        if self.confidence is not None and self.equals is not None:
            raise KeyedError("confidence", "needs a safe side; give `max` or `min`, or remove it")
        if self.response == "volume" and not 0 < self.limit <= 1:
            raise KeyedError(
                self.relation, "the volume is a fraction of the domain; give a number in (0, 1]"
            )
        return self
