"""The quadrature weights of a cut's pieces, stored only for those that are less than their cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Weights:
    """Reads like an array (pieces, points): ∫ L_q over a piece, relative to its whole cell's."""

    table: np.ndarray  # (1 + partial pieces, points); the first row is that of all whole ones
    row: np.ndarray  # (pieces,)

    def __getitem__(self, pieces: np.ndarray | slice) -> np.ndarray:
        return self.table.take(self.row[pieces], axis=0)

    def __setitem__(self, partial: np.ndarray, values: np.ndarray) -> None:
        self.table[self.row[partial]] = values

    def __matmul__(self, by_point: np.ndarray) -> np.ndarray:
        return (self.table @ by_point)[self.row]

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self[:]


def whole_but_for(partial: np.ndarray, points: int) -> Weights:
    """Give the weights of whole cells, with room for others in the pieces of a mask."""
    row = np.cumsum(partial, dtype=np.int32) * partial
    return Weights(np.ones((1 + row.max(initial=0), points)), row)
