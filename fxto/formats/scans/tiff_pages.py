"""The pixels of one page of a TIFF, as they are seen."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from fxto.formats.scans.pictures import ORIENTATION_TAG, TRANSPARENCY, brightness, upright
from fxto.formats.scans.volume import Box, Volume, damage, mapped, refusal
from fxto.runtime.files import is_inflated

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)  # these decode YCbCr to RGB
_LEAST_SAMPLES = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
_WHOLE_NUMBERS = (
    *("imagewidth", "imagelength", "imagedepth", "tilewidth", "tilelength", "tiledepth"),
    *("samplesperpixel", "bitspersample", "compression", "photometric"),
)


def read_pages(path: Path, file: Any) -> list[Any]:
    """List the pages of a file. tifffile alone would follow a circle of them for ever."""
    pages = {}
    for page in file.pages:
        if page.offset in pages:
            raise damage(path, "its pages form a circle")
        pages[page.offset] = page.aspage()
    if not pages:
        raise damage(path, "it has no pages")
    return list(pages.values())


def open_page(path: Path, page: Any, offset: int | None = None) -> Volume:
    """One slice. `offset` is the byte where its values start, if that is not the page's own."""
    _refuse_broken_tags(path, page)
    _refuse_odd_pixels(path, page)
    offset = page.dataoffsets[0] if offset is None else offset
    shape = (page.imagelength, page.imagewidth)
    if page.is_final and page.samplesperpixel == 1:
        plain = mapped(path, offset, shape, page.dtype.newbyteorder(page.parent.byteorder))
        rows = plain.converted(lambda values: _grey(path, page, values[..., None]))
    else:
        _refuse_undecodable(path, page, offset)
        rows = Volume(path, shape, lambda box: _decode(path, page, box), shape)
    if page.photometric in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE):
        zero = _grey(path, page, np.zeros((1, 1, page.samplesperpixel), page.dtype))
        rows = replace(rows, stored_zero=zero.item())
    if page.photometric == PHOTOMETRIC.PALETTE:
        rows = replace(rows, false_colours=bool(np.ptp(page.colormap, axis=0).any()))
    if _has_alpha(page):
        rows = rows.remarked(TRANSPARENCY)
    if not all(page.databytecounts) and not page.is_final:
        rows = rows.remarked("has tiles or strips that were never written, which are read as 0")
    return upright(rows, page.tags.valueof(ORIENTATION_TAG, 1))


def _refuse_undecodable(path: Path, page: Any, offset: int) -> None:
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    if end > page.parent.filehandle.size or offset != page.dataoffsets[0]:
        raise refusal(path, "lacks pages or parts of them; save it again, in grey")
    pixel = page.samplesperpixel * page.dtype.itemsize
    tile = page.tilewidth * page.tilelength * page.tiledepth * pixel
    if is_inflated(max(page.nbytes, tile), page.parent.filehandle.size):
        raise refusal(path, "is far too short for the size of its pages; copy or save it again")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise refusal(
            path,
            f"is compressed with {getattr(page.compression, 'name', page.compression)}, which "
            f"tifffile {tifffile.__version__} cannot decode here; save it uncompressed or with "
            "LZW, or upgrade tifffile and imagecodecs",
        )


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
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
        raise damage(path, errors[0])


def _refuse_broken_tags(path: Path, page: Any) -> None:
    """tifffile passes on a tag's value in whatever type and count the file gives it."""
    numbers = {name: getattr(page, name) for name in _WHOLE_NUMBERS}
    for name, value in (numbers | {"orientation": page.tags.valueof(ORIENTATION_TAG, 1)}).items():
        if not isinstance(value, Integral) or int(value) < 0:
            raise damage(path, f"a page's {name} is {value!r:.40}, and no whole number")
    places = page.dataoffsets, page.databytecounts
    is_whole = all(isinstance(n, Integral) and int(n) >= 0 for some in places for n in some)
    if not (is_whole and len(places[0]) == len(places[1]) > 0):
        raise damage(path, "a page does not say where its pixels are")
    if page.samplesperpixel < _LEAST_SAMPLES.get(page.photometric, 1):
        raise damage(path, f"a page has only {page.samplesperpixel} samples for a pixel")
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = np.asarray(page.colormap)
        is_table = palette.ndim == 2 and palette.dtype.kind in "iu" and page.sampleformat == 1
        if not is_table or len(palette[0]) < 2 ** min(page.bitspersample, 64):
            raise damage(path, "a page's palette lacks colours")


def _refuse_odd_pixels(path: Path, page: Any) -> None:
    kind = page.photometric
    coloured = kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED) or (
        kind == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    )
    if not (coloured or kind in _GREY) or page.imagedepth > 1:
        raise refusal(path, "has pages that are not grey or RGB pictures; save it in grey")
    if not page.size:
        raise refusal(path, "has a page without pixels; copy or save it again")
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
        with refusing_damage(path):
            values = page.asarray(squeeze=False, maxworkers=1)  # [plane, z, row, column, sample]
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
