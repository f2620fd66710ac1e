"""The [material] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from fxto.problem import limits
from fxto.problem.base import (
    AnyCase,
    Count,
    FilePath,
    Fraction,
    FractionInterval,
    Integer,
    Interval,
    KeyedError,
    NonNegative,
    OneOrMore,
    Poisson,
    PoissonInterval,
    Positive,
    PositiveInterval,
    Table,
    plain,
    suggest,
)

LibrarySize = Annotated[Count, Field(le=limits.MAX_LIBRARY)]


class Phase(Table):
    """An isotropic constituent."""

    E: Positive
    nu: Poisson


class UncertainPhase(Table):
    """An isotropic constituent. A number is fixed, and [low, high] is uniform."""

    E: PositiveInterval
    nu: PoissonInterval


class _Material(Table):
    plane: Annotated[Literal["stress", "strain"], AnyCase] = "stress"
    density: Positive | None = None
    correlation_length: NonNegative = 0.0


class Isotropic(_Material):
    """A material without scatter."""

    model: Annotated[Literal["isotropic"], AnyCase] = "isotropic"
    E: Positive
    nu: Poisson


class Library(_Material):
    """Stiffness tensors from an .npz file, under the key `stiffness`."""

    model: Annotated[Literal["library"], AnyCase] = "library"
    file: FilePath


class TwoPhase(_Material):
    """Two phases, laid out by a cut Gaussian random field or by segmented images."""

    model: Annotated[Literal["two_phase"], AnyCase] = "two_phase"
    stiff: Phase
    soft: Phase
    period: Positive | None = None
    max_wavenumber: Positive | None = None
    resolution: Annotated[Integer, Field(ge=2)] | None = None
    volume_fraction: Fraction | None = None
    images: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    window: Annotated[Integer, Field(ge=2)] | None = None
    count: LibrarySize | None = None
    solver: Annotated[Literal["auto", "dolfinx", "fft"], AnyCase] = "auto"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.images:
            for key in ("period", "max_wavenumber", "resolution", "volume_fraction"):
                if getattr(self, key) is not None:
                    raise KeyedError(key, "belongs to the random field; remove it or `images`")
            return self
        for key in ("period", "max_wavenumber"):
            if getattr(self, key) is None:
                raise KeyedError(key, "is required unless `images` is given; add it")
        if self.window is not None:
            raise KeyedError("window", "is cut from `images`; add them or remove it")
        return self


class ChoppedFiber(_Material):
    """Short fibres in a matrix, by Mori–Tanaka. Angles are in degrees."""

    model: Annotated[Literal["chopped_fiber"], AnyCase] = "chopped_fiber"
    fiber: UncertainPhase
    matrix: UncertainPhase
    volume_fraction: FractionInterval
    aspect_ratio: PositiveInterval
    in_plane_angle: Interval = (0.0, 0.0)
    out_of_plane_angle: Interval = (0.0, 0.0)
    orientation: Annotated[Literal["aligned", "averaged"], AnyCase] = "aligned"
    count: LibrarySize = 200


_MODELS = ("isotropic", "library", "two_phase", "chopped_fiber")


def _model_of(value: Any) -> str:
    if isinstance(value, dict):
        return next((plain(str(v)) for k, v in value.items() if k.lower() == "model"), "")
    return getattr(value, "model", "")


def _known_model(value: Any) -> Any:
    model = _model_of(value)
    if model not in _MODELS:
        fault = f"unknown model '{model}'" if model else "is required"
        raise KeyedError("model", f"{fault}; {suggest(model, _MODELS)}")
    return value


Material = Annotated[
    Annotated[Isotropic, Tag("<isotropic>")]
    | Annotated[Library, Tag("<library>")]
    | Annotated[TwoPhase, Tag("<two_phase>")]
    | Annotated[ChoppedFiber, Tag("<chopped_fiber>")],
    Discriminator(lambda value: f"<{_model_of(value)}>"),
    BeforeValidator(_known_model),
]
