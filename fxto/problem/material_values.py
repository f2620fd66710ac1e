"""The types of those values that only the [material] table has."""

import itertools
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from fxto.problem.base import AnyCase, Count, Integer, Number, Positive

_TRACE_ROUNDING = 0.02  # of an orientation tensor that is given to two decimals


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | dict)


def _repeated(times: int) -> BeforeValidator:
    """Lets one number stand for a list that holds it so many times."""
    return BeforeValidator(lambda value: value if _is_list(value) else [value] * times)


def _each_axis(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (2, 3):
        raise ValueError(f"should have an entry for x, y and in 3D z, not {len(values)} in all")
    return values


def _number_type(name: str) -> str:
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|[<>]([ui][1248]|f[48])", name):
        raise ValueError(
            f'should be a type such as "uint8", "int16" or "float32", or ">u2" for a big-endian '
            f"uint16, not {name!r}"
        )
    return name


def _axis_order(axes: str) -> str:
    if "".join(sorted(axes)) not in ("xy", "xyz"):
        raise ValueError(f'should name each axis once, as "zyx" or "yx" does, not {axes!r}')
    return axes


def _voxel_range(value: Any) -> Any:
    if not _is_list(value) or len(value := list(value)) != 2:
        raise ValueError("should be [start, stop], in voxels from 0")
    return value


def _not_empty(span: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= span[0] < span[1]:
        raise ValueError(f"should be [start, stop] with 0 ≤ start < stop, not {list(span)}")
    return span


def _as_matrix(value: Any) -> Any:
    if not _is_list(value) or len(value := list(value)) != 3:
        raise ValueError("should be [a11, a22, a33], or three rows of three numbers")
    if any(map(_is_list, value)):
        return value
    return [[entry if i == j else 0.0 for j in range(3)] for i, entry in enumerate(value)]


def _orientation(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if any(abs(rows[i][j] - rows[j][i]) > 1e-6 for i, j in itertools.combinations(range(3), 2)):
        raise ValueError("should be symmetric; give the same entry at (i, j) and at (j, i)")
    if abs((trace := sum(rows[i][i] for i in range(3))) - 1) > _TRACE_ROUNDING:
        raise ValueError(f"its diagonal should add up to 1, not {trace:g}")
    return rows


OrientationTensor = Annotated[
    tuple[Annotated[tuple[Number, ...], Field(min_length=3, max_length=3)], ...],
    BeforeValidator(_as_matrix),
    AfterValidator(_orientation),
]
AlongAxes = Annotated[tuple[Number, ...], _repeated(3), Field(min_length=3, max_length=3)]
Thresholds = Annotated[tuple[Number, ...], _repeated(1)]
VoxelSize = Annotated[tuple[Positive, ...], _repeated(3), AfterValidator(_each_axis)]
VoxelCounts = Annotated[tuple[Count, ...], AfterValidator(_each_axis)]
VoxelRange = Annotated[
    tuple[Integer, Integer], BeforeValidator(_voxel_range), AfterValidator(_not_empty)
]
NumberType = Annotated[str, AnyCase, AfterValidator(_number_type)]
AxisOrder = Annotated[str, AnyCase, AfterValidator(_axis_order)]
