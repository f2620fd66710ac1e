"""Dividing a histogram into classes, and telling whether a division cuts through a peak.

A histogram is its rising `levels` and their `counts`. A division is the index at which each class
but the first starts.
"""

import math

import numpy as np

_BINS = 256  # over two neighbouring classes, in the search for their peaks
_FEWEST = 100  # voxels that make a class, and not a few outliers
_SPILL = 0.2  # the share of a class that may be its neighbour's noise


def otsu(levels: np.ndarray, counts: np.ndarray, classes: int) -> list[int]:
    """Divide for the least variance within the classes."""
    size, moment, _ = _moments(levels, counts)
    gain = np.full(size.shape, -np.inf)  # to the variance between the classes
    np.divide(moment**2, size, out=gain, where=size > 0)
    return _best_division(gain, classes)


def least_error(levels: np.ndarray, counts: np.ndarray, classes: int) -> list[int]:
    """Divide into the likeliest normal classes, as Kittler and Illingworth do.

    Unlike Otsu's, the classes may differ greatly in size.
    """
    size, moment, square = _moments((levels - levels[0]) / np.diff(levels).min(), counts)
    is_class, size = size >= _FEWEST, np.maximum(size, 1)
    spacing = np.median(np.diff(levels)) / np.diff(levels).min()
    variance = np.maximum(square / size - (moment / size) ** 2, 0) + spacing**2 / 12
    gain = np.where(is_class, size * (np.log(size) - np.log(variance) / 2), -np.inf)
    return _best_division(gain, classes)


def centred(levels: np.ndarray, counts: np.ndarray, starts: list[int]) -> list[int]:
    """Move each start to halfway between the means of its two classes, until they all rest.

    A blurred edge lies there, so this keeps the size of small features.
    """
    for _ in levels:
        firsts = [0, *starts]
        means = np.add.reduceat(counts * levels, firsts) / np.add.reduceat(counts, firsts)
        moved = np.searchsorted(levels, (means[:-1] + means[1:]) / 2).tolist()
        if moved == starts or np.diff([0, *moved, len(levels)]).min() < 1:
            break
        starts = moved
    return starts


def on_peaks(levels: np.ndarray, counts: np.ndarray, thresholds: tuple[float, ...]) -> list[float]:
    """List the thresholds that cut through a peak: much of one side is the other side's noise."""
    ends = [0, *np.searchsorted(levels, thresholds), len(levels)]
    return [
        threshold
        for threshold, first, last in zip(thresholds, ends, ends[2:], strict=False)
        if _spill(levels[first:last], counts[first:last], threshold) > _SPILL
    ]


def _spill(levels: np.ndarray, counts: np.ndarray, threshold: float) -> float:
    """The greater share of either class that a normal tail of the other's peak accounts for."""
    from scipy.ndimage import gaussian_filter1d

    sizes = counts[levels < threshold].sum(), counts[levels >= threshold].sum()
    if min(sizes) == 0 or sum(sizes) < 10 * _FEWEST:
        return 0.0
    # Each level is spread over its own spacing, so that integers leave no gaps between the bins.
    gaps = np.diff(levels)
    half = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
    knots = np.stack([levels - half, levels + half], axis=1).ravel()
    below = np.stack([np.cumsum(counts) - counts, np.cumsum(counts)], axis=1).ravel()
    low, high = np.interp([1e-3 * sizes[0], sum(sizes) - 1e-3 * sizes[1]], below, knots)
    edges = np.linspace(low, high, _BINS + 1)
    smoothing = max(2, _BINS / sum(sizes) ** 0.5)
    heights = gaussian_filter1d(np.diff(np.interp(edges, knots, below)), smoothing)
    cut = int(np.clip(np.searchsorted(edges, threshold), 1, _BINS - 1))
    shares = []
    for side, sign, other in ((slice(cut), -1, sizes[1]), (slice(cut, None), 1, sizes[0])):
        outward = heights[side][::sign]  # from the threshold into the class
        top = int(outward.argmax())
        if outward[0] <= 0:
            return 0.0
        lower = np.flatnonzero(outward[top:] < outward[top] / 2)
        deviation = (lower[0] if len(lower) else len(outward) - top) / math.sqrt(2 * math.log(2))
        depth = math.sqrt(2 * math.log(outward[top] / outward[0]))  # in deviations from the top
        tail = outward[top] * deviation * math.sqrt(math.pi / 2) * math.erfc(depth / math.sqrt(2))
        shares.append(min(tail, sum(sizes) - other) / other)
    return max(shares)


def _moments(levels: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """[i, j] is the sum over the class levels[i:j], of the powers 0, 1 and 2 about the mean."""
    offsets = levels - np.average(levels, weights=counts)
    sums = (np.concatenate([[0], np.cumsum(counts * offsets**power)]) for power in range(3))
    return [total - total[:, None] for total in sums]


def _best_division(gain: np.ndarray, classes: int) -> list[int]:
    """Maximize the sum of gain[i, j] over the classes [i:j], by dynamic programming."""
    best, last_starts = gain[0], []
    for _ in range(classes - 1):
        totals = best[:, None] + gain
        best = totals.max(axis=0)
        last_starts.append(totals.argmax(axis=0))
    starts = [len(gain) - 1]
    for last_start in reversed(last_starts):
        starts.insert(0, int(last_start[starts[0]]))
    return starts[:-1]
