"""An estimate of a run's memory, and a refusal when the machines do not have it."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro.library import library_memory
from fxto.problem.problem import Problem
from fxto.runtime.collective import on_root

# In bytes, by (dimension, simplices). docs/cluster.md has the measurements behind them.
_PER_RANK = 300e6
_PER_CELL = {(2, False): 3e3, (2, True): 2e3, (3, False): 10e3, (3, True): 4e3}
_PER_CELL_ON_EVERY_RANK = 600
_FACTOR = 1e9  # a 3D factorization triples a cell's cost, up to about this


def check_memory(problem: Problem, cells: int, dim: int, simplices: bool, comm: MPI.Comm) -> float:
    """The estimate in bytes, for all ranks together."""
    library = on_root(comm, lambda: library_memory(problem.material, dim))
    group = cells * _PER_CELL[dim, simplices]
    group += min(2 * group, _FACTOR) if dim == 3 else 0
    analysis = group * (problem.run.groups or 1) / comm.size
    need = comm.size * (_PER_RANK + cells * _PER_CELL_ON_EVERY_RANK + max(library, analysis))
    have = sum(dict(comm.allgather((MPI.Get_processor_name(), _machine_memory()))).values())
    if need > 1.5 * have:  # the estimate is rough, so only a hopeless run is refused
        key, mend = ("material", "smaller RVEs") if library > analysis else ("mesh", "fewer cells")
        raise InputError(
            f"{key}: this problem needs about {need / 1e9:,.0f} GB of memory, and there are "
            f"{have / 1e9:,.0f} GB; use {mend} or more machines"
        )
    return need


def _machine_memory() -> float:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # a container may allow less
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory
