"""The header of an OME-TIFF, which says in which file and on which page each plane lies."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from fxto.formats.scans.volume import MissingFile, damage, refusal


@dataclass(frozen=True)
class OmeHeader:
    """The description of one image, from the TIFF at `path` or from a file that it names."""

    path: Path
    source: Path
    uuid: str | None
    """Of the TIFF, by which it is known even if it has been renamed."""
    pixels: ElementTree.Element

    def sizes(self) -> list[tuple[str, int]]:
        """The planes along each axis. The colours of an RGB picture are one channel."""
        sizes = {axis: int(self.pixels.get(f"Size{axis}", 1)) for axis in "TZC"}
        channel = self.pixels.find("{*}Channel[@SamplesPerPixel]")
        sizes["C"] //= 1 if channel is None else max(1, int(channel.attrib["SamplesPerPixel"]))
        return [(axis, n) for axis, n in sizes.items() if n > 1]

    def planes(self, pages_in: Callable[[Path], int]) -> list[tuple[Path, int]]:
        """The file and the page of each plane, in order. Only one axis may have several."""
        count = max([1, *(n for _, n in self.sizes())])
        places: dict[int, tuple[Path, int]] = {}
        for data in self.pixels.findall("{*}TiffData") or [ElementTree.Element("TiffData")]:
            file, page = self._file_of(data), int(data.get("IFD", 0))
            first = sum(int(data.get(f"First{axis}", 0)) for axis in "TZC")
            run = int(data.get("PlaneCount") or data.get("NumPlanes") or "IFD" in data.attrib)
            pages = range(pages_in(file))[max(page, 0) :][: run or count]
            places |= {first + n: (file, number) for n, number in enumerate(pages)}
        if len(places) != count or max(places) - min(places) != count - 1:
            raise refusal(
                self.path,
                f"has {count:,} planes by its OME header, which finds a page for {len(places):,} "
                "or numbers them with gaps; copy or save it again",
            )
        return [places[plane] for plane in sorted(places)]

    def _file_of(self, data: ElementTree.Element) -> Path:
        named = data.find("{*}UUID")
        if named is None or "FileName" not in named.attrib:
            return self.path
        if self.uuid and (named.text or "").strip() == self.uuid:
            return self.path
        return _beside(self.path, named.attrib["FileName"])


def read_ome(path: Path, text: str, alone: bool) -> OmeHeader | None:
    """Parse a TIFF's header. It may refer to another file's, which `alone` does not follow."""
    root, source = ElementTree.fromstring(text), path
    uuid = root.get("UUID")
    if (reference := root.find("{*}BinaryOnly")) is not None:
        if alone:
            return None
        source = _beside(path, reference.get("MetadataFile", ""))
        if source.suffix.lower() in (".ome", ".xml"):
            root = ElementTree.parse(source).getroot()
        else:
            with tifffile.TiffFile(source) as file:
                if not file.is_ome:
                    raise damage(source, f"it lacks the OME header of {path}")
                root = ElementTree.fromstring(file.ome_metadata)
    described = root.findall("{*}Image/{*}Pixels")
    images = [pixels for pixels in described if pixels.find("{*}MetadataOnly") is None]
    if len(images) > 1:
        raise refusal(path, f"holds {len(images)} separate images; save each on its own")
    return OmeHeader(path, source, uuid, images[0]) if images else None


def _beside(path: Path, name: str) -> Path:
    file = path.parent / name.replace("\\", "/")
    if not os.path.isfile(file):
        fault = f"is one part of an OME image, whose part {name} is missing; put it beside this one"
        raise MissingFile(str(refusal(path, fault)))
    return file
