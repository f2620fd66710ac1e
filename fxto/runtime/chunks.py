"""Work on long arrays in parts, so that NumPy's intermediate arrays stay small."""

import ctypes
from collections.abc import Callable, Iterator

import numpy as np

_ROWS = 20_000


def chunks(values: np.ndarray, rows: int = 0) -> Iterator[np.ndarray]:
    rows = rows or _ROWS
    return (values[start : start + rows] for start in range(0, len(values), rows))


def release_free_memory() -> None:
    """Before work on long arrays, which do not fit the gaps that short ones have left."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def in_chunks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """`function(*arrays)`, if each row of it depends only on that row of the arrays."""
    first = function(*(array[:_ROWS] for array in arrays))
    result = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)
    result[:_ROWS] = first
    for start in range(_ROWS, len(result), _ROWS):
        rows = slice(start, start + _ROWS)
        result[rows] = function(*(array[rows] for array in arrays))
    return result


def compact(values: np.ndarray) -> np.ndarray:
    """If all the values are the same, give a read-only array that stores only one."""
    is_even = len(values) and (values == values[0]).all()
    return np.broadcast_to(values[0], values.shape) if is_even else values


def stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack arrays that will only be read. A single one is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def spans(start: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the members of some groups, where group g has those from start[g] to start[g + 1].

    Returns the place of each one's group in `groups`, and its own number.
    """
    counts = start[groups + 1] - start[groups]
    place = np.repeat(np.arange(len(groups)), counts)
    return place, (start[groups] - np.cumsum(counts) + counts)[place] + np.arange(len(place))
