"""The common ground of all problem tables: strict keys, forgiving spelling, value types."""

import difflib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from fxto.errors import InputError


class KeyedError(ValueError):
    """A fault in one key of the table that is being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggest(word: str, choices: Iterable[str]) -> str:
    """'did you mean …?' for a near miss, else the list of choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"did you mean '{by_lower[close[0]]}'?"
    return f"choose from {', '.join(by_lower.values())}"


def describe(error: ValidationError) -> list[tuple[str, str]]:
    """Pydantic's findings as (dotted key, plain message). List entries count from 0."""
    findings = []
    for item in error.errors():
        path = [str(part) for part in item["loc"] if not str(part).startswith(("<", "[", "union"))]
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, KeyedError):
            path.append(cause.key)
        if cause is not None:
            message = str(cause)
        elif item["type"] == "missing":
            message = "is required; add it"
        else:
            message = item["msg"].replace("Input should", "should").replace("tuple", "list")
            message = f"{message.replace('Tuple should', 'should')}, not {item['input']!r:.60}"
        if path and path[-1].isdigit() and not isinstance(item["input"], dict | str):
            path.pop()  # a number in a list, or the one number that stands for a range
        findings.append((".".join(path), message))
    return list(dict.fromkeys(findings))


class Table(BaseModel):
    """One table of the problem file. Keys match in any letter case; unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            lines = [f"{key or type(self).__name__}: {text}" for key, text in describe(error)]
            raise InputError("\n".join(lines)) from None

    # Marks the wrapper as pydantic's own, so nested tables keep their full error locations.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        known = {name.lower(): name for name in cls.model_fields}
        matched = {}
        for key, value in values.items():
            name = known.get(str(key).lower())
            if name is None:
                raise KeyedError(str(key), f"unknown key; {suggest(str(key), known.values())}")
            if name in matched:
                raise KeyedError(str(key), "is given twice; remove one")
            matched[name] = value
        return matched


def plain(value: Any) -> Any:
    """A keyword in lower case, and in ordinary letters if it was typed in full-width ones."""
    return unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    if isinstance(value, str) and "," in value:
        raise ValueError(f"{value!r} has a comma; write a number with a decimal point")
    return value


def _interval(value: Any) -> Any:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value, value)
    value = tuple(value)
    if len(value) != 2:
        raise ValueError("should be a number or [low, high], with decimal points, not commas")
    return value


def _ordered(value: tuple[float, float]) -> tuple[float, float]:
    if value[0] > value[1]:
        raise ValueError(f"should be [low, high]; swap {value[0]:g} and {value[1]:g}")
    return value


def _poisson(value: float) -> float:
    if not -1 < value < 0.5:
        raise ValueError(f"Poisson's ratio must lie above -1 and below 0.5, not {value:g}")
    return value


def _path(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | Path):
        raise ValueError("should be a path in quotes")
    folder = (info.context or {}).get("folder", Path())
    if "\0" in str(value):
        raise ValueError("has a null character, which no path has; remove it")
    try:
        return (folder / Path(str(value).replace("\\", "/")).expanduser()).absolute()
    except RuntimeError:
        raise ValueError("its ~ leads to no home folder; write the path out") from None


def as_list(value: Any) -> Any:
    """Let one entry stand for a list of one."""
    one = isinstance(value, str | dict | Path | BaseModel) or callable(value)
    return [value] if one else value


AnyCase = BeforeValidator(plain)
OneOrMore = BeforeValidator(as_list)
Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Poisson = Annotated[Number, AfterValidator(_poisson)]
Vector = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
Axis = Annotated[Literal["x", "y", "z"], AnyCase]
FilePath = Annotated[Path, BeforeValidator(_path)]

# A number stands for [number, number].
_SPAN = (BeforeValidator(_interval), AfterValidator(_ordered))
Interval = Annotated[tuple[Number, Number], _SPAN[0], _SPAN[1]]
PositiveInterval = Annotated[tuple[Positive, Positive], _SPAN[0], _SPAN[1]]
PoissonInterval = Annotated[tuple[Poisson, Poisson], _SPAN[0], _SPAN[1]]
FractionInterval = Annotated[tuple[Fraction, Fraction], _SPAN[0], _SPAN[1]]


def _direction(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = plain(value)
    if name.lstrip("+-") not in ("x", "y", "z"):
        raise ValueError(f'should be "x", "y", "z", "-x", … or a vector, not {value!r}')
    return [(-1.0 if name[0] == "-" else 1.0) * (axis == name[-1]) for axis in "xyz"]


def _nonzero(value: tuple[float, ...]) -> tuple[float, ...]:
    if not any(value):
        raise ValueError("should not be the zero vector")
    return (*value, 0.0)[:3]


Direction = Annotated[Vector, BeforeValidator(_direction), AfterValidator(_nonzero)]
"""An axis name or a vector, held as three components."""
