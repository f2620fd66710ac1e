"""Read HDF5 files for `hdf5_file.py`, in a process without DOLFINx.

A request is a line of JSON. So is its answer, which the bytes of a box follow.
"""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from fxto.runtime.children import bound

_COPIES = 4  # of a dataset at most, while its chunks are decoded
_VOXELS_A_SECOND = 1e6  # that the slowest filters decode
_MAX_DEPTH = 8  # of virtual datasets within one another


def contents(file: Any, name: str) -> dict[str, Any]:
    """List the file's own images, those that it links to in other files, and its broken links."""
    import h5py

    def is_image(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and len(item.shape or ()) > 1

    own: list[str] = []
    file.visit(own.append)  # which follows no link
    groups = [key for key in ["/", *own] if isinstance(file[key], h5py.Group)]
    keys = [f"{group}/{key}".strip("/") for group in groups for key in file[group]]
    links = {key: file.get(key, getlink=True) for key in keys}
    external = {key: link for key, link in links.items() if isinstance(link, h5py.ExternalLink)}
    return {
        "has_it": bool(name) and isinstance(file.get(name), h5py.Dataset),
        "images": [key for key in own if is_image(file[key])],
        "linked": [key for key in external if is_image(file.get(key))],
        "broken": {key: link.filename for key, link in external.items() if file.get(key) is None},
    }


def describe(file: Any, name: str) -> dict[str, Any]:
    """Give a dataset's layout, the files that hold its values, and what those lack."""
    data, files, unwritten, missing = file[name], set(), False, None
    try:
        for part in _with_sources(data, _MAX_DEPTH):
            files.update([part.file.filename, *_raw_files(part)])
            unwritten |= _has_gaps(part)
    except LookupError as error:
        missing = error.args[0]
    return {
        "shape": data.shape or [],
        "dtype": data.dtype.str,
        "chunk": data.chunks,
        "fill": str(data.fillvalue),
        "labels": _labels(data),
        "files": sorted(files),
        "unwritten": unwritten,
        "missing": missing,
    }


def _with_sources(data: Any, depth: int) -> Iterator[Any]:
    """Yield a dataset and, if it is virtual, all that it is made of."""
    import h5py

    yield data
    if not depth:
        raise ValueError("a virtual dataset refers to itself")
    for source in data.virtual_sources() if data.is_virtual else ():
        if "%b" in source.file_name + source.dset_name:  # a series, which ends where its files do
            continue
        path = _source_file(source.file_name, data)
        with h5py.File(path, "r") as file:
            if not isinstance(part := file.get(source.dset_name), h5py.Dataset):
                raise LookupError(f"{path}, which has no '{source.dset_name}'")
            if not _holds(part, source):
                raise LookupError(f"{path}, whose '{source.dset_name}' is too small")
            yield from _with_sources(part, depth - 1)


def _prefix(variable: str, data: Any) -> str:
    return os.environ.get(variable, "").replace("${ORIGIN}", str(Path(data.file.filename).parent))


def _source_file(name: str, data: Any) -> Path:
    """Search for a source of a virtual dataset where HDF5 does, in its order."""
    parent = Path(data.file.filename)
    if name == ".":
        return parent
    given = Path(name.replace("%%", "%"))
    prefixes = _prefix("HDF5_VDS_PREFIX", data)
    folders = [
        *filter(None, prefixes.split(":")),
        *map(str, (parent.parent, ".", parent.resolve().parent)),
    ]
    places = [Path(folder, given.name if given.is_absolute() else given) for folder in folders]
    for path in [given, *places] if given.is_absolute() else places:
        if path.is_file():
            return path
    raise LookupError(f"{name}, which is missing")


def _holds(part: Any, source: Any) -> bool:
    """Whether a dataset has all the values that a virtual one takes from it."""
    import h5py

    with suppress(RuntimeError):  # a selection without an end takes what there is
        if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:
            return part.size >= source.vspace.get_select_npoints()
        last = source.src_space.get_select_bounds()[1]
        return all(at < n or at > 2**62 for at, n in zip(last, part.shape, strict=True))
    return True


def _raw_files(data: Any) -> Iterator[str]:
    """Yield the plain files in which a dataset keeps its values, if it does."""
    left = data.nbytes
    for name, offset, size in data.external or ():
        path, size = Path(_prefix("HDF5_EXTFILE_PREFIX", data), name), min(size, left)
        if not path.is_file() or path.stat().st_size < offset + size:
            raise LookupError(f"{name}, which is missing or cut short")
        left -= size
        yield str(path)


def _has_gaps(data: Any) -> bool:
    """Whether some of a dataset is stored nowhere, and so reads as its fill value."""
    if data.is_virtual:
        with suppress(RuntimeError):
            return (
                sum(part.vspace.get_select_npoints() for part in data.virtual_sources()) < data.size
            )
        return False
    if data.chunks:
        chunks = math.prod(-(-n // side) for n, side in zip(data.shape, data.chunks, strict=True))
        return data.id.get_num_chunks() < chunks
    return not data.external and not data.id.get_storage_size()


def _labels(data: Any) -> str:
    """The letters of the axes, by HDF5's own labels or by ilastik's."""
    with suppress(Exception):
        if "axistags" in data.attrs:
            return "".join(axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"])
        return "".join(axis.label for axis in data.dims if len(axis.label) == 1)
    return ""


def _answer(task: str, path: str, name: str, box: Any = ()) -> tuple[dict[str, Any], bytes]:
    import h5py

    bound()  # damage can send HDF5 into an endless loop
    with h5py.File(path, "r") as file:
        if task != "read":
            return {"contents": contents, "describe": describe}[task](file, name), b""
        data, voxels = file[name], math.prod(stop - start for start, stop in box)
        bound(voxels / _VOXELS_A_SECOND, _COPIES * data.nbytes)
        values = data[tuple(slice(*span) for span in box)]
        return {"bytes": values.nbytes}, values.tobytes()


def serve() -> None:
    """Answer each request on standard input."""
    os.environ.setdefault("HDF5_EXTFILE_PREFIX", "${ORIGIN}")  # and not the working folder
    for line in sys.stdin:
        try:
            head, body = _answer(*json.loads(line))
        except Exception as error:
            head, body = {"error": str(error) or type(error).__name__}, b""
        sys.stdout.buffer.writelines([json.dumps(head).encode(), b"\n", body])
        sys.stdout.buffer.flush()
