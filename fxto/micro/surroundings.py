"""Finding what surrounds a specimen in its scan, and a crop or a cylinder that leaves it out.

Seen along an axis, a specimen has a convex outline. Beyond it lies air, if that reaches clearly
farther than any gap within the outline does. So a foam's own pores are not taken for air.
"""

from dataclasses import dataclass

import numpy as np

from fxto.formats.scans.volume import Box
from fxto.micro.segmentation import LABELS
from fxto.micro.survey import Preview
from fxto.problem.materials import Crop, ScanMask

_FAINT = 0.25  # of the usual density along a line of sight; less is noise in the air
_REACH = 2  # times the radius of the widest gap: the image's edge may cut a gap at its rim
_LEAST = 0.02  # of the view must lie beyond that reach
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
    pitch = np.array([picks.step * side for picks, side in zip(view.picks, sides, strict=True)])
    pitch = np.append(pitch, 1)[:3]
    axes = [axis for axis in (2, 1, 0) if min(np.delete(known.shape, axis)) > 2 * _MARGIN]
    air = np.zeros(known.shape, bool)
    for axis in axes:
        if (outside := _outside(solid, known, axis, np.delete(pitch, axis))) is not None:
            air |= np.expand_dims(outside, axis)
    if not air.any():
        return None
    clear = ~maximum_filter(air, 2 * _MARGIN + 1) & known
    spans = _clear_box(clear)
    volume, mask = clear[spans].size, None
    for axis in axes:
        along = tuple(span if other == axis else slice(None) for other, span in enumerate(spans))
        area, center, radius = _clear_circle(clear[along].all(axis), np.delete(pitch, axis))
        if (inside := area * clear[along].shape[axis]) > volume:
            across = [picks for other, picks in enumerate(view.picks) if other != axis]
            voxel = [picks[at] + 0.5 for picks, at in zip(across, center, strict=True)]
            name = None if axis == 2 else "xyz"[axis]
            volume, kept = inside, along
            mask = ScanMask(center=voxel, radius=max(1, int(radius)), axis=name)
    crop = {}
    for name, picks, span, whole, n in zip(
        "xyz", view.picks, kept if mask else spans, box, shape, strict=False
    ):
        start = picks[span][0] if picks[span][0] > picks[0] else whole.start
        stop = picks[span][-1] + 1 if picks[span][-1] < picks[-1] else whole.stop
        crop[name] = (start, stop) if stop - start < n else None
    return Surroundings(float(air[known].mean()), Crop(**crop), mask)


def _outside(
    solid: np.ndarray, known: np.ndarray, axis: int, pitch: np.ndarray
) -> np.ndarray | None:
    """The lines of sight along an axis that pass the specimen by, or None if it fills the view."""
    from scipy.ndimage import distance_transform_edt, uniform_filter
    from scipy.spatial import ConvexHull

    seen = known.any(axis)
    density = solid.sum(axis) / np.maximum(known.sum(axis), 1)
    usual = (density**2).sum() / max(density.sum(), 1e-300)
    filled = np.minimum(density, uniform_filter(density, 3)) > _FAINT * usual
    if not filled.any() or filled[seen].all():
        return None
    rows = np.flatnonzero(filled.any(axis=1))
    ends = filled[rows].argmax(axis=1), filled.shape[1] - 1 - filled[rows, ::-1].argmax(axis=1)
    centres = np.stack([np.tile(rows, 2), np.concatenate(ends)], axis=1)
    corners = (centres[:, None] + [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]) * pitch
    x, y = np.ix_(*(np.arange(n) * size for n, size in zip(filled.shape, pitch, strict=True)))
    beyond = np.full(filled.shape, -np.inf)
    for a, b, c in ConvexHull(corners.reshape(-1, 2)).equations:
        np.maximum(beyond, a * x + (b * y + c), out=beyond)
    gap = distance_transform_edt(~filled, pitch)[seen & (beyond < 0)].max()
    return beyond > 0 if np.mean(beyond[seen] > _REACH * gap) > _LEAST else None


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


def _clear_circle(clear: np.ndarray, pitch: np.ndarray) -> tuple[int, tuple[int, ...], float]:
    """The largest circle of clear pixels: their number, its centre and its radius."""
    from scipy.ndimage import distance_transform_edt

    if clear.all():
        return 0, (0, 0), 0.0
    distance = distance_transform_edt(clear, pitch)
    center = tuple(map(int, np.unravel_index(distance.argmax(), clear.shape)))
    radius = float(distance[center])
    x, y = np.ix_(
        *(
            (np.arange(n) - at) * size
            for n, at, size in zip(clear.shape, center, pitch, strict=True)
        )
    )
    return np.count_nonzero(np.hypot(x, y) < radius), center, radius
