"""While the cache is cold, a spare core compiles the kernels that a run is about to need.

kernels.json lists them for 2D and for 3D, as `scripts/record_kernels.py` has seen runs use them.
The helper takes those of the first step from the back, and so meets the run in the middle. It then
goes on to the later ones. A list that is out of date only costs time.
"""

import hashlib
import json
import os
import subprocess
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from fxto.errors import InputError
from fxto.runtime.children import child_command
from fxto.runtime.files import cache_folder
from fxto.runtime.sources import PACKAGE

KERNELS = Path(__file__).with_name("kernels.json")
_LOWEST_PRIORITY = 19


def start_helper(dim: int) -> subprocess.Popen[bytes] | None:
    """Start it, unless it has done all its work before. It ends with this process."""
    with suppress(InputError, OSError):  # the run itself says what is wrong with the cache
        if not (stamp := _stamp(dim)).exists():
            line = [*child_command(__name__, "help_out"), str(dim), str(stamp), str(os.getpid())]
            quiet = subprocess.DEVNULL
            return subprocess.Popen(
                line, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
            )
    return None


def help_out(dim: str, stamp: str, parent: str) -> None:
    """Be the helper."""
    os.nice(_LOWEST_PRIORITY)
    threading.Thread(target=_end_with, args=(int(parent),), daemon=True).start()
    listed = json.loads(KERNELS.read_text())[dim]
    for entry in [*reversed(listed["first"]), *listed["later"]]:
        with suppress(Exception):
            kernel, signature = resolved(entry)
            kernel.compile(signature)
    Path(stamp).touch()


def resolved(entry: str) -> tuple[Any, tuple[Any, ...]]:
    """Give the kernel and the types of its arguments, from an entry of the list."""
    module, name, *arguments = entry.split()
    return getattr(import_module(module), name), tuple(map(_type_named, arguments))


def entry_for(kernel: Any, signature: tuple[Any, ...]) -> str:
    """Invert `resolved`."""
    function = kernel.py_func
    return " ".join([function.__module__, function.__name__, *map(_name_of, signature)])


def _name_of(kind: Any) -> str:
    """An array is as in "float64:2C", with "!" if it is read-only. A tuple's items have commas."""
    from numba import types

    if isinstance(kind, types.Array):
        return f"{kind.dtype}:{kind.ndim}{kind.layout}{'' if kind.mutable else '!'}"
    if isinstance(kind, types.BaseAnonymousTuple):
        return "".join(f"{_name_of(it)}," for it in kind.types)
    return str(kind).replace(" ", "")


def _type_named(name: str) -> Any:
    from numba import types

    if "," in name:
        return types.Tuple([_type_named(it) for it in name.split(",")[:-1]])
    scalar, _, shape = name.partition(":")
    kind = types.boolean if scalar == "bool" else getattr(types, scalar)
    return types.Array(kind, int(shape[0]), shape[1], shape.endswith("!")) if shape else kind


def _stamp(dim: int) -> Path:
    """Name the file that marks the work as done, for this processor and these sources."""
    from fxto.runtime.processor import processor_name  # it loads LLVM, which --help should not

    sources = sorted((str(it), it.stat().st_mtime) for it in PACKAGE.rglob("*.py"))
    state = repr((sources, os.environ.get("NUMBA_CACHE_DIR")))
    digest = hashlib.sha256(state.encode()).hexdigest()[:16]
    return cache_folder(f"kernels/{processor_name()}") / f"compiled-{dim}d-{digest}"


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(0)
