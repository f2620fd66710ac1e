"""The [material] table."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    model_validator,
)

from fxto.problem import limits
from fxto.problem.base import (
    AnyCase,
    Axis,
    Count,
    Direction,
    FilePath,
    Fraction,
    FractionInterval,
    Integer,
    Interval,
    KeyedError,
    NonNegative,
    Number,
    OneOrMore,
    Poisson,
    PoissonInterval,
    Positive,
    PositiveInterval,
    Table,
    plain,
    suggest,
)
from fxto.problem.material_values import (
    AlongAxes,
    AxisOrder,
    NumberType,
    OrientationTensor,
    Thresholds,
    VoxelCounts,
    VoxelRange,
    VoxelSize,
)

LibrarySize = Annotated[Count, Field(le=limits.MAX_LIBRARY)]
Voxels = Annotated[Integer, Field(ge=2)]
CellSolver = Annotated[Literal["auto", "dolfinx", "fft"], AnyCase]


class Phase(Table):
    """An isotropic constituent."""

    E: Positive
    nu: Poisson
    expansion: Number | None = None


class ScanPhase(Table):
    """An isotropic constituent of a scan. With E = 0 it is a pore, and needs no `nu`."""

    E: NonNegative
    nu: Poisson | None = None
    expansion: Number | None = None

    @model_validator(mode="after")
    def _solid_has_nu(self) -> Self:
        if self.E and self.nu is None:
            raise KeyedError("nu", "is required unless E = 0; add it")
        return self


class UncertainPhase(Table):
    """An isotropic constituent. A number is fixed, and [low, high] is uniform."""

    E: PositiveInterval
    nu: PoissonInterval
    expansion: Number | None = None


class _Material(Table):
    plane: Annotated[Literal["stress", "strain"], AnyCase] = "stress"
    density: Positive | None = None
    correlation_length: NonNegative = 0.0
    tile_size: Positive | None = None
    expansion: Number | None = None


class Isotropic(_Material):
    """A material without scatter."""

    model: Annotated[Literal["isotropic"], AnyCase] = "isotropic"
    E: Positive
    nu: Poisson


class Scatter(Table):
    """The standard deviation of each modulus, over its mean."""

    E1: NonNegative = 0.0
    E2: NonNegative = 0.0
    E3: NonNegative = 0.0
    G12: NonNegative = 0.0
    G13: NonNegative = 0.0
    G23: NonNegative = 0.0

    @model_validator(mode="after")
    def _no_percentages(self) -> Self:
        if (most := max(self.model_dump().values())) >= 1:
            raise ValueError(f"should be below 1, not {most:g}; write 5% as 0.05")
        return self


def _for_all_moduli(value: Any) -> Any:
    if value is None or isinstance(value, dict | Scatter):
        return value
    try:
        return dict.fromkeys(Scatter.model_fields, TypeAdapter(NonNegative).validate_python(value))
    except ValueError:
        raise ValueError(
            f"should be a share such as 0.05, or a table such as {{ E3 = 0.1 }}, not {value!r}"
        ) from None


class Orthotropic(_Material):
    """A data sheet's constants. Axis 3 is the build direction, and 1 and 2 lie in the layers."""

    model: Annotated[Literal["orthotropic"], AnyCase] = "orthotropic"
    E1: Positive
    E2: Positive
    E3: Positive | None = None
    G12: Positive
    G13: Positive | None = None
    G23: Positive | None = None
    nu12: Number
    nu13: Number | None = None
    nu23: Number | None = None
    build_direction: Direction = (0.0, 0.0, 1.0)
    first_axis: Direction | None = None
    scatter: Annotated[Scatter | None, BeforeValidator(_for_all_moduli)] = None
    count: LibrarySize | None = None
    expansion: AlongAxes | None = None  # type: ignore[assignment]

    @model_validator(mode="after")
    def _count_needs_scatter(self) -> Self:
        if self.count and self.scatter is None:
            raise KeyedError(
                "count", "without `scatter` there is one tensor; add it or remove this"
            )
        return self


class Library(_Material):
    """Stiffness tensors from an .npz file, under the key `stiffness`.

    They are the whole population, unless they are said to be a `sample` of a larger one.
    """

    model: Annotated[Literal["library"], AnyCase] = "library"
    file: FilePath
    sample: bool = False


class TwoPhase(_Material):
    """Two phases, laid out by a cut Gaussian random field or by segmented images."""

    model: Annotated[Literal["two_phase"], AnyCase] = "two_phase"
    stiff: Phase
    soft: Phase
    period: Positive | None = None
    max_wavenumber: Positive | None = None
    resolution: Voxels | None = None
    volume_fraction: Fraction | None = None
    images: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    window: Voxels | None = None
    count: LibrarySize | None = None
    solver: CellSolver = "auto"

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


class Crop(Table):
    """The voxels that a scan keeps: along each axis, from a start up to but without a stop."""

    x: VoxelRange | None = None
    y: VoxelRange | None = None
    z: VoxelRange | None = None


class ScanMask(Table):
    """The voxels of a scan that are material: where images are not 0, or within a cylinder."""

    images: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    dataset: str | None = None
    center: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = None
    radius: Positive | None = None
    axis: Axis | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, value: Any) -> Any:
        if not isinstance(value, dict | ScanMask):
            raise ValueError(
                'should be a table: { images = ["mask.tif"] }, or { center = [x, y], radius = r }'
            )
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for key in ("center", "radius", "axis") if self.images else ("dataset",):
            if getattr(self, key) is not None:
                raise KeyedError(key, "a mask is either `images` or a cylinder; remove this key")
        for key in () if self.images else ("center", "radius"):
            if getattr(self, key) is None:
                raise KeyedError(key, "is required unless `images` is given; add it")
        return self


class Scan(_Material):
    """Measured images, with a phase for each level or for each range of grey values."""

    model: Annotated[Literal["scan"], AnyCase] = "scan"
    images: Annotated[tuple[FilePath, ...], OneOrMore]
    phases: Annotated[tuple[ScanPhase, ...], OneOrMore, Field(max_length=256)]
    thresholds: Thresholds | None = None
    voxel_size: VoxelSize | None = None
    window: Voxels | None = None
    count: LibrarySize | None = None
    solver: CellSolver = "auto"
    shape: VoxelCounts | None = None
    dtype: NumberType | None = None
    axes: AxisOrder | None = None
    dataset: str | None = None
    crop: Crop | None = None
    mask: ScanMask | None = None

    @property
    def window_side(self) -> float | None:
        """The side of a window as a length, if `window` and `voxel_size` are given."""
        return self.window * self.voxel_size[0] if self.window and self.voxel_size else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.images:
            raise KeyedError("images", "is empty; name a file or a folder of slices")
        if not any(phase.E for phase in self.phases):
            raise KeyedError("phases", "holds no solid; give one an E above 0")
        if self.mask and not self.window:
            raise KeyedError("window", "is required with a `mask`, to cut cells inside it; add it")
        if self.thresholds is None:
            return self
        if len(self.thresholds) != len(self.phases) - 1:
            raise KeyedError(
                "thresholds",
                f"{len(self.phases)} phases need {len(self.phases) - 1}, not "
                f"{len(self.thresholds)}; give one between each two",
            )
        if any(low >= high for low, high in itertools.pairwise(self.thresholds)):
            raise KeyedError("thresholds", "should rise; list them, and the phases, darkest first")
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
    orientation_tensor: OrientationTensor | None = None
    count: LibrarySize = 200

    @model_validator(mode="after")
    def _one_orientation(self) -> Self:
        for key in ("in_plane_angle", "out_of_plane_angle", "orientation"):
            if (
                self.orientation_tensor
                and getattr(self, key) != type(self).model_fields[key].default
            ):
                raise KeyedError(key, "`orientation_tensor` gives the directions; remove one")
        return self


_MODELS = ("isotropic", "orthotropic", "library", "two_phase", "scan", "chopped_fiber")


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
    | Annotated[Orthotropic, Tag("<orthotropic>")]
    | Annotated[Scan, Tag("<scan>")]
    | Annotated[Library, Tag("<library>")]
    | Annotated[TwoPhase, Tag("<two_phase>")]
    | Annotated[ChoppedFiber, Tag("<chopped_fiber>")],
    Discriminator(lambda value: f"<{_model_of(value)}>"),
    BeforeValidator(_known_model),
]
