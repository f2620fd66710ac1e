"""The readers that are fuzzed: the samples of each, and what calls it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from fuzz.samples import Files, Sample, cad, decks, meshes, problems, scans, tables

_UPWARD = rb"\.\.[/\\]"
# How an absolute path would begin where a format names other files:
_IN_DECK = rb"(?<![A-Za-z])[/\\]"
_IN_STEP = rb"'\s*(?:/|\\X\\2F|\\X2\\002F)"
_IN_SCRIPT = rb'"/'
_IN_XML = rb"""(?:>|=\s*["'])[^!-~]*[/\\]|&#"""
_IN_TOML = rb"""["']\s*[/\\~]"""
_IN_HDF5 = rb"(?s)\A(?=.*linked).*/"  # a name may start at any byte, so there is no slash at all


@dataclass(frozen=True)
class Reader:
    """One row of the fuzzer's table."""

    samples: Callable[[], list[Sample]]
    function: str  # in `results.py`, which only the child process imports
    absolute: bytes | None = None  # a pattern, if the format can name other files
    seconds: int = 10  # for an input; more where fxto itself ends a library after a longer time

    def leaves_folder(self, files: Files) -> bool:
        """Tell whether an input may name a file outside its folder. It is then not tried."""
        return self.absolute is not None and any(
            re.search(pattern, data.replace(b"\0", b""))  # as text of UTF-16 or UTF-32 reads
            for name, data in files.items()
            for pattern in (_UPWARD, _IN_HDF5 if name.endswith(".h5") else self.absolute)
        )


READERS = {
    "stl": Reader(cad.stl, "envelope"),
    "obj": Reader(cad.obj, "envelope"),
    "step-text": Reader(cad.step_text, "step_text"),
    "step": Reader(cad.step, "envelope", _IN_STEP, seconds=90),
    "geo": Reader(cad.geo, "script", _IN_SCRIPT),
    "msh": Reader(meshes.msh, "mesh"),
    "inp": Reader(decks.inp, "mesh", _IN_DECK),
    "bdf": Reader(decks.bdf, "mesh", _IN_DECK),
    "vtu": Reader(meshes.vtu, "mesh", seconds=90),
    "xdmf": Reader(meshes.xdmf, "mesh", _IN_XML),
    "xdmf-hdf5": Reader(meshes.xdmf_hdf5, "mesh", _IN_XML, seconds=40),
    "tiff": Reader(scans.tiff, "scan"),
    "ome": Reader(scans.ome, "scan", _IN_XML),
    "png-npy": Reader(scans.png_npy, "scan"),
    "hdf5": Reader(scans.hdf5, "scan", _IN_HDF5, seconds=40),
    "library": Reader(problems.library, "library"),
    "table": Reader(tables.table, "table"),
    "problem": Reader(problems.problem, "problem", _IN_TOML),
}
