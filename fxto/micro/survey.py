"""One pass over all the voxels of a scan's specimens, for everything that depends on them all."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.formats.scans.volume import Box, Volume, refusal
from fxto.micro.specimen import Specimen

_COUNTED = 2**16  # levels; past this many they are no longer counted one by one
_LARGEST = 1e100  # of a grey value, so that squares and sums of them stay finite
_OVERVIEW = {2: 512, 3: 128}  # voxels along an axis, for a single image
_SECTION = 700  # pixels along an axis
_DRAWN = 3  # images that get sections

Histogram = tuple[np.ndarray, np.ndarray]
"""Rising levels, and the voxels of each."""


@dataclass(frozen=True)
class Preview:
    """Evenly spaced voxels of a specimen."""

    picks: tuple[range, ...]
    """Their numbers along each axis of the whole image."""
    values: np.ndarray
    """NaN outside the mask."""

    def fill(self, corner: Sequence[int], values: np.ndarray, inside: np.ndarray | None) -> None:
        """Take what lies in a piece of the image, which starts at voxel `corner`."""
        source, target = [], []
        for picks, start, n in zip(self.picks, corner, values.shape, strict=True):
            first, last = np.searchsorted(picks, [start, start + n])
            if first == last:
                return
            source.append(slice(picks[first] - start, picks[last - 1] - start + 1, picks.step))
            target.append(slice(first, last))
        known = True if inside is None else inside[tuple(source)]
        np.copyto(self.values[tuple(target)], values[tuple(source)], where=known)


@dataclass(frozen=True)
class Survey:
    """What the pass finds."""

    digest: str
    """A hash of the values and the masks."""
    low: float
    high: float
    counts: np.ndarray
    """The voxels between the given thresholds; without any, all of them."""
    histogram: Histogram | None
    """If no thresholds were given, and the levels are not too many."""
    overviews: list[Preview]
    """Of each image."""
    sections: list[list[Preview]]
    """Of the first few images: a 2D one itself, or the middle slices across z, y and x."""

    def sampled_histogram(self) -> Histogram:
        """The histogram of the overviews."""
        values = np.concatenate([view.values[~np.isnan(view.values)] for view in self.overviews])
        return np.unique(values if len(values) else [self.low], return_counts=True)


def survey(
    images: Sequence[Volume], specimens: Sequence[Specimen], thresholds: Sequence[float] | None
) -> Survey:
    """Read every voxel once, a block at a time."""
    digest, low, high = hashlib.sha256(), math.inf, -math.inf
    histogram = (np.empty(0), np.empty(0)) if thresholds is None else None
    bounds = np.array([*(thresholds or ())], float)
    above = np.zeros(len(bounds) + 1, int)
    overviews = [_overview(specimen.box, len(images)) for specimen in specimens]
    sections = [_sections(specimen.box) for specimen in specimens[:_DRAWN]]
    for number, (image, specimen) in enumerate(zip(images, specimens, strict=True)):
        digest.update(repr((image.cropped(specimen.box).shape, image.block)).encode())
        if specimen.mask:
            digest.update(repr(specimen.mask.step).encode())
            digest.update(np.packbits(specimen.mask.blocks).data)
        for box, values, inside in specimen.pieces(image):
            # In the order of the file, which saves a transposition.
            order = np.argsort(-np.abs(values.strides), kind="stable")
            stored = values.transpose(order)
            kept = stored.ravel() if inside is None else stored[inside.transpose(order)]
            least, most = float(kept.min()), float(kept.max())
            if not -_LARGEST < least <= most < _LARGEST:
                raise refusal(
                    image.path,
                    f"holds NaN, infinity or values beyond {_LARGEST:g}; give every voxel a "
                    "number, or leave these out with `crop` or `mask`",
                )
            low, high = min(low, least), max(high, most)
            digest.update(repr((values.dtype.str, order.tolist())).encode())
            digest.update(kept.data)
            above += [kept.size, *(np.count_nonzero(kept >= bound) for bound in bounds)]
            if histogram is not None:
                histogram = _with_levels(histogram, kept)
            corner = [a.start + b.start for a, b in zip(specimen.box, box, strict=True)]
            for view in (overviews[number], *(sections[number] if number < _DRAWN else ())):
                view.fill(corner, values, inside)
    counts = -np.diff(above, append=0)
    return Survey(digest.hexdigest(), low, high, counts, histogram, overviews, sections)


def binned(images: Sequence[Volume], specimens: Sequence[Specimen], found: Survey) -> Histogram:
    """A histogram in place of too many levels, from a second pass."""
    counts, width = np.zeros(_COUNTED), (found.high - found.low) / _COUNTED
    for image, specimen in zip(images, specimens, strict=True):
        for _, values, inside in specimen.pieces(image):
            kept = (values.ravel("K") if inside is None else values[inside]).astype(float)
            bins = np.minimum((kept - found.low) / width, _COUNTED - 1).astype(int)
            counts += np.bincount(bins, minlength=_COUNTED)
    return found.low + width * (np.flatnonzero(counts) + 0.5), counts[counts > 0]


def _with_levels(histogram: Histogram, values: np.ndarray) -> Histogram | None:
    if values.dtype.kind in "bui" and values.itemsize <= 2:
        least = int(values.min())
        counts = np.bincount(np.subtract(values, least, dtype=np.intp))
        levels, counts = least + np.flatnonzero(counts), counts[counts > 0]
    else:
        levels, counts = np.unique(values, return_counts=True)
    levels, index = np.unique(np.concatenate([histogram[0], levels]), return_inverse=True)
    if len(levels) > _COUNTED:
        return None
    return levels, np.bincount(index, np.concatenate([histogram[1], counts]))


def _overview(box: Box, images: int) -> Preview:
    side = max(32, int(_OVERVIEW[len(box)] / images ** (1 / len(box))))  # they share the memory
    return _preview([_spread(span, side) for span in box])


def _sections(box: Box) -> list[Preview]:
    picks = [_spread(span, _SECTION) for span in box]
    if len(box) == 2:
        return [_preview(picks)]
    middles = [_spread(span, 1) for span in box]
    return [_preview([*picks[:axis], middles[axis], *picks[axis + 1 :]]) for axis in (2, 1, 0)]


def _spread(span: slice, most: int) -> range:
    step = -(-(span.stop - span.start) // most)
    return range(span.start + step // 2, span.stop, step)


def _preview(picks: list[range]) -> Preview:
    return Preview(tuple(picks), np.full(list(map(len, picks)), np.nan))
