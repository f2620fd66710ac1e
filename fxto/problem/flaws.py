"""The tables of what makes a part fail: populations of flaws, and cycles of load."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fxto.problem.base import AnyCase, FilePath, KeyedError, Number, Positive, Table

_KEYS_OF_MODEL = {
    "weibull": ("modulus", "strength", "area", "coupons"),
    "pores": ("gumbel", "sizes", "scan", "threshold_range", "endurance_range"),
}


class Cycle(Table):
    """A load that swings `between` two cases, or between one `case` and `ratio` times that."""

    between: Annotated[tuple[str, ...], Field(min_length=2, max_length=2)] | None = None
    case: str | None = None
    ratio: Number | None = None

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if (self.between is None) == (self.ratio is None):
            raise ValueError("give either `between`, or `case` with `ratio`")
        if self.between and self.case is not None:
            raise KeyedError("case", "belongs with `ratio`; remove it or `between`")
        if self.between and self.between[0] == self.between[1]:
            raise KeyedError("between", "names one case twice; give `case` and `ratio` instead")
        if self.ratio == 1:
            raise KeyedError("ratio", "a ratio of 1 is a steady load; give 0 or -1, for example")
        return self


class Gumbel(Table):
    """The law of the largest pore's √area."""

    location: Positive
    scale: Positive


class Flaws(Table):
    """One population of flaws. Its law is either stated, or fitted to what was measured."""

    model: Annotated[Literal["weibull", "pores"], AnyCase]
    volume: Positive | None = None
    thickness: Positive | None = None
    modulus: Annotated[Number, Field(ge=1, le=100)] | None = None
    strength: Positive | None = None
    area: Positive | None = None
    coupons: FilePath | None = None
    gumbel: Gumbel | None = None
    sizes: FilePath | None = None
    scan: bool | None = None
    threshold_range: Positive | None = None
    endurance_range: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for model, keys in _KEYS_OF_MODEL.items():
            if model != self.model:
                self._refuse(keys, f'belongs to model = "{model}"; remove it')
        if self.model == "weibull":
            self._check_weibull()
        else:
            self._check_pores()
        return self

    def _check_weibull(self) -> None:
        if self.volume and self.area:
            raise KeyedError("area", "flaws lie in the `volume` or on the surface; remove one")
        if self.coupons:
            self._refuse(("modulus", "strength"), "is fitted to the `coupons`; remove one of them")
            return
        self._require(("modulus", "strength"), "is required unless `coupons` is given; add it")
        if not self.area:
            self._require(
                ("volume",), "give the size of a piece that has this strength, or its `area`"
            )

    def _check_pores(self) -> None:
        if sum(map(bool, (self.gumbel, self.sizes, self.scan))) != 1:
            raise ValueError("give exactly one of gumbel, sizes and scan = true")
        self._require(("threshold_range", "endurance_range"), "is required for pores; add it")
        if self.scan:
            self._refuse(("volume",), "is measured in the scan; remove it")
        else:
            self._require(("volume",), "is required; give the volume that was searched for pores")

    def _require(self, keys: tuple[str, ...], message: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise KeyedError(key, message)

    def _refuse(self, keys: tuple[str, ...], message: str) -> None:
        for key in keys:
            if getattr(self, key):
                raise KeyedError(key, message)
