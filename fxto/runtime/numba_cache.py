"""Where Numba keeps fxto's machine code: a folder for each processor, module and state of source.

Left to itself, Numba writes beside the source, which may be read-only or shared by unlike nodes.
It also looks only at the file that defines a function, and not at what that file imports.
"""

import atexit
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

from fxto.errors import InputError
from fxto.runtime.environment import STARTED, launcher_rank
from fxto.runtime.files import cache_folder
from fxto.runtime.processor import processor_name
from fxto.runtime.sources import PACKAGE, dependencies, source_digest

KEPT = 12  # folders of each module: those that were used last
INSTALLED = Path(sys.prefix, "var", "cache", "fxto")
"""The kernels that `fxto compile` has made, from which each user's cache starts."""


class Locator:
    """Numba's interface for placing a function's cache. It declines all but fxto's functions."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno
        self._folder = _module_folder(Path(file))

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self | None:
        return cls(function, file) if Path(file).is_relative_to(PACKAGE) else None

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def _module_folder(file: Path) -> Path:
    module = ".".join(file.relative_to(PACKAGE).with_suffix("").parts)
    versions = [sys.modules[name].__version__ for name in ("numba", "llvmlite", "numpy")]
    state = [source_digest(file), sys.implementation.cache_tag, *versions]
    if any(STARTED < path.stat().st_mtime <= time.time() for path in dependencies(file)):
        state.append(uuid.uuid4().hex)  # edited since the start: the loaded code may be the old
    name = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
    place = Path(processor_name(), module, name)
    try:
        return _entered(_root() / place, INSTALLED / place)
    except (InputError, OSError):
        return _entered(_scratch() / place, INSTALLED / place)


@cache
def _root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(chosen) / "fxto" if chosen else cache_folder("kernels")).absolute()


def _entered(folder: Path, installed: Path) -> Path:
    """Create the folder or mark it as used, and remove its siblings that have long been idle."""
    is_new = not folder.exists()
    if is_new and installed.is_dir():
        _copy(installed, folder)
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # fails if the folder is read-only
    os.utime(folder)
    if is_new:
        with suppress(OSError):  # another run may be doing the same
            by_use = sorted(folder.parent.iterdir(), key=lambda path: -path.stat().st_mtime)
            for idle in set(by_use[KEPT:]) - {folder}:
                shutil.rmtree(idle, ignore_errors=True)
    return folder


def _copy(source: Path, folder: Path) -> None:
    """Make the folder appear whole, unless another process is first. Permissions stay behind."""
    scratch = folder.with_name(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        scratch.mkdir(parents=True)
        for file in source.iterdir():
            shutil.copyfile(file, scratch / file.name)
        scratch.rename(folder)
    shutil.rmtree(scratch, ignore_errors=True)


@cache
def _scratch() -> Path:
    """A folder that lasts as long as this process."""
    if launcher_rank() == 0:
        logging.getLogger("fxto").warning(
            "the cache cannot be written, so each run compiles its kernels anew; set %s to a "
            "writable folder",
            "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else "FXTO_CACHE",
        )
    folder = tempfile.mkdtemp(prefix="fxto-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
