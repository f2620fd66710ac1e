"""TIFF pictures and stacks, with what ImageJ's and OME's headers say of them."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from fxto.formats.scans.pictures import ORIENTATION_TAG, brightness, upright
from fxto.formats.scans.volume import Box, Volume, mapped, refusal, stack

# A header with more channels than this, and no slices, has mislabelled a stack. tifffile writes
# such headers for ImageJ unless it is told the axes.
_MAX_CHANNELS = 8
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)  # these decode YCbCr to RGB
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "inch": 0.0254}
_MICRON = ("um", "micron", "microns", "\\u00B5m", "μm")


def open_tiff(path: Path) -> Volume:
    """The file as it is seen, with its pages along z. Thumbnails are passed over."""
    with _refusing_damage(path), tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        _refuse_channels(path, file)
        layers = [_page(path, page, page.dataoffsets[0]) for page in pages]
        series = file.series[0]
        if len(pages) == 1 and series.is_truncated:  # as ImageJ writes above 4 GB
            starts = range(series.dataoffset, series.dataoffset + series.nbytes, pages[0].nbytes)
            layers = [_page(path, pages[0], start) for start in starts]
        if (promised := (file.imagej_metadata or {}).get("images", 0)) > len(layers):
            raise refusal(
                path, f"holds {len(layers)} of the {promised} images in its header; save it again"
            )
        voxel_size, unit = _voxel_size(path, file, pages[0])
    named = {f"page {number + 1}": layer for number, layer in enumerate(layers)}
    volume = stack(path, named) if len(layers) > 1 else layers[0]
    return replace(volume, voxel_size=voxel_size, unit=unit)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with those that it has."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logging.getLogger("tifffile").addFilter(note)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(note)
    if errors:
        raise refusal(path, f"is damaged or cut short ({errors[0]}); copy or save it again")


def _refuse_channels(path: Path, file: Any) -> None:
    """Refuse pages that are more than the slices of one volume."""
    if file.is_ome and len(file.series) > 1:
        raise refusal(path, f"holds {len(file.series)} separate images; save each on its own")
    for series in file.series:
        sizes = zip(series.axes, series.shape, strict=True)
        stacked = [(axis, n) for axis, n in sizes if n > 1 and axis not in "YXS"]
        channels = dict(stacked).get("C", 0)
        if channels and (len(stacked) > 1 or channels <= _MAX_CHANNELS):
            raise refusal(
                path,
                f"has {channels} channels, and any could be the material; save one on its own, "
                "or mend the header if they are slices",
            )
        if len(stacked) > 1:
            kinds = {"T": "time steps", "Z": "slices"}
            found = " of ".join(f"{n} {kinds.get(axis, 'images')}" for axis, n in stacked)
            raise refusal(path, f"has {found}; save one volume on its own")


def _page(path: Path, page: Any, offset: int) -> Volume:
    """One slice. If it is stored plainly, its values start at byte `offset`."""
    _refuse_odd_pixels(path, page)
    shape = (page.imagelength, page.imagewidth)
    if page.is_final and page.samplesperpixel == 1:
        plain = mapped(path, offset, shape, page.dtype.newbyteorder(page.parent.byteorder))
        rows = plain.converted(lambda values: _grey(path, page, values[..., None]))
    else:
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > page.parent.filehandle.size or offset != page.dataoffsets[0]:
            raise refusal(path, "lacks pages or parts of them; save it again, in grey")
        rows = Volume(path, shape, lambda box: _decode(path, page, box), shape)
    if page.photometric == PHOTOMETRIC.PALETTE:
        rows = replace(rows, false_colours=bool(np.ptp(page.colormap, axis=0).any()))
    return upright(rows, page.tags.valueof(ORIENTATION_TAG, 1))


def _refuse_odd_pixels(path: Path, page: Any) -> None:
    kind = page.photometric
    coloured = kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED) or (
        kind == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    )
    if not (coloured or kind in _GREY) or page.imagedepth > 1:
        raise refusal(path, "has pages that are not grey or RGB pictures; save it in grey")
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise refusal(path, f"holds {page.dtype or 'unknown'} values; save real numbers")
    if kind in _GREY and page.samplesperpixel > 1 + _has_alpha(page):
        raise refusal(
            path,
            f"has {page.samplesperpixel} channels, and any could be the material; "
            "save one on its own",
        )
    if kind == PHOTOMETRIC.MINISWHITE and page.dtype.kind == "f":
        raise refusal(
            path, "is WhiteIsZero in floating point, where black has no value; save it BlackIsZero"
        )


def _has_alpha(page: Any) -> bool:
    return any(page.extrasamples[-1:])  # 0 marks a sample of unknown meaning


def _decode(path: Path, page: Any, box: Box) -> np.ndarray:
    handle = page.parent.filehandle
    handle.open()  # and closed again, since a folder may hold more slices than can be open at once
    try:
        values = page.asarray(squeeze=False, maxworkers=1)  # [plane, depth, row, column, sample]
    finally:
        handle.close()
    pixels = np.moveaxis(values[:, 0], 0, -1).reshape(*values.shape[2:4], -1)
    return _grey(path, page, pixels)[box]


def _grey(path: Path, page: Any, pixels: np.ndarray) -> np.ndarray:
    """The brightness of pixels [row, column, sample]."""
    white = 2**page.bitspersample - 1
    alpha = pixels[..., -1] if _has_alpha(page) else None
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8)
    match page.photometric:
        case PHOTOMETRIC.MINISBLACK:
            colours = pixels[..., :1]
        case PHOTOMETRIC.MINISWHITE:
            colours = white - pixels[..., :1] if pixels.dtype.kind == "u" else ~pixels[..., :1]
        case PHOTOMETRIC.PALETTE:
            palette = page.colormap.T  # in 16 bits, though some programs write 8
            colours = (palette >> (8 if palette.max() > 255 else 0))[pixels[..., 0]]
        case PHOTOMETRIC.SEPARATED:  # cyan, magenta, yellow and black
            colours = (white - pixels[..., :3]) * (1 - pixels[..., 3:4] / white)
        case _:
            colours = pixels[..., :3]
    grey = brightness(path, colours, alpha)
    is_bitmap = page.bitspersample == 1 and page.photometric != PHOTOMETRIC.PALETTE
    return grey * np.uint8(255) if is_bitmap else grey  # as in a PNG


def _voxel_size(path: Path, file: Any, page: Any) -> tuple[tuple[float, ...], str]:
    """The sides along x, y and perhaps z, and their unit; nothing if the header is silent."""
    if file.is_ome:
        image = tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", {})
        header = image.get("Pixels", {})
        sides = [header.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        units = [header.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    else:
        header = file.imagej_metadata or {}
        ratios = [page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY"]
        sides = [length / pixels if pixels and length else 1.0 for pixels, length in ratios]
        sides.append(header.get("spacing"))
        units = [header.get(key, header.get("unit", "")) for key in ("unit", "yunit", "zunit")]
        units = ["" if unit in ("pixel", "pixels") else unit for unit in units]
        if not units[0] and sides[2] is None and sides[0] == sides[1]:
            return (), ""  # dots per inch, for a printer
    if sides[0] is None or sides[1] is None:
        return (), ""
    units = ["µm" if unit in _MICRON else str(unit) for unit in units]
    sides = [abs(float(side)) for side in sides if side]
    for axis, unit in enumerate(units[: len(sides)]):
        if unit != units[0]:
            if not {unit, units[0]} <= _METRES.keys():
                raise refusal(path, f"mixes the units {units[0]!r} and {unit!r}; save it in one")
            sides[axis] *= _METRES[unit] / _METRES[units[0]]
    if page.tags.valueof(ORIENTATION_TAG, 1) in (5, 6, 7, 8):  # rows run along x
        sides[:2] = sides[1], sides[0]
    return (tuple(sides), units[0]) if all(map(math.isfinite, sides)) else ((), "")
