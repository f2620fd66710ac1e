"""Finding what surrounds a specimen in its scan, and a crop or a cylinder that leaves it out.

Seen along an axis, a specimen has a convex outline. Beyond it lies air, if that reaches clearly
farther than any gap within the outline does. So a foam's own pores are not taken for air.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fxto.formats.scans.volume import Box
from fxto.micro.segmentation import LABELS
from fxto.micro.survey import Preview
from fxto.problem.materials import Crop, ScanMask

_FAINT = 0.25  # of the usual density along a line of sight; less is noise in the air
_REACH = 2  # times the radius of the widest gap: the image's edge may cut a gap at its rim
_LEAST = 0.02  # of the view must lie beyond that reach
_ROUNDER = 1.1  # a crop is simpler, so a cylinder must keep this much more
_MARGIN = 2  # voxels of the overview that are kept from the outline, where edges are blurred


@dataclass(frozen=True)
class Surroundings:
    """What lies around a specimen, and the keys that would leave it out."""

    share: float
    """Of the voxels that were looked at."""
    crop: Crop
    mask: ScanMask | None

    def keys(self) -> str:
        """As they are written in a problem file."""
        spans = [f"{axis} = {list(span)}" for axis, span in self.crop if span]
        keys = [f"crop = {{ {', '.join(spans)} }}"] if spans else []
        if self.mask and self.mask.center:
            center = ", ".join(f"{at:g}" for at in self.mask.center)
            axis = f', axis = "{self.mask.axis}"' if self.mask.axis else ""
            keys.append(f"mask = {{ center = [{center}], radius = {self.mask.radius:g}{axis} }}")
        return " and ".join(keys)


def blank_value(view: Preview) -> float | None:
    """The one value, if any, with which the corners of a noisy image may have been filled."""
    values = view.values
    corners = values[np.ix_(*([0, -1],) * values.ndim)]
    levels, counts = np.unique(corners[~np.isnan(corners)], return_counts=True)
    if not len(counts) or counts.max() < 2:
        return None
    blank = levels[counts.argmax()]
    others = values[(values != blank) & ~np.isnan(values)]
    is_noisy = len(np.unique(others)) > LABELS and np.mean(others[1:] == others[:-1]) < 0.5
    return float(blank) if is_noisy else None


def surroundings(
    view: Preview, empty: np.ndarray, box: Box, shape: tuple[int, ...], sides: tuple[float, ...]
) -> Surroundings | None:
    """Look for `empty` voxels around the others, in the overview of a box of an image."""
    from scipy.ndimage import maximum_filter

    known = np.atleast_3d(~np.isnan(view.values))
    solid = known & ~np.atleast_3d(empty)
    pitch = [picks.step * side for picks, side in zip(view.picks, sides, strict=True)]
    spacing = np.array([*pitch, 1.0][:3])
    axes = [axis for axis in (2, 1, 0) if min(np.delete(known.shape, axis)) > 2 * _MARGIN]
    air = np.zeros(known.shape, bool)
    for axis in axes:
        if (outside := _outside(solid, known, axis, np.delete(spacing, axis))) is not None:
            air |= np.expand_dims(outside, axis)
    if not air.any():
        return None
    if len(axes) == 3:  # no view shows all the air around a ball, or a cylinder that leans
        air |= ~_convex_hull(_filled((solid & ~air).astype(np.float32)))
    clear = known & ~maximum_filter(air, 2 * _MARGIN + 1)
    spans, mask = _largest_part(clear, axes, spacing, view.picks)
    return Surroundings(float(air[known].mean()), _crop(spans, view.picks, box, shape), mask)


def _outside(
    solid: np.ndarray, known: np.ndarray, axis: int, spacing: np.ndarray
) -> np.ndarray | None:
    """The lines of sight along an axis that pass the specimen by, or None if it fills the view."""
    from scipy.ndimage import distance_transform_edt

    seen = known.any(axis)
    filled = _filled(solid.sum(axis) / np.maximum(known.sum(axis), 1))
    if not filled.any() or filled[seen].all():
        return None
    inside = _convex_hull(filled)
    gap = distance_transform_edt(~filled, spacing)[seen & inside].max()
    is_far = distance_transform_edt(~inside, spacing) > _REACH * gap
    return ~inside if is_far[seen].mean() > _LEAST else None


def _filled(density: np.ndarray) -> np.ndarray:
    """Where there is solid, apart from specks."""
    from scipy.ndimage import uniform_filter

    around = np.minimum(density, uniform_filter(density, 3))
    return around * density.sum() > _FAINT * (density * around).sum()


def _convex_hull(filled: np.ndarray) -> np.ndarray:
    """The voxels whose centres lie in the convex hull of the filled ones."""
    from scipy.spatial import ConvexHull

    if not filled.any():
        return filled
    # Along each line of the last axis only the ends matter, and the hull is a range.
    *lines, along = np.ix_(*map(np.arange, filled.shape))
    rows = np.argwhere(filled.any(axis=-1))
    taken = filled[tuple(rows.T)]
    ends = taken.argmax(axis=1), along.size - 1 - taken[:, ::-1].argmax(axis=1)
    centres = np.vstack([np.column_stack([rows, end]) for end in ends])
    corners = centres[:, None] + np.argwhere(np.ones((2,) * filled.ndim)) - 0.5
    low, high = (np.full((*filled.shape[:-1], 1), end) for end in (-np.inf, np.inf))
    for *normal, slope, offset in np.unique(
        ConvexHull(corners.reshape(-1, filled.ndim)).equations, axis=0
    ):
        height = offset + sum(n * line for n, line in zip(normal, lines, strict=True))
        if slope < -1e-9:
            np.maximum(low, -height / slope, out=low)
        else:
            np.minimum(high, -height / max(slope, 1e-9), out=high)
    return (low <= along) & (along <= high)


def _largest_part(
    clear: np.ndarray, axes: list[int], spacing: np.ndarray, picks: tuple[range, ...]
) -> tuple[Box, ScanMask | None]:
    """A box of clear voxels or, if that holds more, a cylinder and its range along its axis."""
    spans = _clear_box(clear)
    volume, best, mask = _ROUNDER * clear[spans].size, spans, None
    for axis in axes:
        along = tuple(span if other == axis else slice(None) for other, span in enumerate(spans))
        area, center, radius = _clear_circle(clear[along].all(axis), np.delete(spacing, axis))
        if (inside := area * clear[along].shape[axis]) > volume:
            across = [numbers for other, numbers in enumerate(picks) if other != axis]
            voxel = tuple(numbers[at] + 0.5 for numbers, at in zip(across, center, strict=True))
            name: Any = None if axis == 2 else "xyz"[axis]
            volume, best = inside, along
            mask = ScanMask(center=voxel, radius=max(1, int(radius)), axis=name)
    return best, mask


def _crop(spans: Box, picks: tuple[range, ...], box: Box, shape: tuple[int, ...]) -> Crop:
    """From a box of the overview to the voxels of the image."""
    ranges = {}
    for name, span, numbers, whole, n in zip("xyz", spans, picks, box, shape, strict=False):
        first, last = numbers[span][0], numbers[span][-1]
        start = first if first > numbers[0] else whole.start
        stop = last + 1 if last < numbers[-1] else whole.stop
        ranges[name] = (start, stop) if stop - start < n else None
    return Crop(**ranges)


def _clear_box(clear: np.ndarray) -> Box:
    """A large box of clear voxels: the least clear face is peeled off, again and again."""
    bounds = np.array([[0, n] for n in clear.shape])
    while True:
        part = clear[tuple(slice(*pair) for pair in bounds)]
        faces = [(axis, end) for axis in range(3) if part.shape[axis] > 1 for end in (0, -1)]
        if not faces or part.all():
            return tuple(slice(*pair) for pair in bounds)
        axis, end = min(faces, key=lambda face: part.take(face[1], face[0]).mean())
        bounds[axis, end] += 1 if end == 0 else -1


def _clear_circle(clear: np.ndarray, spacing: np.ndarray) -> tuple[int, tuple[int, ...], float]:
    """The largest circle of clear pixels: their number, its centre and its radius."""
    from scipy.ndimage import distance_transform_edt

    if clear.all():
        return 0, (0, 0), 0.0
    distance = distance_transform_edt(clear, spacing)
    center = tuple(map(int, np.unravel_index(distance.argmax(), clear.shape)))
    radius = float(distance[center])
    x, y = np.ix_(
        *(
            (np.arange(n) - at) * size
            for n, at, size in zip(clear.shape, center, spacing, strict=True)
        )
    )
    return int((np.hypot(x, y) < radius).sum()), center, radius
