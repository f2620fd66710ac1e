"""Arithmetic on sixteen numbers at once, for kernels that the compiler would not vectorize.

Within a Numba intrinsic, ordinary Python runs once, at compile time, and each operation on `Lanes`
writes one vector instruction. So loops over small tensors unroll, and zeros cost nothing. LLVM
splits the vectors to suit the processor.
"""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types

LANES = 16
DOUBLES = 8  # the lanes of kernels that work only in double precision
ROW = 4  # numbers in a row of a table: a vector's three components and a zero

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_FAST = ("contract",)  # a product and a sum may fuse; nothing is reordered


@dataclass(frozen=True)
class Lanes:
    """A vector value in the code that is being written. Adding 0 to it writes nothing."""

    builder: Any
    value: Any

    def __add__(self, other: "Lanes | int") -> "Lanes":
        if not isinstance(other, Lanes):
            return self
        return Lanes(self.builder, self.builder.fadd(self.value, other.value, flags=_FAST))

    __radd__ = __add__

    def __sub__(self, other: "Lanes | int") -> "Lanes":
        if not isinstance(other, Lanes):
            return self
        return Lanes(self.builder, self.builder.fsub(self.value, other.value, flags=_FAST))

    def __rsub__(self, zero: int) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __mul__(self, other: "Lanes | int") -> "Lanes | int":
        if not isinstance(other, Lanes):
            return 0
        return Lanes(self.builder, self.builder.fmul(self.value, other.value, flags=_FAST))

    __rmul__ = __mul__

    def __truediv__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fdiv(self.value, other.value))

    def component(self, i: int) -> "Lanes":
        """Of a table's row: spread one component of each vector over that vector's lanes."""
        lanes = (lane // ROW * ROW + i for lane in range(self.value.type.count))
        return Lanes(self.builder, _pick(self.builder, self.value, self.value, lanes))

    def spread(self, lane: int, count: int = LANES) -> "Lanes":
        """One lane's number, in each of `count` lanes."""
        return Lanes(self.builder, _pick(self.builder, self.value, self.value, [lane] * count))

    def double(self) -> "Lanes":
        """The same numbers in double precision."""
        kind = ir.VectorType(ir.DoubleType(), self.value.type.count)
        return (
            self
            if self.value.type == kind
            else Lanes(self.builder, self.builder.fpext(self.value, kind))
        )

    def like(self, number: float) -> "Lanes":
        """A constant of the same width and precision."""
        return Lanes(self.builder, ir.Constant(self.value.type, [number] * self.value.type.count))

    def where(self, relation: str, other: "Lanes", then: "Lanes", otherwise: "Lanes") -> "Lanes":
        """`then` in the lanes in which `self relation other` holds, such as "<"."""
        holds = self.builder.fcmp_ordered(relation, self.value, other.value)
        return Lanes(self.builder, self.builder.select(holds, then.value, otherwise.value))

    def mask(self, relation: str, other: "Lanes") -> Any:
        """Give an integer with a bit for each lane in which `self relation other` holds."""
        holds = self.builder.fcmp_ordered(relation, self.value, other.value)
        return self.builder.zext(self.builder.bitcast(holds, ir.IntType(holds.type.count)), _LONG)

    def min(self, other: "Lanes") -> "Lanes":
        return self.where("<", other, self, other)

    def max(self, other: "Lanes") -> "Lanes":
        return self.where(">", other, self, other)

    def fold(self, combine: Callable[["Lanes", "Lanes"], "Lanes"]) -> Any:
        """One number from all lanes, by combining their halves again and again."""
        vector = self
        while (count := vector.value.type.count) > 1:
            halves = (range(count // 2), range(count // 2, count))
            low, high = (_pick(self.builder, vector.value, vector.value, half) for half in halves)
            vector = combine(Lanes(self.builder, low), Lanes(self.builder, high))
        return self.builder.extract_element(vector.value, _INT(0))


class Buffer:
    """A contiguous array argument of an intrinsic. Offsets count its elements."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._builder, self._data = builder, context.make_array(kind)(context, builder, value).data
        self._element, self.ndim = context.get_data_type(kind.dtype), kind.ndim
        self.width: int = ROW ** (kind.ndim - 1)  # of a row, if it is a table

    def after(self, count: Any, size: int) -> "Buffer":
        """The rest of the array, after a run-time `count` of entries with `size` elements each."""
        rest = copy.copy(self)
        rest._data = self._builder.gep(self._data, [self._builder.mul(count, _LONG(size))])
        return rest

    def item(self, offset: int) -> Any:
        return self._builder.load(self._builder.gep(self._data, [_LONG(offset)]))

    def lanes(self, offset: int, count: int = LANES) -> Lanes:
        """Consecutive numbers."""
        return Lanes(self._builder, self._builder.load(self._at(_LONG(offset), count), align=4))

    def tiled(self, offset: int, count: int, total: int = LANES) -> Lanes:
        """Consecutive numbers, repeated to fill `total` lanes."""
        own = self.lanes(offset, count).value
        return Lanes(
            self._builder, _pick(self._builder, own, own, (n % count for n in range(total)))
        )

    def set_lanes(self, offset: int, values: Lanes) -> None:
        place = self._at(_LONG(offset), values.value.type.count)
        self._builder.store(values.value, place, align=4)

    def add_to(self, offset: int, number: Any) -> None:
        place = self._builder.gep(self._data, [_LONG(offset)])
        self._builder.store(self._builder.fadd(self._builder.load(place), number), place)

    def spread(self, offset: int, count: int = LANES) -> Lanes:
        """One number, in every lane."""
        first = self._builder.insert_element(
            ir.Constant(ir.VectorType(self._element, 1), None), self.item(offset), _INT(0)
        )
        return Lanes(self._builder, _pick(self._builder, first, first, [0] * count))

    def row(self, row: Any) -> Lanes:
        """One row of a table."""
        return self._in_row(row, self.width, 0, self.width)

    def set_row(self, row: Any, values: Lanes) -> None:
        self._builder.store(
            values.value, self._at(self._start(row, self.width), self.width), align=4
        )

    def gather(self, rows: list[Any], width: int = ROW, column: int = 0) -> list[Lanes]:
        """Four columns of a table, for one row in each lane.

        A wide table gives four rows to the lanes of its first solve, then to those of the next.
        """
        if len(rows) == LANES:
            parts = [self._in_row(row, width, column, ROW).value for row in rows]
            # Four vectors of four rows each, so that each quarter need only be transposed.
            quarters = [self._join([parts[ROW * k + i] for k in range(ROW)]) for i in range(ROW)]
        else:
            quarters = [self.row(row).value for row in rows]
        return [Lanes(self._builder, value) for value in self._transposed(quarters)]

    def scatter_add(self, rows: list[Any], columns: list[Lanes]) -> None:
        """Add three columns to the rows that `gather` read, one by one, as rows may repeat."""
        values = [column.value for column in columns]
        quarters = self._transposed([*values, ir.Constant(values[0].type, None)])
        for lane, row in enumerate(rows):
            source, first = quarters[lane % ROW], lane // ROW * ROW
            part = _pick(self._builder, source, source, range(first, first + self.width))
            self.set_row(row, self.row(row) + Lanes(self._builder, part))

    def _in_row(self, row: Any, width: int, column: int, count: int) -> Lanes:
        place = self._at(self._builder.add(self._start(row, width), _LONG(column)), count)
        return Lanes(self._builder, self._builder.load(place, align=4))

    def _start(self, row: Any, width: int) -> Any:
        row = row if row.type == _LONG else self._builder.zext(row, _LONG)
        return self._builder.mul(row, _LONG(width))

    def _at(self, offset: Any, count: int) -> Any:
        pointer = ir.VectorType(self._element, count).as_pointer()
        return self._builder.bitcast(self._builder.gep(self._data, [offset]), pointer)

    def _join(self, parts: list[Any]) -> Any:
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_pick(self._builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    def _transposed(self, vectors: list[Any]) -> list[Any]:
        """Four vectors, with each of their four 4 × 4 blocks transposed."""

        def mixed(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
            return _pick(
                self._builder, a, b, (first + i for first in range(0, LANES, ROW) for i in pattern)
            )

        a, b, c, d = vectors
        low, high = (0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3)
        halves = [(mixed(a, b, pattern), mixed(c, d, pattern)) for pattern in (low, high)]
        patterns = (0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3)
        return [mixed(*half, pattern) for half in halves for pattern in patterns]


def buffers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """An intrinsic's arguments: arrays as `Buffer`s, tuples as lists, and numbers as they are."""

    def unpacked(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return [unpacked(it, builder.extract_value(value, n)) for n, it in enumerate(kind)]
        return Buffer(context, builder, kind, value) if isinstance(kind, types.Array) else value

    return [unpacked(*it) for it in zip(signature.args, arguments, strict=True)]


def _pick(builder: Any, a: Any, b: Any, indices: Iterable[int]) -> Any:
    """Some lanes of a, followed by b."""
    chosen = list(indices)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(chosen)), chosen))
