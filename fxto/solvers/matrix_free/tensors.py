"""The stiffness tensors of some bricks in a solve, or in four abreast, laid out for the lanes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.physics.materials import Layout
from fxto.runtime.lanes import LANES, ROW, Buffer, buffers
from fxto.runtime.tables import ABREAST

_UPPER = np.triu_indices(6)
PACKED = 24  # the 21 numbers of a symmetric tensor, in whole rows of four


@dataclass(frozen=True)
class Tensors:
    """The lanes hold sixteen bricks of one solve, or else four bricks of each of four solves."""

    table: np.ndarray  # (entries, 24)
    entry: np.ndarray  # uint32: (blocks, 16) if the solves share them, or else (blocks, 4, 16)


def tensors_of(
    layouts: Sequence[Layout], cells: np.ndarray, kind: type, unit: float = 1.0
) -> Tensors:
    """Lay out one layout, or four, for the cells (blocks, 16), in multiples of a modulus."""
    if len(layouts) == 1:
        entry = layouts[0].entry[cells].astype(np.uint32)
        return Tensors(packed(layouts[0].stiffness / unit, kind), entry)
    tables = {id(it.stiffness): it.stiffness for it in layouts}
    first = dict(zip(tables, np.cumsum([0, *map(len, tables.values())]), strict=False))
    entry = np.empty((len(cells), ABREAST, ABREAST, LANES // ABREAST), np.uint32)
    for solve, it in enumerate(layouts):
        entry[:, :, solve] = (first[id(it.stiffness)] + it.entry[cells]).reshape(-1, ABREAST, 4)
    table = packed(np.concatenate(list(tables.values())) / unit, kind)
    return Tensors(table, entry.reshape(-1, ABREAST, LANES))


def solves_by_layout(layouts: Sequence[Layout]) -> list[tuple[Layout, list[int]]]:
    """List the distinct layouts, each with its solves. A single one serves all four."""
    if len(layouts) == 1:
        return [(layouts[0], list(range(ABREAST)))]
    distinct = {id(it): it for it in layouts}.values()
    return [(own, [n for n, it in enumerate(layouts) if it is own]) for own in distinct]


def packed(stiffness: np.ndarray, kind: type) -> np.ndarray:
    """(entries, 24), from Voigt tensors (entries, 6, 6)."""
    padding = ((0, 0), (0, PACKED - len(_UPPER[0])))
    return np.pad(stiffness[:, *_UPPER], padding).astype(kind, order="C")


def by_components(numbers: Sequence[Any]) -> Any:
    """Give C(a, b), from the packed numbers."""
    upper = dict(zip(zip(*_UPPER, strict=True), numbers, strict=False))
    return lambda a, b: upper[min(a, b), max(a, b)]


def gathered(table: Buffer, entry: Buffer) -> list[Any]:
    """Give the packed numbers of sixteen entries."""
    rows = [entry.item(lane) for lane in range(LANES)]
    return [c for k in range(0, PACKED, ROW) for c in table.gather(rows, PACKED, k)]


def fetched(C: Buffer, entry: Buffer, group: Any, count: int) -> Any:
    """Give C(a, b) for a `group` of `count` bricks, from what `fetch` has left in C."""
    if entry.ndim == 3:
        return by_components([C.lanes(LANES * k) for k in range(len(_UPPER[0]))])
    own = C.after(group, count)
    return by_components([own.tiled(LANES * k, count) for k in range(len(_UPPER[0]))])


@intrinsic
def _gather(context: Any, table: Any, entry: Any, C: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table, entry, C = buffers(context, builder, signature, arguments)
        for k, lanes in enumerate(gathered(table, entry)[: len(_UPPER[0])]):
            C.set_lanes(LANES * k, lanes)

    return types.void(table, entry, C), generate


@njit(cache=True)
def fetch(
    table: np.ndarray, entry: np.ndarray, block: int, group: int, held: np.ndarray, C: np.ndarray
) -> None:
    """Bring a group's tensors into C (24 · 16,), unless their entries are those `held` there."""
    if entry.ndim == 3:
        _gather(table, entry[block, group], C)  # type: ignore[call-arg]
    elif group == 0:
        differs = False
        for lane in range(LANES):
            differs |= held[lane] != entry[block, lane]
            held[lane] = entry[block, lane]
        if differs:
            _gather(table, held, C)  # type: ignore[call-arg]
