"""Cells taken from measured images: whole, as slices, or as random windows."""

import math
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.micro.draws import cell_generator
from fxto.micro.images import read_image
from fxto.problem import limits
from fxto.problem.materials import TwoPhase


@dataclass(frozen=True)
class ImageCells:
    """Each image as one cell or, with a `window`, `count` squares or cubes cut from them."""

    images: list[np.ndarray]
    window: int | None
    seed: int
    count: int

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes that occur."""
        return sorted({self.shape(number) for number in range(len(self.images))})

    def shape(self, number: int) -> tuple[int, ...]:
        """The voxels of one cell along each axis."""
        return (self.window,) * self.images[0].ndim if self.window else self.images[number].shape

    def cell(self, number: int) -> np.ndarray:
        """A uint8 image, with 1 for the stiff phase."""
        if self.window is None:
            return self.images[number].copy()
        # Every position of the window is as likely as any other, so larger images give more.
        positions = np.array([image.shape for image in self.images]) - self.window + 1
        weights = positions.prod(axis=1)
        generator = cell_generator(self.seed, number)
        chosen = generator.choice(len(self.images), p=weights / weights.sum())
        corner = generator.integers(positions[chosen])
        return self.images[chosen][tuple(slice(at, at + self.window) for at in corner)].copy()


def image_cells(material: TwoPhase, dim: int, seed: int, window_count: int) -> ImageCells:
    """Read the material's images. On a 2D mesh, each z slice of a 3D scan counts as an image."""
    window = material.window
    if window and window**dim > limits.MAX_RVE_VOXELS:
        raise InputError(
            f"material.window: {window:,} voxels a side is past the limit of "
            f"{limits.MAX_RVE_VOXELS:,} in all; lower it"
        )
    images: list[np.ndarray] = []
    for path in material.images:
        image = read_image(path)
        shape = image.shape[:dim]
        if image.ndim < dim:
            raise InputError(f"material.images: {path} is 2D, and the mesh is 3D; give a stack")
        if window and window > min(shape):
            raise InputError(
                f"material.window: {window} does not fit in {path}, of shape {shape}; lower it"
            )
        if not window and math.prod(shape) > limits.MAX_RVE_VOXELS:
            raise InputError(
                f"material.images: {path}, of shape {shape}, is past the limit of "
                f"{limits.MAX_RVE_VOXELS:,} voxels in a cell; set `window`"
            )
        images.extend([image] if image.ndim == dim else np.moveaxis(image, -1, 0))
    if window:
        return ImageCells(images, window, seed, window_count)
    count = material.count or len(images)
    if count > len(images):
        raise InputError(
            f"material.count: {count} cells are asked of {len(images)} image(s); "
            "remove `count`, or set `window` to cut several cells from each"
        )
    if count > limits.MAX_LIBRARY:
        raise InputError(
            f"material.images: {count:,} cells are past the limit of {limits.MAX_LIBRARY:,}; "
            "set a lower `count`"
        )
    # Spread out, since neighbouring slices of a scan are nearly alike.
    return ImageCells([images[n * len(images) // count] for n in range(count)], None, seed, count)
