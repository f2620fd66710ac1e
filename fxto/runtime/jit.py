"""A cache of compiled forms that runs can share, and that a killed run cannot block."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import llvmlite.binding
from mpi4py import MPI

from fxto.runtime.files import cache_folder


@contextmanager
def jit_options(comm: MPI.Comm = MPI.COMM_SELF) -> Iterator[dict[str, Any]]:
    """Hold the cache's lock, and yield the `jit_options` for compiling on `comm`.

    FFCx takes a .c file without its .c.cached marker to mean that someone else is compiling, and
    waits. Under a lock that dies with its process, such a file can only be left from a crash.
    """
    # The kernels are built for this processor, and a cluster's nodes may differ.
    folder = cache_folder(f"forms/{llvmlite.binding.get_host_cpu_name()}")
    with (folder / "lock").open("a") as lock:
        if comm.rank == 0:
            with suppress(OSError):  # a file system without locks leaves FFCx's own waiting
                fcntl.flock(lock, fcntl.LOCK_EX)
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
        yield {
            "cache_dir": folder,
            "timeout": 120,
            "cffi_extra_compile_args": ["-O3", "-march=native", "-fno-math-errno", "-g0"],
        }
