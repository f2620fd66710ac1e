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
    analysis = _analysis(cells, dim, simplices)
    if problem.run.groups or not fits_one_rank(cells, dim, simplices):
        analysis *= (problem.run.groups or 1) / comm.size
    need = comm.size * (_PER_RANK + cells * _PER_CELL_ON_EVERY_RANK + max(library, analysis))
    have = sum(dict(comm.allgather((MPI.Get_processor_name(), _machine_memory()))).values())
    if need > 1.5 * have:  # the estimate is rough, so only a hopeless run is refused
        key, mend = ("material", "smaller RVEs") if library > analysis else ("mesh", "fewer cells")
        raise InputError(
            f"{key}: this problem needs about {need / 1e9:,.0f} GB of memory, and there are "
            f"{have / 1e9:,.0f} GB; use {mend} or more machines"
        )
    return need


def fits_one_rank(cells: int, dim: int, simplices: bool) -> bool:
    """Whether every rank can afford to analyse the whole mesh alone."""
    return _analysis(cells, dim, simplices) <= 1e9


def _analysis(cells: int, dim: int, simplices: bool) -> float:
    size = cells * _PER_CELL[dim, simplices]
    return size + (min(2 * size, _FACTOR) if dim == 3 else 0)


def _machine_memory() -> float:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # a container may allow less
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory
