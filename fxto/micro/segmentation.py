"""From grey values to phases: by levels, by given thresholds, or by Otsu's."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.volume import Volume, refusal

_LABELS = 16  # an image with no more levels than this has been segmented, and is not grey
_COUNTED = 2**16  # levels; past this many they are no longer counted one by one
_BINS = 1024  # in the search for Otsu's thresholds


@dataclass(frozen=True)
class Survey:
    """What one pass over all the voxels of some images finds."""

    digest: str
    """A hash of their values."""
    low: float
    high: float
    histogram: tuple[np.ndarray, np.ndarray] | None
    """The rising levels and their counts, if they were asked for and are not too many."""


@dataclass(frozen=True)
class Segmentation:
    """The grey values at which one phase ends and the next begins."""

    thresholds: tuple[float, ...]
    rule: str
    """Where they come from: "given", "levels" or "otsu"."""

    def phases(self, values: np.ndarray) -> np.ndarray:
        """The phase of each value, as uint8. A value at a threshold belongs to the one above."""
        phases = np.zeros(values.shape, np.uint8)
        for threshold in self.thresholds:
            phases += values >= np.float64(threshold)
        return phases


def survey(images: Sequence[Volume], count_levels: bool) -> Survey:
    """Read every voxel once, a block at a time."""
    digest, low, high = hashlib.sha256(), math.inf, -math.inf
    histogram = (np.empty(0), np.empty(0)) if count_levels else None
    for image in images:
        digest.update(repr((image.shape, image.block)).encode())
        for values in image.blocks():
            least, most = float(values.min()), float(values.max())
            if not math.isfinite(least + most):
                raise refusal(image.path, "holds NaN or infinity; give every voxel a number")
            low, high = min(low, least), max(high, most)
            # In the order of the file, which saves a transposition.
            order = np.argsort(-np.abs(values.strides), kind="stable")
            digest.update(repr((values.dtype.str, order.tolist())).encode())
            digest.update(stored := np.ascontiguousarray(values.transpose(order)).data)
            if histogram is not None:
                histogram = _with_levels(histogram, np.asarray(stored).ravel())
    return Survey(digest.hexdigest(), low, high, histogram)


def segment(
    images: Sequence[Volume], found: Survey, phases: int, given: tuple[float, ...] | None
) -> Segmentation:
    """Check the given thresholds, or choose some."""
    names = str(images[0].path) + (" and the others" if len(images) > 1 else "")
    if given is not None:
        for threshold in given:
            if not found.low < threshold <= found.high:
                raise InputError(
                    f"material.thresholds: {threshold:g} divides nothing in {names}, whose values "
                    f"run from {found.low:g} to {found.high:g}; give one between those"
                )
        return Segmentation(given, "given")
    levels, counts = found.histogram or _binned(images, found)
    if found.histogram and len(levels) == phases:
        return Segmentation(tuple(level.item() for level in levels[1:]), "levels")
    if found.histogram and len(levels) <= max(_LABELS, phases):
        raise InputError(
            f"material.phases: there are {phases}, and {names} has {len(levels)} level(s) "
            f"({', '.join(f'{level:g}' for level in levels)}); give one phase for each level, "
            "or `thresholds` that group them"
        )
    # Bins of equal width. Only those that hold something take part, each at its mean.
    bins = np.minimum((levels - levels[0]) / np.ptp(levels) * _BINS, _BINS - 1).astype(int)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    if len(firsts) < max(phases, _LABELS):
        raise InputError(
            f"material.thresholds: a few extreme values in {names} ({found.low:g} to "
            f"{found.high:g}) hide the others from Otsu's method; give the thresholds"
        )
    weights = np.add.reduceat(counts, firsts)
    starts = firsts[otsu(np.add.reduceat(counts * levels, firsts) / weights, weights, phases)]
    return Segmentation(tuple(_between(levels[at - 1], levels[at]) for at in starts), "otsu")


def otsu(levels: np.ndarray, counts: np.ndarray, classes: int) -> list[int]:
    """Where each class but the first starts, for the least variance within the classes."""
    centred = levels - np.average(levels, weights=counts)
    weight, moment = (np.concatenate([[0], np.cumsum(x)]) for x in (counts, counts * centred))
    # gain[i, j] is what the class levels[i:j] adds to the variance between the classes.
    size = weight - weight[:, None]
    gain = np.full(size.shape, -np.inf)
    np.divide((moment - moment[:, None]) ** 2, size, out=gain, where=size > 0)
    best, last_starts = gain[0], []
    for _ in range(classes - 1):
        totals = best[:, None] + gain
        best = totals.max(axis=0)
        last_starts.append(totals.argmax(axis=0))
    starts = [len(levels)]
    for last_start in reversed(last_starts):
        starts.insert(0, int(last_start[starts[0]]))
    return starts[:-1]


def _with_levels(
    histogram: tuple[np.ndarray, np.ndarray], values: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    if values.dtype.kind in "bu" and values.itemsize <= 2:
        counts = np.bincount(values)
        levels, counts = np.flatnonzero(counts), counts[counts > 0]
    else:
        levels, counts = np.unique(values, return_counts=True)
    levels, index = np.unique(np.concatenate([histogram[0], levels]), return_inverse=True)
    if len(levels) > _COUNTED:
        return None
    return levels, np.bincount(index, np.concatenate([histogram[1], counts]))


def _binned(images: Sequence[Volume], found: Survey) -> tuple[np.ndarray, np.ndarray]:
    """A histogram in place of too many levels, from a second pass."""
    edges = np.linspace(found.low, found.high, _COUNTED + 1)
    counts = np.zeros(_COUNTED)
    for image in images:
        for values in image.blocks():
            counts += np.histogram(values.astype(float), _COUNTED, (found.low, found.high))[0]
    return (edges[:-1] + edges[1:])[counts > 0] / 2, counts[counts > 0]


def _between(low: float, high: float) -> float:
    """A short decimal above `low` and up to `high`, so that the printed one is the one used."""
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(x for x in itertools.chain(rounded, [float(high)]) if low < x <= high)
