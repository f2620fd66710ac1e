"""Scans in HDF5 files, read box by box.

h5py cannot share a process with DOLFINx (see `runtime/hdf5.py`), so one child serves all readings.
"""

import atexit
import json
import math
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.volume import Box, Volume, block_shape, check_numbers, refusal
from fxto.problem.base import suggest
from fxto.runtime.children import child_command
from fxto.runtime.files import is_inflated
from fxto.runtime.legible import legible


def open_hdf5(path: Path, dataset: str | None, axes: str) -> Volume:
    """The named dataset, or the file's only image, as stored. It will be read along `axes`."""
    name, remarks = _choose(path, dataset)
    found = _ask("describe", path, name)[0]
    shape, dtype, chunk = tuple(found["shape"]), np.dtype(found["dtype"]), found["chunk"]
    check_numbers(path, shape, dtype)
    if found["missing"]:  # HDF5 would give the fill value in its place
        raise refusal(
            path, f"takes values from {found['missing']}; put that file, whole, beside this one"
        )
    files = {Path(file) for file in found["files"]} - {path}
    stored = sum(file.stat().st_size for file in {path, *files})
    if is_inflated(math.prod(map(max, shape, chunk or shape)) * dtype.itemsize, stored):
        raise refusal(path, f"is far too short for its shape {shape}; copy or save it again")
    if found["unwritten"]:
        remarks.append(f"has voxels that were never written, which are read as {found['fill']}")
    labels = "".join(label for label in found["labels"].lower() if label in "xyz")
    if len(labels) > 1 and labels != axes[: len(labels)]:
        remarks.append(
            f'labels its axes "{labels}", and is read as "{axes[: len(labels)]}"; if the labels '
            f'are right, give a scan axes = "{labels}"'
        )

    def fetch(box: Box) -> np.ndarray:
        spans = [(int(span.start), int(span.stop)) for span in box]
        values = np.frombuffer(_ask("read", path, name, spans)[1], dtype)
        return values.reshape([stop - start for start, stop in spans])

    return Volume(path, shape, fetch, block_shape(shape, chunk), other_files=files).remarked(
        *remarks
    )


def _choose(path: Path, dataset: str | None) -> tuple[str, list[str]]:
    """The name of the dataset, and remarks on the choice."""
    name = (dataset or "").strip("/")
    found = _ask("contents", path, name)[0]
    images, linked, broken = found["images"], found["linked"], found["broken"]
    if found["has_it"]:
        return name, []
    if broken and (name in broken or not images):
        link = name if name in broken else next(iter(broken))
        raise refusal(path, f"links '{link}' to {broken[link]}, which is missing; put it there")
    if not (choices := images or linked):
        raise refusal(path, "holds no 2D or 3D dataset; check the path")
    if name:
        mend = suggest(name, images + linked)
        raise InputError(f"material.dataset: {path} has no '{name}'; {legible(mend)}")
    if len(choices) > 1:
        raise refusal(path, f"holds the images {', '.join(choices)}; name one as `dataset`")
    others = ", ".join(link for link in [*linked, *broken] if link not in choices)
    return choices[0], [f"is read from '{choices[0]}', not its links {others}"] if others else []


def _ask(task: str, path: Path, *arguments: Any) -> tuple[dict[str, Any], bytes]:
    child = _child()
    try:
        child.stdin.write(json.dumps([task, str(path), *arguments]).encode() + b"\n")
        child.stdin.flush()
        line = child.stdout.readline()
        if not line:
            raise OSError("HDF5 crashed or stalled")
        head = json.loads(line)
        body = child.stdout.read(head.get("bytes", 0))
    except BaseException:  # half an answer may be left in the pipe, so begin anew
        _child.cache_clear()
        _end(child)
        raise
    if "error" in head:
        raise OSError(head["error"])
    return head, body


@cache
def _child() -> Any:
    line = child_command("fxto.formats.scans.hdf5_child", "serve")
    pipe = subprocess.PIPE
    child = subprocess.Popen(line, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    atexit.register(_end, child)
    return child


def _end(child: Any) -> None:
    child.kill()
    with suppress(OSError), child:  # leaving it closes the pipes, and waits
        pass
