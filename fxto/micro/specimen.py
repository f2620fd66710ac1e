"""A scan's images, and the part of each that its `crop` and `mask` leave as the specimen."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.folders import parts
from fxto.formats.scans.images import Storage, file_format, open_image
from fxto.formats.scans.volume import Box, Volume, reading, refusal
from fxto.micro.image_cells import proportions
from fxto.micro.mask import Mask, cylinder_mask, image_mask
from fxto.problem.materials import Crop, Scan, ScanMask

_FORMATS_OF_KEY = {
    "shape": {"raw"},
    "dtype": {"raw"},
    "dataset": {"hdf5"},
    "axes": {"raw", "npy", "hdf5"},
}


@dataclass(frozen=True)
class Specimen:
    """Where the material lies in one image. It holds no file, so it can pass between ranks."""

    box: Box
    mask: Mask | None = None
    """Within the box."""

    def pieces(self, image: Volume) -> Iterator[tuple[Box, np.ndarray, np.ndarray | None]]:
        """Read the specimen in bounded memory. A piece's box counts from the specimen's own.

        Yields each box, its values, and with a mask whether each of them is inside.
        """
        kept = image.cropped(self.box)
        for box in kept.boxes():
            inside = self.mask.read(box) if self.mask else None
            if inside is None or inside.any():
                yield box, kept.read(box), inside


def open_scan(material: Scan) -> list[Volume]:
    """The grey images, whole. An image in several files counts once, however many are listed."""
    formats = set()
    for path in material.images:
        with reading(path):
            formats |= set(map(file_format, parts(path)))
    for key, readers in _FORMATS_OF_KEY.items():
        if getattr(material, key) is not None and not formats & readers:
            raise InputError(
                f"material.{key}: is for {', '.join(sorted(readers))} files, and "
                f"{material.images[0]} is none; remove it"
            )
    storage = Storage(material.shape, material.dtype, material.axes, material.dataset)
    images: list[Volume] = []
    for path in material.images:
        image = open_image(path, storage)
        if image.false_colours:
            raise refusal(
                image.path,
                "has a palette of colours, so its phases could rank by number or by brightness; "
                "save it in grey (in ImageJ, with the lookup table Grays)",
            )
        if not (image.other_files and any(image.files == other.files for other in images)):
            images.append(image)
    return images


def open_masks(material: Scan) -> list[Volume]:
    """The images of the mask, if it has any. Arrays are stored like the scan's."""
    if material.mask is None:
        return []
    axes, dataset = material.axes, material.mask.dataset
    with _naming_mask():
        return [_open_mask(path, material.shape, axes, dataset) for path in material.mask.images]


def specimens(material: Scan, images: list[Volume]) -> list[Specimen]:
    """Apply the crop and the mask to each image. The mask's images are read once."""
    marks = open_masks(material)
    if len(marks) not in (0, 1, len(images)):
        raise InputError(
            f"material.mask.images: there are {len(marks)} for {len(images)} image(s); "
            "give one for each, or one for all"
        )
    return [
        specimen(image, material.crop, material.mask, voxel_sides(material, image), mark)
        for image, mark in zip(images, itertools.cycle([*marks] or [None]))
    ]


def specimen(
    image: Volume,
    crop: Crop | None,
    shape: ScanMask | None,
    sides: tuple[float, ...],
    marks: Volume | None = None,
) -> Specimen:
    """Apply a crop and a mask to one image. `marks` is the mask's image, if it has one."""
    box = crop_box(crop, image)
    kept = image.cropped(box).shape
    if shape is None:
        return Specimen(box)
    if marks is not None:
        if marks.shape not in (image.shape, image.shape[:2]):
            raise InputError(
                f"material.mask.images: {marks.path} has the shape {marks.shape}, and {image.path} "
                f"{image.shape}; give a mask of the whole image, or of one slice"
            )
        with _naming_mask():
            mask = image_mask(marks.cropped(box[: len(marks.shape)]), kept)
    else:
        assert shape.center and shape.radius
        axis = "xyz".index(shape.axis or "z")
        if len(kept) == 2 and axis != 2:
            raise InputError(f"material.mask.axis: {image.path} is 2D; remove this key")
        origin = [span.start for other, span in enumerate(box) if other != axis]
        center = [at - start for at, start in zip(shape.center, origin, strict=True)]
        mask = cylinder_mask(kept, axis, center, shape.radius, sides)
    if not mask.blocks.any():
        mend = "mark the material with values other than 0" if marks else "count in voxels"
        raise InputError(f"material.mask: leaves nothing of {image.path}; {mend}, or mend `crop`")
    return Specimen(box, mask)


def crop_box(crop: Crop | None, image: Volume) -> Box:
    """The voxels that a crop keeps."""
    spans = (crop.x, crop.y, crop.z) if crop else (None,) * 3
    if spans[2] and len(image.shape) == 2:
        raise InputError(f"material.crop.z: {image.path} is 2D; remove this key")
    for axis, span, n in zip("xyz", spans, image.shape, strict=False):
        if span and span[1] > n:
            raise InputError(
                f"material.crop.{axis}: ends at {span[1]}, and {image.path} has {n} voxels along "
                f"{axis}; give a range within [0, {n}]"
            )
    return tuple(slice(*span or (0, n)) for span, n in zip(spans, image.shape, strict=False))


def voxel_sides(material: Scan, image: Volume) -> tuple[float, ...]:
    """A voxel's edges along each axis of an image, relative to that along x."""
    return proportions(material.voxel_size or image.voxel_size, len(image.shape))


def mask_remarks(material: Scan, found: list[Specimen]) -> list[str]:
    """Warn of a mask's images that may not mean what they seem to."""
    remarks = []
    for marks, part in zip(open_masks(material), found, strict=False):
        assert part.mask
        notes = list(marks.remarks)
        if marks.stored_zero:
            notes.append("shows a stored 0 as other than black; the material is where it is not 0")
        if part.mask.blocks.all():
            notes.append("leaves nothing out; mark what is not the material with 0")
        elif holes := part.mask.holes():
            notes.append(
                f"has {holes:,} enclosed hole(s), which every window avoids; if they are pores, "
                "fill them, or the material comes out too stiff"
            )
        remarks += [f"material.mask.images: {marks.path} {note}" for note in notes]
    return remarks


def _open_mask(
    path: Path, shape: tuple[int, ...] | None, axes: str | None, dataset: str | None
) -> Volume:
    if path.is_dir() or file_format(path) != "raw":
        return open_image(path, Storage(axes=axes, dataset=dataset, may_be_flat=True))
    if shape is None or path.stat().st_size != math.prod(shape):
        raise refusal(path, "needs a .raw scan's `shape`, and one byte a voxel; or save it as TIFF")
    return open_image(path, Storage(shape, "uint8", axes))


@contextmanager
def _naming_mask() -> Iterator[None]:
    """The readers' refusals name the keys of the scan itself."""
    try:
        yield
    except InputError as error:
        text = str(error).replace("material.images", "material.mask.images", 1)
        raise InputError(text.replace("material.dataset", "material.mask.dataset", 1)) from None
