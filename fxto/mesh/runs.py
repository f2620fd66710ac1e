"""Sets of integers that come in long runs, such as the cells of a lattice inside a surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Runs:
    """Rising, separate ranges. The members are numbered from 0, in rising order."""

    first: np.ndarray  # (runs,)
    end: np.ndarray  # (runs,): one past the last

    def __len__(self) -> int:
        return int(self._before[-1])

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Mask of the values that are members."""
        return np.searchsorted(self.first, values, "right") > np.searchsorted(
            self.end, values, "right"
        )

    def numbers(self, members: np.ndarray) -> np.ndarray:
        run = np.searchsorted(self.end, members, "right")
        return members + (self._before[:-1] - self.first)[run]

    def members(self, numbers: np.ndarray) -> np.ndarray:
        run = np.searchsorted(self._before[1:], numbers, "right")
        return numbers + (self.first - self._before[:-1])[run]

    def shifted(self, offsets: np.ndarray) -> "Runs":
        """Every member plus every offset."""
        return union((self.first + offsets[:, None]).ravel(), (self.end + offsets[:, None]).ravel())

    @cached_property
    def _before(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.end - self.first))


def union(first: np.ndarray, end: np.ndarray) -> Runs:
    """Of ranges in any order, which may overlap."""
    first, end = np.sort(first[end > first]), np.sort(end[end > first])
    gaps = np.flatnonzero(first[1:] > end[:-1])
    return Runs(np.append(first[:1], first[gaps + 1]), np.append(end[gaps], end[-1:]))
