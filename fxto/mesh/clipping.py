"""Cutting weighted simplices at surfaces, to measure how much of a cell a region covers."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bound:
    """One side of a region: all places at which a distance is not positive."""

    distance: Callable[[np.ndarray], np.ndarray]  # of points (n, dim)
    tolerance: float  # within which a corner counts as lying on the surface
    resolution: float = np.inf  # the length over which the surface may be taken as flat


@dataclass(frozen=True)
class Simplices:
    """Simplices that make up some cells or facets, which own them."""

    corners: np.ndarray  # (n, corners, dim)
    size: np.ndarray  # (n,); on a grid it may be negative
    owner: np.ndarray  # (n,)

    def __getitem__(self, rows: np.ndarray) -> "Simplices":
        return Simplices(self.corners[rows], self.size[rows], self.owner[rows])

    def moments(self, owners: int) -> np.ndarray:
        """(owners, 1 + dim): the size that each owner has, and its first moments."""
        columns = [self.size, *(self.size * self.corners.mean(axis=1).T)]
        return np.column_stack([np.bincount(self.owner, column, owners) for column in columns])

    def split(self, first: np.ndarray, second: np.ndarray, way: np.ndarray) -> "Simplices":
        """Split each on its way from one corner to another. The halves at `first` come first."""
        rows, halves = np.arange(len(way)), np.stack([self.corners] * 2)
        start, end = self.corners[rows, first], self.corners[rows, second]
        halves[0, rows, second] = halves[1, rows, first] = start + way[:, None] * (end - start)
        sizes = np.append(way * self.size, (1 - way) * self.size)
        return Simplices(np.concatenate(halves), sizes, np.tile(self.owner, 2))


def joined(parts: Sequence[Simplices]) -> Simplices:
    return Simplices(
        *(np.concatenate(c) for c in zip(*(vars(p).values() for p in parts), strict=True))
    )


def clip(simplices: Simplices, bounds: Sequence[Bound]) -> tuple[Simplices, Simplices]:
    """Divide simplices into the parts within all the bounds, and the rest."""
    outside = []
    for bound in bounds:
        simplices, beyond = _divide(_resolved(simplices, bound), bound)
        outside.append(beyond)
    return simplices, joined(outside)


def _resolved(simplices: Simplices, bound: Bound) -> Simplices:
    """Halve those near a curved surface, at their longest edge, until it is flat within each."""
    edges = np.array(list(itertools.combinations(range(simplices.corners.shape[1]), 2)))
    done = []
    while True:
        lengths = np.linalg.norm(np.diff(simplices.corners[:, edges], axis=2)[:, :, 0], axis=2)
        longest = lengths.max(axis=1)
        coarse = longest > bound.resolution
        coarse[coarse] = (
            np.abs(bound.distance(simplices.corners[coarse].mean(axis=1))) < longest[coarse]
        )
        done.append(simplices[~coarse])
        if not coarse.any():
            return joined(done)
        first, second = edges[lengths[coarse].argmax(axis=1)].T
        simplices = simplices[coarse].split(first, second, np.full(len(first), 0.5))


def _divide(simplices: Simplices, bound: Bound) -> tuple[Simplices, Simplices]:
    """Split each at the zero of the distance's linear interpolant, one edge at a time."""
    count, corners, dim = simplices.corners.shape
    values = bound.distance(simplices.corners.reshape(-1, dim)).reshape(count, corners)
    values[np.abs(values) <= bound.tolerance] = 0
    inside, outside = [], []
    while True:
        high, low = values.max(axis=1), values.min(axis=1)
        crossed = (high > 0) & (low < 0)
        inside.append(simplices[high <= 0])
        outside.append(simplices[(high > 0) & ~crossed])
        if not crossed.any():
            return joined(inside), joined(outside)
        values, rows = values[crossed], np.arange(crossed.sum())
        first, second = values.argmax(axis=1), values.argmin(axis=1)
        simplices = simplices[crossed].split(first, second, high[crossed] / (high - low)[crossed])
        halves = np.stack([values] * 2)
        halves[0, rows, second] = halves[1, rows, first] = 0
        values = np.concatenate(halves)
