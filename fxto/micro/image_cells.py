"""Cells taken from measured images: whole, as slices, or as random windows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.volume import Volume, refusal
from fxto.micro.draws import cell_generator
from fxto.micro.mask import Mask
from fxto.problem import limits

_SAME_SIZE = 1e-4  # headers round their voxel sizes, and sides this close count as equal


@dataclass(frozen=True)
class ImageCells:
    """Each image as one cell or, with a `window`, `count` squares or cubes cut from them."""

    images: list[Volume]
    """Their values are the numbers of phases."""
    sides: tuple[float, ...]
    """The edges of a voxel, relative to that along x."""
    window: int | None
    """Voxels along x. Along the other axes a window is as long, to the nearest voxel."""
    seed: int
    count: int
    masks: list[Mask | None]
    """Of each image. A window lies wholly inside."""

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes that occur."""
        if self.window:
            return [window_shape(self.window, self.sides)]
        return sorted({image.shape for image in self.images})

    def cell(self, number: int) -> np.ndarray:
        """The phase of each voxel, as uint8."""
        image, box = self.place(number)
        return np.array(image.read(box), np.uint8, order="C")

    def place(self, number: int) -> tuple[Volume, tuple[slice, ...]]:
        """The image that holds a cell, and where."""
        if self.window is None:
            return self.images[number], tuple(slice(0, n) for n in self.images[number].shape)
        # Every position of the window is as likely as any other, so larger images give more.
        shape = window_shape(self.window, self.sides)
        positions = np.array([image.shape for image in self.images]) - shape + 1
        masked = {n: mask.corners(shape) for n, mask in enumerate(self.masks) if mask}
        weights = positions.prod(axis=1)
        weights[list(masked)] = [corners.count for corners in masked.values()]
        generator = cell_generator(self.seed, number)
        chosen = generator.choice(len(self.images), p=weights / weights.sum())
        if chosen in masked:
            corner = masked[chosen].draw(generator)
        else:
            corner = generator.integers(positions[chosen]).tolist()
        box = tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=True))
        return self.images[chosen], box


def window_shape(window: int, sides: tuple[float, ...]) -> tuple[int, ...]:
    """The voxels of a window along each axis."""
    return tuple(max(1, round(window / side)) for side in sides)


def proportions(voxel_size: Sequence[float], dim: int) -> tuple[float, ...]:
    """A voxel's edges relative to that along x. One that is not given equals that."""
    sides = [side / voxel_size[0] for side in voxel_size] + [1.0] * dim
    return tuple(1.0 if abs(side - 1) < _SAME_SIZE else side for side in sides[:dim])


def stated_proportions(images: Sequence[Volume], dim: int) -> tuple[float, ...]:
    """The proportions of a voxel on which the images' headers agree."""
    first, *others = (proportions(image.voxel_size, dim) for image in images)
    for image, sides in zip(images[1:], others, strict=True):
        if not np.allclose(sides, first, rtol=_SAME_SIZE):
            raise refusal(
                image.path,
                f"has voxels of another shape than {images[0].path}; give images of one scan",
            )
    return first


def image_cells(
    images: Sequence[Volume],
    sides: tuple[float, ...],
    window: int | None,
    seed: int,
    count: int | None,
    masks: Sequence[Mask | None] = (),
) -> ImageCells:
    """The cells of images, with a `count` that windows need. In 2D, each z slice is an image."""
    dim = len(sides)
    if window and math.prod(window_shape(window, sides)) > limits.MAX_RVE_VOXELS:
        raise InputError(
            f"material.window: {window:,} voxels a side is past the limit of "
            f"{limits.MAX_RVE_VOXELS:,} in all; lower it"
        )
    sources: list[Volume] = []
    insides: list[Mask | None] = []
    for image, mask in itertools.zip_longest(images, masks):
        _check_fit(image, sides, window)
        sliced = len(image.shape) > dim
        sources.extend(map(image.layer, range(image.shape[2])) if sliced else [image])
        layers = [mask and mask.layer(z) for z in range(image.shape[2])] if sliced else [mask]
        insides.extend(layers)
        if mask and window:
            _check_room(image, layers, window, sides)
    count = count or len(sources)
    if window:
        return ImageCells(sources, sides, window, seed, count, insides)
    if count > len(sources):
        raise InputError(
            f"material.count: {count} cells are asked of {len(sources)} image(s); "
            "remove `count`, or set `window` to cut several cells from each"
        )
    if count > limits.MAX_LIBRARY:
        raise InputError(
            f"material.images: {count:,} cells are past the limit of {limits.MAX_LIBRARY:,}; "
            "set a lower `count`"
        )
    # Spread out, since neighbouring slices of a scan are nearly alike.
    spread = [sources[n * len(sources) // count] for n in range(count)]
    return ImageCells(spread, sides, None, seed, count, [None] * count)


def _check_room(
    image: Volume, masks: list[Mask | None], window: int, sides: tuple[float, ...]
) -> None:
    if not any(mask and mask.corners(window_shape(window, sides)).count for mask in masks):
        raise InputError(
            f"material.window: {window} does not fit inside the mask of {image.path}; lower it, "
            "or give a wider mask without holes"
        )


def _check_fit(image: Volume, sides: tuple[float, ...], window: int | None) -> None:
    shape = image.shape[: len(sides)]
    if len(shape) < len(sides):
        raise refusal(image.path, "is 2D, and the mesh is 3D; give a stack")
    if window and np.greater(needed := window_shape(window, sides), shape).any():
        raise InputError(
            f"material.window: {window} does not fit in {image.path}, of shape {shape} after any "
            f"crop, since it takes {needed} voxels; lower it"
        )
    if not window and math.prod(shape) > limits.MAX_RVE_VOXELS:
        raise InputError(
            f"material.images: {image.path}, of shape {shape}, is past the limit of "
            f"{limits.MAX_RVE_VOXELS:,} voxels in a cell; set `window`"
        )
