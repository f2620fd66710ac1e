"""An estimate of a run's memory, and a refusal when the machines do not have it."""

import math
import os
import warnings
from collections import Counter
from typing import NamedTuple

from mpi4py import MPI

from fxto.errors import InputError
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.micro.library import library_memory
from fxto.problem.problem import Problem
from fxto.runtime.cgroups import memory_limits
from fxto.runtime.collective import on_root
from fxto.study.halvings import wanted_halvings

Limits = dict[tuple[str, str], int]  # bytes, by the host and the control group that has them

# In bytes, by (dimension, simplices). docs/cluster.md has the measurements behind them.
_PER_RANK = 500e6
_PER_CELL = {(2, False): 5e3, (2, True): 2e3, (3, False): 19e3, (3, True): 3e3}
_PER_BRICK, _PER_BRICK_AND_CASE, _PER_IMMERSED_BRICK = 800, 400, 4.7e3  # they add up
_PER_CELL_ON_EVERY_RANK = 600  # of a mesh that is no lattice
_PER_SUBCELL = 200  # of a smooth part, beside its analysis
_TO_SMOOTH_IN_3D = 800  # for each sub-cell, before that analysis; more in a part full of holes
_REFINED = 0.5  # the share of a refined mesh's full analysis that a finished part takes
_FACTOR = 1.2e9  # a 3D factorization triples a cell's cost, up to about this
_FOR_ONE_RANK = 1.6e9  # the largest analysis that every rank takes on alone
_HOPELESS = 1.5  # times the memory at hand; the estimate errs on the high side by about that


class Size(NamedTuple):
    """What the memory for a mesh depends on. It is known before the mesh is made."""

    cells: int
    dim: int
    simplices: bool
    immersed: bool = False

    def halved(self, times: int) -> "Size":
        return self._replace(cells=self.cells << self.dim * times)


def size_of(mesh: Mesh) -> Size:
    return Size(mesh.cell_count, mesh.dim, mesh.reference.is_simplex, isinstance(mesh, Grid))


def check_memory(problem: Problem, size: Size, comm: MPI.Comm) -> float:
    """The estimate in bytes, for all ranks together."""
    library = on_root(comm, lambda: library_memory(problem.material, size.dim))
    subcells, groups = size.halved(1).cells * problem.design.is_smooth(size.cells), comm.size
    smoothing = subcells * _TO_SMOOTH_IN_3D * (size.dim == 3)
    analysis = max(_analysis(problem, size) + subcells * _PER_SUBCELL, smoothing)
    # Then the check has one sample, and forms no groups.
    steady = problem.material.model == "isotropic" and not problem.has_random_loads
    if problem.run.groups or steady or not fits_one_rank(problem, size):
        groups = problem.run.groups or 1
    analysis *= groups / comm.size
    whole = 0 if _on_lattice(problem, size) else size.cells * _PER_CELL_ON_EVERY_RANK
    need = comm.size * (_PER_RANK + whole + max(library, analysis))
    have = available_memory(comm.allgather(_limits()))
    if halvings := affordable_halvings(problem, size, comm)[0]:
        by_level = (
            groups * _analysis(problem, size.halved(1)),
            _analysis(problem, size.halved(halvings)),
        )
        need += _REFINED * max(by_level)
    if need > have:
        key, mend = ("material", "smaller RVEs") if library > analysis else ("mesh", "fewer cells")
        shortage = (
            f"{key}: this problem needs about {need / 1e9:,.1f} GB of memory, and this job has "
            f"{have / 1e9:,.1f} GB; use {mend}, or give the job more memory or more machines"
        )
        if need > _HOPELESS * have:
            raise InputError(shortage)
        if comm.rank == 0:
            warnings.warn(shortage, RuntimeWarning, stacklevel=1)
    return need


def available_memory(by_rank: list[Limits]) -> float:
    """Bytes for all ranks together. Each has the least of its even shares of its limits."""
    sharing = Counter(name for limits in by_rank for name in limits)
    return math.fsum(
        min(size / sharing[name] for name, size in limits.items()) for limits in by_rank
    )


def affordable_halvings(problem: Problem, size: Size, comm: MPI.Comm) -> tuple[int, int]:
    """`wanted_halvings`, as far as half the memory allows. Collective."""
    least, most = wanted_halvings(problem, size.cells, size.dim)
    have = available_memory(comm.allgather(_limits()))
    while most and 2 * _analysis(problem, size.halved(most)) > have:
        most -= 1
    return min(least, most), most


def fits_one_rank(problem: Problem, size: Size) -> bool:
    """Whether every rank can afford to analyse the whole mesh alone, with second order too."""
    refines = wanted_halvings(problem, size.cells, size.dim)[0] > 0
    second_order = _REFINED * _analysis(problem, size.halved(1)) * refines
    return max(_analysis(problem, size), second_order) <= _FOR_ONE_RANK


def _analysis(problem: Problem, size: Size) -> float:
    cells, dim, simplices, _ = size
    if dim == 3 and _on_lattice(problem, size) and not problem.solver.needs_matrix:
        immersed = _PER_IMMERSED_BRICK if size.immersed else 0
        return cells * (_PER_BRICK + _PER_BRICK_AND_CASE * len(problem.cases) + immersed)
    matrices = cells * _PER_CELL[dim, simplices]
    return matrices + (min(2 * matrices, _FACTOR) if dim == 3 else 0)


def _on_lattice(problem: Problem, size: Size) -> bool:
    return size.immersed or (not size.simplices and problem.mesh.box is not None)


def _limits() -> Limits:
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    sizes = {"the whole machine": machine, **memory_limits()}
    return {(MPI.Get_processor_name(), name): size for name, size in sizes.items()}
