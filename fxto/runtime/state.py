"""Typed state as named arrays, so that a checkpoint can hold it without knowing its parts.

A state is a dataclass. Its fields are numbers, lists of numbers, arrays, further states, or dicts
of any of these, and may be None. An array's name is the path to it, as in `goals/start/volume`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numpy as np

PerNode = Annotated[np.ndarray, "one value for each node that this rank owns"]
"""Marks an array that is shared out among the ranks. All else is the same on every rank."""

Arrays = dict[str, np.ndarray]


def to_arrays(state: Any) -> tuple[Arrays, Arrays]:
    """The state's arrays by name: those with a value per node, and all others."""
    per_node: Arrays = {}
    common: Arrays = {}
    for path, hint, value in _leaves(state, type(state), ()):
        (per_node if hint == PerNode else common)["/".join(path)] = np.asarray(value)
    return per_node, common


def fill(state: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Set the fields of a blank state from the arrays that `to_arrays` gave."""
    for name, array in arrays.items():
        _with_leaf(state, type(state), name.split("/"), array)


def _leaves(value: Any, hint: Any, path: tuple[str, ...]) -> Iterator[tuple[Any, Any, Any]]:
    if is_dataclass(value):
        for name, inner in _hints(value).items():
            yield from _leaves(getattr(value, name), inner, (*path, name))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, get_args(hint)[1], (*path, str(key)))
    elif value is not None:
        yield path, hint, value


def _with_leaf(value: Any, hint: Any, path: list[str], array: np.ndarray) -> Any:
    """`value`, made first if it is None, with `array` at the end of `path`."""
    if not path:
        return array if hint in (PerNode, np.ndarray) else array.tolist()
    name, *rest = path
    value = hint() if value is None else value
    if isinstance(value, dict):
        key, inner = get_args(hint)
        value[key(name)] = _with_leaf(value.get(key(name)), inner, rest, array)
    else:
        setattr(value, name, _with_leaf(getattr(value, name), _hints(value)[name], rest, array))
    return value


def _hints(state: Any) -> dict[str, Any]:
    """The type of each field, without its `| None`."""
    hints = get_type_hints(type(state), include_extras=True)
    return {
        name: next(part for part in get_args(hint) if part is not NoneType)
        if get_origin(hint) in (Union, UnionType)
        else hint
        for name, hint in hints.items()
    }
