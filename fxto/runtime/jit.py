"""A cache of compiled forms that runs and nodes can share, whatever their locks are worth.

Each form has a folder of its own. It is built under a scratch name and then renamed, so nobody
sees it half done, and a killed run leaves nothing in the way.
"""

import json
import os
import shutil
import sysconfig
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import ffcx
import numpy as np
import ufl
from dolfinx import jit
from ffcx.naming import compute_signature
from ffcx.options import FFCX_DEFAULT_OPTIONS
from mpi4py import MPI

from fxto.errors import InputError
from fxto.runtime.compile_once import wait_for
from fxto.runtime.files import cache_folder, writing_cache
from fxto.runtime.processor import processor_name

# Every option is given, so that none comes from a user's JSON files for FFCx and DOLFINx.
_FFCX = {name: entry[1] for name, entry in FFCX_DEFAULT_OPTIONS.items()}
_FFCX["scalar_type"] = np.float64
_CFFI = {
    "cffi_extra_compile_args": ["-O3", "-march=native", "-fno-math-errno", "-g0"],
    "cffi_debug": False,
    "cffi_verbose": False,
    "cffi_libraries": None,
    "timeout": 120,
}
_NEEDED = ("*.c", "*.c.cached", "*.so")  # what FFCx looks for before it loads a form


def precompiled(form: ufl.Form) -> dict[str, Any]:
    """Compile `form` into the cache if it is not there. Not collective.

    Returns the keywords with which `fem.form` and `ffcx_jit` load it from there.
    """
    # The kernels are built for this processor, and a cluster's nodes may differ.
    folder = cache_folder(f"forms/{processor_name()}") / _name(form)
    if not _is_whole(folder):
        with writing_cache(folder):
            lock = folder.with_suffix(".lock").open("a")
        with lock:
            with suppress(OSError):  # a file system without locks only costs time
                wait_for(lock)
            if not _is_whole(folder):
                _compile(form, folder)
    return _keywords(folder)


def _name(form: ufl.Form) -> str:
    """A digest of all that FFCx names its module after."""
    try:
        options = ffcx.get_options(_FFCX), jit.get_options(_CFFI)["cffi_extra_compile_args"]
    except json.JSONDecodeError as error:
        raise InputError(
            "ffcx_options.json or dolfinx_jit_options.json, in this folder or under ~/.config, is "
            f"not JSON ({error}); mend or remove it"
        ) from None
    return compute_signature([form], str((options, sysconfig.get_config_vars("CFLAGS", "SOABI"))))


def _keywords(folder: Path) -> dict[str, Any]:
    return {"form_compiler_options": dict(_FFCX), "jit_options": _CFFI | {"cache_dir": folder}}


def _is_whole(folder: Path) -> bool:
    return all(any(folder.glob(pattern)) for pattern in _NEEDED)


def _compile(form: ufl.Form, folder: Path) -> None:
    scratch = folder.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        jit.ffcx_jit(MPI.COMM_SELF, form, **_keywords(scratch))
        for library in scratch.glob("*.so"):
            with library.open("rb") as file:
                os.fsync(file.fileno())
        if folder.exists() and not _is_whole(folder):  # as after a cluster's purge of old files
            shutil.rmtree(folder, ignore_errors=True)
        try:
            scratch.rename(folder)  # never replaces a library that another node has loaded
        except OSError:
            if not _is_whole(folder):
                raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
