"""From grey values to phases: by levels, by given thresholds, or by thresholds that are found."""

import itertools
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.micro.survey import Histogram, Survey
from fxto.micro.thresholds import centred, least_error, on_peaks, otsu

LABELS = 16  # an image with no more levels than this has been segmented, and is not grey
_BINS = 1024  # in the search for thresholds


@dataclass(frozen=True)
class Segmentation:
    """The grey values at which one phase ends and the next begins."""

    thresholds: tuple[float, ...]
    rule: str
    """Where they come from: "given", "levels", "otsu", or "valleys" if Otsu's cut a peak."""
    shares: tuple[float, ...]
    """Of each phase, among all the voxels of the specimens."""
    remarks: tuple[str, ...] = ()

    def phases(self, values: np.ndarray) -> np.ndarray:
        """The phase of each value, as uint8. A value at a threshold belongs to the one above."""
        phases = np.zeros(values.shape, np.uint8)
        for threshold in self.thresholds:
            phases += values >= np.float64(threshold)
        return phases


def by_thresholds(name: str, found: Survey, given: tuple[float, ...]) -> Segmentation:
    """Check the thresholds with which the survey of the images `name` was made."""
    for threshold in given:
        if not found.low < threshold <= found.high:
            raise InputError(
                f"material.thresholds: {threshold:g} divides nothing in {name}, whose values "
                f"run from {found.low:g} to {found.high:g}; give one between those"
            )
    shares, (levels, counts) = tuple(found.counts / found.counts.sum()), found.sampled_histogram()
    doubtful = on_peaks(levels, counts, given) if len(levels) > LABELS else []
    return Segmentation(given, "given", shares, _peak_remarks(name, doubtful, shares))


def by_histogram(name: str, histogram: Histogram, is_exact: bool, phases: int) -> Segmentation:
    """Choose thresholds. A histogram is exact if it holds the levels themselves, and not bins."""
    levels, counts = histogram
    if is_exact and len(levels) == phases:
        return Segmentation(tuple(levels[1:].tolist()), "levels", tuple(counts / counts.sum()))
    if is_exact and len(levels) <= max(LABELS, phases):
        raise InputError(
            f"material.phases: there are {phases}, and {name} has {len(levels)} level(s) "
            f"({', '.join(f'{level:g}' for level in levels)}); give one phase for each level, "
            "or `thresholds` that group them"
        )
    # Bins of equal width. Only those that hold something take part, each at its mean.
    bins = np.minimum((levels - levels[0]) / np.ptp(levels) * _BINS, _BINS - 1).astype(int)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    if len(firsts) < max(phases, LABELS):
        raise InputError(
            f"material.thresholds: a few extreme values in {name} ({levels[0]:g} to "
            f"{levels[-1]:g}) hide the others from Otsu's method; give the thresholds"
        )
    weights = np.add.reduceat(counts, firsts)
    means = np.add.reduceat(counts * levels, firsts) / weights

    def divided(division: list[int]) -> tuple[tuple[float, ...], tuple[float, ...], list[float]]:
        starts = firsts[division]
        thresholds = tuple(_between(levels[at - 1], levels[at]) for at in starts)
        shares = tuple(np.add.reduceat(counts, [0, *starts]) / counts.sum())
        return thresholds, shares, on_peaks(levels, counts, thresholds)

    first, shares, doubtful = divided(otsu(means, weights, phases))
    # Otsu's method would rather halve a large phase than find a rare one.
    if doubtful and all(rare := least_error(means, weights, phases)):
        for thresholds, found, cutting in map(divided, (centred(means, weights, rare), rare)):
            if not cutting:
                remark = (
                    f"material.thresholds: Otsu's method would cut through a peak of the histogram "
                    f"of {name}, at {_listed(doubtful)}, so thresholds = [{_listed(thresholds)}] "
                    f"are used, which give the phases {percentages(found)}; if that is right, "
                    "state them"
                )
                return Segmentation(thresholds, "valleys", found, (remark,))
    return Segmentation(first, "otsu", shares, _peak_remarks(name, doubtful, shares))


def percentages(shares: tuple[float, ...]) -> str:
    return ", ".join(f"{share:.2%}" for share in shares)


def _peak_remarks(name: str, doubtful: list[float], shares: tuple[float, ...]) -> tuple[str, ...]:
    remark = (
        f"material.thresholds: {_listed(doubtful)} lies on a peak of the histogram of {name}, so "
        f"noise decides the phase of many voxels, and the shares {percentages(shares)} may be far "
        "off; look at the picture from `fxto homogenize`, and give thresholds between the peaks, "
        "fewer phases, or a denoised scan"
    )
    return (remark,) if doubtful else ()


def _listed(values: tuple[float, ...] | list[float]) -> str:
    return ", ".join(f"{value:.15g}" for value in values)


def _between(low: float, high: float) -> float:
    """A short decimal above `low` and up to `high`, so that the printed one is the one used."""
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(x for x in itertools.chain(rounded, [float(high)]) if low < x <= high)
