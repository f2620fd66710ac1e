"""Settings that must be in place before NumPy, MPI or DOLFINx is loaded."""

import os
import sys
from importlib.util import find_spec

from fxto.errors import RunError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Each pair: a launcher's count of all ranks, and of the ranks on this machine.
_RANK_COUNTS = (
    ("PMI_SIZE", "MPI_LOCALNRANKS"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"),
    ("PMIX_RANK", ""),
)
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
    if _on_one_machine():
        os.environ.setdefault("UCX_TLS", "self,sm")
        # Open MPI 3 and 4 abort on "sm", and version 5 still knows it by this older name.
        os.environ.setdefault("OMPI_MCA_btl", "self,vader")
    if int(os.environ.get("MPI_LOCALNRANKS", 0)) > (os.cpu_count() or 1):
        for name, value in _SLEEP_WHILE_WAITING.items():
            os.environ.setdefault(name, value)
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise a step on
    # a small mesh spends a tenth of its time on fresh pages.
    bytes(30 << 20)


def launcher_rank() -> int:
    """This process's rank, without starting MPI for the sake of it."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank
    return int(os.environ.get("PMI_RANK") or os.environ.get("PMIX_RANK") or 0)


def _on_one_machine() -> bool:
    for everywhere, here in _RANK_COUNTS:
        if everywhere in os.environ:
            return os.environ[everywhere] == os.environ.get(here)
    return True


def require_dolfinx() -> None:
    """Load MPI ahead of DOLFINx, as the wheel needs, or say how to get DOLFINx."""
    if any(find_spec(name) is None for name in ("dolfinx", "mpi4py", "petsc4py")):
        raise RunError("DOLFINx is not installed: install fxto with its extra, 'fxto[standalone]'")
    from mpi4py import MPI  # noqa: F401
