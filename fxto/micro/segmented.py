"""A scan's specimens and phases, with all that its user should be told about them."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.images import remarks_on
from fxto.formats.scans.volume import Volume
from fxto.micro.image_cells import window_shape
from fxto.micro.segmentation import LABELS, Segmentation, by_histogram, by_thresholds
from fxto.micro.specimen import (
    Specimen,
    mask_remarks,
    open_masks,
    open_scan,
    specimen,
    specimens,
    voxel_sides,
)
from fxto.micro.surroundings import Surroundings, blank_value, surroundings
from fxto.micro.survey import Histogram, Preview, Survey, binned, survey
from fxto.problem.materials import Scan

_SMALL_VOXELS = 2**16  # a scan up to this size is surveyed anew each time


@dataclass(frozen=True)
class Segmented:
    """What all the voxels of a scan determine."""

    digest: str
    specimens: list[Specimen]
    """Of each image that `open_scan` gives."""
    segmentation: Segmentation
    histogram: Histogram
    """Of all the voxels, or of evenly spaced ones."""
    sections: list[list[Preview]]
    remarks: list[str]


def segmented(material: Scan) -> Segmented:
    """Survey the scan. For a large one that takes long, so it is done once while the files last."""
    images = open_scan(material)
    if sum(math.prod(image.shape) for image in images) <= _SMALL_VOXELS:
        return _segmented.__wrapped__(material, ())
    files = [file for image in [*images, *open_masks(material)] for file in image.files]
    return _segmented(material, tuple(map(_stamp, files)))


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


@lru_cache(maxsize=1)
def _segmented(material: Scan, stamps: tuple[tuple[int, ...], ...]) -> Segmented:
    images = open_scan(material)
    parts = specimens(material, images)
    remarks = [text for image in images for text in remarks_on(image)]
    if len(images) < len(material.images):
        remarks.append("material.images: lists several files of one image, which is read once")
    remarks += mask_remarks(material, parts)
    found = survey(images, parts, material.thresholds)
    material, found, on_calibration = _with_calibration(material, images, parts, found)
    remarks += on_calibration
    if material.window and material.crop is None and material.mask is None:
        trimmed, on_blanks = _without_blanks(material, images, parts, found)
        with suppress(InputError):  # as when the blank was given a phase of its own
            if on_blanks:
                inner = survey(images, trimmed, material.thresholds)
                return _divided(material, images, trimmed, inner, remarks + on_blanks)
    return _divided(material, images, parts, found, remarks)


def _divided(
    material: Scan, images: list[Volume], parts: list[Specimen], found: Survey, remarks: list[str]
) -> Segmented:
    name = str(images[0].path) + (" and the others" if len(images) > 1 else "")
    if material.thresholds is None:
        histogram = found.histogram or binned(images, parts, found)
        segmentation = by_histogram(name, histogram, bool(found.histogram), len(material.phases))
    else:
        histogram = found.sampled_histogram()
        segmentation = by_thresholds(name, found, material.thresholds)
    # A drawn unit cell, such as one fibre in its matrix, is meant to have a border.
    if material.window or len(histogram[0]) > LABELS:
        views = zip(images, parts, found.overviews, strict=True)
        on_air = [text for view in views for text in _air_remarks(material, segmentation, *view)]
        remarks = remarks + _first_of(on_air)
    remarks = [*remarks, *segmentation.remarks]
    return Segmented(found.digest, parts, segmentation, histogram, found.sections, remarks)


def _with_calibration(
    material: Scan, images: list[Volume], parts: list[Specimen], found: Survey
) -> tuple[Scan, Survey, list[str]]:
    """Thresholds are calibrated values, unless only the stored values can have been meant."""
    if not (material.thresholds and images[0].calibration):
        return material, found, []
    offset, slope = images[0].calibration
    converted = tuple(offset + slope * value for value in material.thresholds)
    fit, fit_if_converted = (
        all(found.low < value <= found.high for value in values)
        for values in (material.thresholds, converted)
    )
    if not fit_if_converted:
        return material, found, []
    text = (
        f"material.thresholds: {images[0].path} is calibrated as {offset:g} + {slope:g} × its "
        f"stored values, and these are taken for {'calibrated' if fit else 'stored'} ones; as "
        f"stored ones they stand for [{', '.join(f'{value:.15g}' for value in converted)}]"
    )
    if fit:
        return material, found, [text]
    material = material.model_copy(update={"thresholds": converted})
    return material, survey(images, parts, converted), [text]


def _without_blanks(
    material: Scan, images: list[Volume], parts: list[Specimen], found: Survey
) -> tuple[list[Specimen], list[str]]:
    """Leave out borders of one value around noisy images: nothing has been measured there."""
    assert material.window
    trimmed, remarks = list(parts), []
    for number, (image, view) in enumerate(zip(images, found.overviews, strict=True)):
        if not (blank := _blank(material, image, parts[number], view)):
            continue
        value, around = blank
        sides = voxel_sides(material, image)
        inner = specimen(image, around.crop, around.mask, sides)
        wanted = zip(window_shape(material.window, sides), image.shape, strict=True)
        window = tuple(side if side <= n else 1 for side, n in wanted)  # 1 on a 2D mesh
        fits = np.less_equal(window, image.cropped(inner.box).shape).all()
        if fits and (inner.mask is None or inner.mask.corners(window).count):
            trimmed[number] = inner
            remarks.append(
                f"material.mask: about {around.share:.0%} of {image.path} is a blank border of the "
                f"value {value:g}, and is left out as by {around.keys()}; state that, or your own "
                "`crop` or `mask`; crop = {} keeps all"
            )
    return trimmed, _first_of(remarks)


def _blank(
    material: Scan, image: Volume, part: Specimen, view: Preview
) -> tuple[float, Surroundings] | None:
    if (value := blank_value(view)) is None:
        return None
    sides = voxel_sides(material, image)
    around = surroundings(view, view.values == value, part.box, image.shape, sides)
    return (value, around) if around else None


def _air_remarks(
    material: Scan, segmentation: Segmentation, image: Volume, part: Specimen, view: Preview
) -> list[str]:
    around, what = None, "the darkest phase"
    if segmentation.thresholds:
        dark = view.values < segmentation.thresholds[0]
        around = surroundings(view, dark, part.box, image.shape, voxel_sides(material, image))
    if around is None and (blank := _blank(material, image, part, view)):
        around, what = blank[1], f"the value {blank[0]:g}"
    if around is None:
        return []
    needs = "" if material.window or not around.mask else ", with a `window`"
    return [
        f"material.mask: about {around.share:.0%} of {image.path} is a border of {what}, and "
        "counts as material; if it is the air around the specimen, leave it out with "
        f"{around.keys()}{needs}"
    ]


def _first_of(remarks: list[str]) -> list[str]:
    more = f" (and likewise in {len(remarks) - 1} more image(s))" if len(remarks) > 1 else ""
    return [remark + more for remark in remarks[:1]]
