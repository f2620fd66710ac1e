"""The part of an image that is material, and the places where a window fits inside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fxto.formats.scans.volume import Box, Volume

# The most blocks along an axis, by the image's dimension. A mask then takes 16 MB at any size.
MAX_BLOCKS = {2: 4096, 3: 256}


@dataclass(frozen=True, eq=False)
class Corners:
    """The voxels at which a window may start, in blocks."""

    blocks: np.ndarray
    step: tuple[int, ...]

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.cumsum([0, *map(np.count_nonzero, self.blocks)])

    @property
    def count(self) -> int:
        return int(self._totals[-1]) * math.prod(self.step)

    def draw(self, generator: np.random.Generator) -> list[int]:
        """Pick one. All are equally likely."""
        number = generator.integers(self._totals[-1])
        row = np.searchsorted(self._totals, number, side="right") - 1
        block = [row, *np.argwhere(self.blocks[row])[number - self._totals[row]]]
        return (np.multiply(block, self.step) + generator.integers(self.step)).tolist()


@dataclass(frozen=True, eq=False)
class Mask:
    """The blocks of an image that lie wholly in the material. In a small image they are voxels."""

    shape: tuple[int, ...]
    """Of the image."""
    blocks: np.ndarray
    step: tuple[int, ...]
    """The voxels of a block along each axis."""
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)

    def read(self, box: Box) -> np.ndarray:
        """Whether each voxel of a box is inside."""
        pairs = list(zip(box, self.step, strict=True))
        inside = self.blocks[tuple(slice(b.start // s, -(-b.stop // s)) for b, s in pairs)]
        for axis, (span, step) in enumerate(pairs):
            inside = inside.take(
                np.arange(span.start, span.stop) // step - span.start // step, axis
            )
        return inside

    def layer(self, z: int) -> "Mask":
        """The mask of one slice. Those of one layer of blocks share it."""
        block = z // self.step[2]
        flat = Mask(self.shape[:2], self.blocks[:, :, block], self.step[:2])
        return self._known.setdefault(block, flat)

    def corners(self, window: tuple[int, ...]) -> Corners:
        """Find where a window of this shape may start, so that all of it is inside."""
        from scipy.ndimage import minimum_filter1d

        if window not in self._known:
            fits = self.blocks
            for axis, (n, side, step) in enumerate(zip(self.shape, window, self.step, strict=True)):
                reach = (side + step - 2) // step + 1  # from the last voxel of a block
                fits = minimum_filter1d(fits, reach, axis, origin=-(reach // 2))
                fits = fits.take(range(max(0, n - side + 1) // step), axis)
            self._known[window] = Corners(fits, self.step)
        return self._known[window]

    def room(self, window: tuple[int, ...]) -> int:
        """Count the windows that fit side by side, on the best of their regular lattices."""
        fits = self.corners(window).blocks
        pitch = -(-np.array(window) // self.step)
        padded = np.pad(fits, [(0, -n % k) for n, k in zip(fits.shape, pitch, strict=True)])
        folds = [size for n, k in zip(padded.shape, pitch, strict=True) for size in (n // k, k)]
        return int(padded.reshape(folds).sum(axis=tuple(range(0, len(folds), 2))).max())

    def holes(self) -> int:
        """Count the regions that are left out although the material encloses them."""
        from scipy.ndimage import label

        thick = self.blocks.squeeze()
        return label(np.pad(~thick, 1, constant_values=True))[1] - 1


def image_mask(marks: Volume, shape: tuple[int, ...]) -> Mask:
    """The voxels at which an image's stored value is not 0. A 2D one holds for every slice."""
    step = _step(shape)
    counts = tuple(-(-n // size) for n, size in zip(shape, step, strict=True))
    blocks = np.ones(counts[: len(marks.shape)], bool)
    for box in marks.boxes():
        values = marks.read(box)
        inside, target = (values != marks.stored_zero) & (values == values), []  # NaN is outside
        for axis, span in enumerate(box):
            numbers = np.arange(span.start, span.stop) // step[axis]
            if step[axis] > 1:
                starts = np.flatnonzero(np.diff(numbers, prepend=-1))
                inside = np.logical_and.reduceat(inside, starts, axis)
            target.append(slice(numbers[0], numbers[-1] + 1))
        blocks[tuple(target)] &= inside
    return Mask(shape, np.broadcast_to(blocks.T, counts[::-1]).T, step)


def cylinder_mask(
    shape: tuple[int, ...],
    axis: int,
    center: Sequence[float],
    radius: float,
    sides: Sequence[float],
) -> Mask:
    """The voxels whose centres lie in a cylinder, or in a 2D image in a circle.

    `center` is in voxels, on the two other axes. `radius` is in the unit of the voxel's `sides`.
    """
    step = _step(shape)
    firsts = np.ix_(*(np.arange(0, n, size) for n, size in zip(shape, step, strict=True)))
    distances = []
    for other, at in zip([a for a in range(3) if a != axis], center, strict=True):
        ends = firsts[other] + 0.5, np.minimum(firsts[other] + step[other], shape[other]) - 0.5
        distances.append(np.maximum(*(abs(end - at) for end in ends)) * sides[other])
    counts = [first.size for first in firsts]
    return Mask(shape, np.broadcast_to(np.hypot(*distances) <= radius, counts), step)


def _step(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-n // MAX_BLOCKS[len(shape)]) for n in shape)
