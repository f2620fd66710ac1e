"""Scans in HDF5 files, read box by box.

h5py cannot share a process with DOLFINx (see `runtime/hdf5.py`), so one child serves all readings.
"""

import atexit
import json
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.volume import Box, Volume, block_shape, check_numbers, refusal
from fxto.problem.base import suggest

# A request is a line of JSON. So is its answer, which the bytes of a box follow.
_CHILD = """
import json, sys

def answer(path, name, box):
    import h5py

    with h5py.File(path, "r") as file:
        if box:
            values = file[name][tuple(slice(*span) for span in box)]
            return {"bytes": values.nbytes}, values.tobytes()
        names = [name] if name and name in file else []  # a link is not visited
        file.visit(names.append)
        items = {name: file[name] for name in names}
        return {
            "datasets": {
                name: [item.shape or [], item.dtype.str, item.chunks]
                for name, item in items.items()
                if isinstance(item, h5py.Dataset)
            }
        }, b""

for line in sys.stdin:
    try:
        head, body = answer(*json.loads(line))
    except Exception as error:
        head, body = {"error": str(error)}, b""
    sys.stdout.buffer.writelines([json.dumps(head).encode(), b"\\n", body])
    sys.stdout.buffer.flush()
"""


def open_hdf5(path: Path, dataset: str | None) -> Volume:
    """The named dataset, or the file's only image, with its axes as they are stored."""
    name = (dataset or "").strip("/")
    found = _ask(path, name, None)[0]["datasets"]
    images = [key for key, (shape, _, _) in found.items() if len(shape) > 1]
    if not images:
        raise refusal(path, "holds no 2D or 3D dataset; check the path")
    if dataset is None and len(images) > 1:
        raise refusal(path, f"holds the images {', '.join(images)}; name one as `dataset`")
    name = name or images[0]
    if name not in found:
        raise InputError(f"material.dataset: {path} has no '{name}'; {suggest(name, images)}")
    shape, dtype, chunk = tuple(found[name][0]), np.dtype(found[name][1]), found[name][2]
    check_numbers(path, shape, dtype)

    def fetch(box: Box) -> np.ndarray:
        spans = [(int(span.start), int(span.stop)) for span in box]
        values = np.frombuffer(_ask(path, name, spans)[1], dtype)
        return values.reshape([stop - start for start, stop in spans])

    return Volume(path, shape, fetch, block_shape(shape, chunk))


def _ask(path: Path, name: str, box: list[tuple[int, int]] | None) -> tuple[dict[str, Any], bytes]:
    child = _child()
    try:
        child.stdin.write(json.dumps([str(path), name, box]).encode() + b"\n")
        child.stdin.flush()
        line = child.stdout.readline()
        if not line:
            raise OSError("HDF5 crashed")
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
    line = [sys.executable, "-P", "-c", _CHILD]
    pipe = subprocess.PIPE
    child = subprocess.Popen(line, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    atexit.register(_end, child)
    return child


def _end(child: Any) -> None:
    child.kill()
    with suppress(OSError), child:  # leaving it closes the pipes, and waits
        pass
