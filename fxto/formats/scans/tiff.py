"""TIFF pictures and stacks, with what ImageJ's and OME's headers say of them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fxto.formats.scans.ome import OmeHeader, read_ome
from fxto.formats.scans.pictures import ORIENTATION_TAG
from fxto.formats.scans.tiff_pages import open_page, read_pages, refusing_damage
from fxto.formats.scans.volume import Volume, damage, refusal, stack

# A header with more channels than this, and no slices, has mislabelled a stack. tifffile writes
# such headers for ImageJ unless it is told the axes.
_MAX_CHANNELS = 8
_KINDS = {"T": "time steps", "Z": "slices", "C": "channels"}
_MAX_ELONGATION = 1e6  # of a voxel; a header that says more is damaged
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "inch": 0.0254}
_MICRON = ("um", "micron", "microns", "\\u00B5m", "μm")


def open_tiff(path: Path, alone: bool = False) -> Volume:
    """The image as it is seen, with its planes along z. `alone` leaves out other files' planes."""
    with refusing_damage(path), tifffile.TiffFile(path) as file:
        pages = read_pages(path, file)
        pictures = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        ome = read_ome(path, file.ome_metadata, alone) if file.is_ome else None
        remarks = _check_axes(path, ome.sizes()) if ome else []
        if ome and not alone:
            layers, unused = _planes(ome, pages)
        else:
            for series in () if file.is_ome else file.series:
                remarks += _check_axes(path, zip(series.axes, series.shape, strict=True))
            layers, unused = _layers(path, file, pictures), len(pages) - len(pictures)
        voxel_size, unit = _voxel_size(path, file, pictures[0], ome)
        header = file.imagej_metadata or {}
    if unused:
        remarks.append(
            f"has {unused} page(s) beside its image, such as previews; they are left out"
        )
    named = {f"page {number + 1}": layer for number, layer in enumerate(layers)}
    volume = stack(path, named) if len(layers) > 1 else layers[0]
    files = {path, *volume.files, *([ome.source] if ome else [])}
    volume = replace(
        volume, path=path, voxel_size=voxel_size, unit=unit, other_files=files - {path}
    )
    return _calibrated(path, volume, header, pictures[0]).remarked(*remarks)


def _layers(path: Path, file: Any, pages: list[Any]) -> list[Volume]:
    """The slices of one file, in the order of its pages."""
    layers = [open_page(path, page) for page in pages]
    if len(pages) == 1 and not file.is_ome and (series := file.series[0]).is_truncated:
        # As ImageJ writes above 4 GB.
        starts = range(series.dataoffset, series.dataoffset + series.nbytes, pages[0].nbytes)
        layers = [open_page(path, pages[0], start) for start in starts]
    header = file.imagej_metadata or {}
    counts = [header.get(key, 0) for key in ("images", "slices", "frames")]
    if not all(isinstance(count, int | float) for count in counts):
        raise damage(path, "ImageJ's count of images is no number")
    promised = max(counts)
    if promised > len(layers):
        raise refusal(
            path, f"holds {len(layers)} of the {promised} images in its header; save it again"
        )
    return layers


def _planes(ome: OmeHeader, own_pages: list[Any]) -> tuple[list[Volume], int]:
    """The slices where an OME header puts them, and the number of pages that it leaves over."""

    @cache
    def pages_of(path: Path) -> list[Any]:
        if path == ome.path:
            return own_pages
        with tifffile.TiffFile(path) as file:
            return read_pages(path, file)

    places = ome.planes(lambda path: len(pages_of(path)))
    pages = [(path, pages_of(path)[number]) for path, number in places]
    present = sum(len(pages_of(path)) for path in {ome.path, *(path for path, _ in places)})
    layers = [open_page(path, page) for path, page in pages]
    return layers, present - len(set(places))


def _check_axes(path: Path, sizes: Iterable[tuple[str, int]]) -> list[str]:
    """Refuse pages that are more than the slices of one volume, and remark on other names."""
    stacked = [(axis, n) for axis, n in sizes if n > 1 and axis not in "YXS"]
    channels = dict(stacked).get("C", 0)
    if channels and (len(stacked) > 1 or channels <= _MAX_CHANNELS):
        raise refusal(
            path,
            f"has {channels} channels, and any could be the material; save one on its own, "
            "or mend the header if they are slices",
        )
    found = " of ".join(f"{n} {_KINDS.get(axis, 'images')}" for axis, n in stacked)
    if len(stacked) > 1:
        raise refusal(path, f"has {found}; save one volume on its own")
    is_mislabelled = stacked and stacked[0][0] in "TC"
    return [f"has {found} by its header; they are read as slices along z"] if is_mislabelled else []


def _calibrated(path: Path, volume: Volume, header: dict[str, Any], page: Any) -> Volume:
    """With the values that ImageJ shows, if its calibration is a rising line.

    ImageJ stores signed 16-bit integers that way, as unsigned ones with an offset.
    """
    if "cf" not in header:
        return volume
    offset, slope = _real(path, header.get("c0", 0)), _real(path, header.get("c1", 1))
    is_line = header["cf"] == 0 and math.isfinite(abs(offset) + slope * 2**64) and slope > 0
    if not is_line or page.photometric != tifffile.PHOTOMETRIC.MINISBLACK:
        return volume.remarked(
            "has a calibration of ImageJ's that is not applied, since it is no rising line on "
            "plain grey values; thresholds refer to the uncalibrated values"
        )
    if (offset, slope) == (0, 1) or page.dtype.kind == "f":  # ImageJ calibrates only integers
        return volume
    if (offset, slope) == (-(2**15), 1) and page.dtype == np.uint16:
        shown = volume.converted(lambda values: (values ^ np.uint16(2**15)).view(np.int16))
    else:
        shown = volume.converted(lambda values: offset + slope * values.astype(float))
    return replace(shown, calibration=(offset, slope))


def _real(path: Path, value: Any) -> float:
    """Convert an entry of a header, which may be any text or an integer of any length."""
    try:
        return float(str(value))
    except ValueError:
        raise damage(path, f"its header has {value!r:.40} in place of a number") from None


def _voxel_size(
    path: Path, file: Any, page: Any, ome: OmeHeader | None
) -> tuple[tuple[float, ...], str]:
    """The sides along x, y and perhaps z, and their unit; nothing if the header is silent."""
    header: dict[str, Any]
    sides: list[Any]
    if file.is_ome:
        header = ome.pixels.attrib if ome else {}
        sides = [header.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        units = [header.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    else:
        header = file.imagej_metadata or {}
        ratios = [page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY"]
        if any(np.shape(ratio) != (2,) for ratio in ratios):
            raise damage(path, "its resolution is no fraction")
        sides = [length / pixels if pixels and length else 1.0 for pixels, length in ratios]
        sides.append(header.get("spacing"))
        units = [header.get(key, header.get("unit", "")) for key in ("unit", "yunit", "zunit")]
        units = ["" if unit in ("pixel", "pixels") else unit for unit in units]
        if not units[0] and sides[2] is None and sides[0] == sides[1]:
            return (), ""  # dots per inch, for a printer
    sides = [abs(_real(path, side or 0)) for side in sides]
    if not (sides[0] and sides[1]):
        return (), ""
    units = ["µm" if unit in _MICRON else str(unit) for unit in units]
    sides = [side for side in sides if side]
    for axis, unit in enumerate(units[: len(sides)]):
        if unit != units[0]:
            if not {unit, units[0]} <= _METRES.keys():
                raise refusal(path, f"mixes the units {units[0]!r} and {unit!r}; save it in one")
            sides[axis] *= _METRES[unit] / _METRES[units[0]]
    if page.tags.valueof(ORIENTATION_TAG, 1) in (5, 6, 7, 8):  # rows run along x
        sides[:2] = sides[1], sides[0]
    if not all(map(math.isfinite, sides)):
        return (), ""
    if max(sides) > _MAX_ELONGATION * min(sides):
        raise refusal(path, f"has voxels of {sides} by its header; mend that, and save it again")
    return tuple(sides), units[0]
