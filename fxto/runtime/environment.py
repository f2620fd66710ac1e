"""Settings that must be in place before NumPy, MPI or DOLFINx is loaded."""

import os
import sys
import time
from functools import cache
from importlib.util import find_spec
from types import ModuleType

from fxto.errors import RunError
from fxto.runtime.compile_once import compile_once
from fxto.runtime.imports import when_imported

STARTED = time.time()  # before any module with kernels is read

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Each pair: a launcher's count of all ranks, and of the ranks on this machine.
_RANK_COUNTS = (
    ("PMI_SIZE", "MPI_LOCALNRANKS"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
)
# How the variables begin by which other launchers tell a process that it is a rank.
_LAUNCHERS = ("PMI_", "PMIX_RANK", "OMPI_COMM_", "MV2_COMM_", "PALS_RANK", "ALPS_APP_", "FLUX_TASK")
# Open MPI 3 and 4 abort on "sm", and version 5 still knows it by this older name.
_SHARED_MEMORY = {"UCX_TLS": "self,sm", "OMPI_MCA_btl": "self,vader"}
_CHOSEN = "FXTO_CHOSE"  # names those of them that fxto has set, and not the user
# MPICH's ranks spin while they wait, which starves the others of a shared core.
_SLEEP_WHILE_WAITING = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",  # idle polls before it sleeps
}


def prepare() -> None:
    """Choose one BLAS thread, and shared memory on one machine. The user's settings win."""
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
        if "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    _choose_transports()
    _place_numba_cache()
    if int(os.environ.get("MPI_LOCALNRANKS", 0)) > (os.cpu_count() or 1):
        for name, value in _SLEEP_WHILE_WAITING.items():
            os.environ.setdefault(name, value)
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise a step on
    # a small mesh spends a tenth of its time on fresh pages.
    bytes(30 << 20)


@cache
def _place_numba_cache() -> None:
    """Have Numba keep fxto's kernels in fxto's cache, once it is loaded."""

    def register(caching: ModuleType) -> None:
        from fxto.runtime.numba_cache import Locator

        # Numba's variables for this would also bind users' own functions and child processes.
        caching.CacheImpl._locator_classes.insert(0, Locator)

    when_imported("numba.core.caching", register)
    when_imported("numba.core.dispatcher", compile_once)


def launcher_rank() -> int:
    """This process's rank, without starting MPI for the sake of it."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank
    return int(os.environ.get("PMI_RANK") or os.environ.get("PMIX_RANK") or 0)


def is_launched() -> bool:
    """Tell whether mpirun, srun or the like has started this process as one of its ranks."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    return tasks != "1" or any(name.startswith(_LAUNCHERS) for name in os.environ)


def _choose_transports() -> None:
    # A script that imports fxto may go on to start a job on several machines, which inherits this.
    for name in os.environ.pop(_CHOSEN, "").split():
        if name in _SHARED_MEMORY and os.environ.get(name) == _SHARED_MEMORY[name]:
            del os.environ[name]
    unset = {name: value for name, value in _SHARED_MEMORY.items() if name not in os.environ}
    if unset and _on_one_machine():
        os.environ.update(unset | {_CHOSEN: " ".join(unset)})


def _on_one_machine() -> bool:
    """Whether all ranks are known to be here. In doubt, MPI keeps its network."""
    for everywhere, here in _RANK_COUNTS:
        if everywhere in os.environ and here in os.environ:
            return os.environ[everywhere] == os.environ[here]
    if "SLURM_STEP_NUM_NODES" in os.environ:  # of one part only, if the job is heterogeneous
        return os.environ["SLURM_STEP_NUM_NODES"] == "1" and "SLURM_HET_SIZE" not in os.environ
    return not any(name.startswith(_LAUNCHERS) for name in os.environ)


def require_dolfinx() -> None:
    """Load MPI ahead of DOLFINx, as the wheel needs, or say how to get DOLFINx."""
    if any(find_spec(name) is None for name in ("dolfinx", "mpi4py", "petsc4py")):
        raise RunError("DOLFINx is not installed: install fxto with its extra, 'fxto[standalone]'")
    from mpi4py import MPI  # noqa: F401
