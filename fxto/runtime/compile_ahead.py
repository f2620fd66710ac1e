"""Compiling kernels before a run needs them: while installing, or on a spare core of a first run.

kernels.json lists them for 2D and for 3D, as `scripts/record_kernels.py` has seen runs use them.
A run's helper takes those of the first step from the back, and so meets the run in the middle. It
then goes on to the later ones. A list that is out of date only costs time.
"""

import hashlib
import json
import os
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from fxto.errors import InputError, RunError
from fxto.runtime.children import child_command
from fxto.runtime.environment import require_dolfinx
from fxto.runtime.files import cache_folder
from fxto.runtime.sources import PACKAGE

KERNELS = Path(__file__).with_name("kernels.json")
_LOWEST_PRIORITY = 19
_MOST_WORKERS = 4  # each takes half a gigabyte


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
    compile_entries(*reversed(listed["first"]), *listed["later"])
    Path(stamp).touch()


def install_kernels(cores: int) -> Path:
    """Compile all listed kernels into the Python environment, and say where they are."""
    from fxto.runtime.numba_cache import INSTALLED

    try:
        INSTALLED.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=INSTALLED).close()
    except OSError as error:
        raise InputError(
            f"cannot write to {INSTALLED} ({error.strerror}); run this as the owner of that Python "
            "environment, or leave the compiling to the first run"
        ) from None
    lists = json.loads(KERNELS.read_text()).values()
    entries = sorted({it for listed in lists for stage in listed.values() for it in stage})
    line, count = child_command(__name__, "compile_entries"), min(cores, _MOST_WORKERS)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(INSTALLED.parent)}
    workers = [subprocess.Popen([*line, *entries[n::count]], env=variables) for n in range(count)]
    if sum(it.wait() != 0 for it in workers):
        raise RunError("the kernels could not all be compiled; a run will compile the rest")
    return INSTALLED


def compile_entries(*entries: str) -> None:
    """Pass over those that no longer name a kernel."""
    require_dolfinx()
    for entry in entries:
        with suppress(Exception):
            kernel, signature = resolved(entry)
            kernel.compile(signature)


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
