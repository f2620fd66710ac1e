"""A plain `fxto run` on several cores: it starts itself again, as that many ranks."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from fxto.errors import InputError
from fxto.runtime import supervisor
from fxto.runtime.cgroups import memory_limits
from fxto.runtime.children import child_command
from fxto.runtime.cores import allowed_cores
from fxto.runtime.environment import is_launched

if TYPE_CHECKING:
    from fxto.problem.problem import Problem

_CELLS_PER_CORE = {2: 15_000, 3: 5_000}  # by dimension: with fewer, a further core gains too little
_MEMORY_PER_CORE = 1.5e9  # bytes. A third of it goes to each rank's own libraries.
# With these, a launcher would look for a batch job's other machines.
_OF_BATCH_JOBS = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE", "LOADL_")
# Open MPI 4 and 5 would refuse root, pin two runs to the same cores, and explain each exit status.
_FOR_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_prte_execute_quiet": "1",
}


class Outgrown(Exception):
    """A run on one core has found its mesh large enough for more, before it wrote anything."""

    def __init__(self, cores: int) -> None:
        self.cores = cores


def cores_for(cells: int, dim: int, groups: int | None) -> int:
    """Choose the cores for a mesh, as a multiple of the groups. Under a launcher, add none."""
    if is_launched() or not _launcher():
        return 1
    most = min(_affordable_cores(), cells // _CELLS_PER_CORE[dim])
    return max(most - most % (groups or 1), 1)


def use_spare_core(problem: "Problem", cores: int | None) -> None:
    """Have a further core compile ahead, if the run may take one."""
    if not is_launched() and (cores or _affordable_cores()) > 1:
        from fxto.runtime.compile_ahead import start_helper

        start_helper(_likely_dim(problem))


def _affordable_cores() -> int:
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(allowed_cores(), int(min([machine, *memory_limits().values()]) / _MEMORY_PER_CORE))


def _likely_dim(problem: "Problem") -> int:
    """Guess it without reading the mesh."""
    vectors = (it for load in problem.load for it in (load.force, load.traction, load.acceleration))
    return len(problem.mesh.box or next(filter(None, vectors), range(3)))


def start_ranks(cores: int) -> NoReturn:
    """Replace this process by the supervisor of the same command on that many ranks."""
    if not (launcher := _launcher()):
        raise InputError(
            f"--cores {cores}: needs mpiexec on the PATH; install it, or give --cores 1"
        )
    if mpi := sys.modules.get("mpi4py.MPI"):
        if petsc := sys.modules.get("petsc4py.PETSc"):
            petsc._finalize()
        mpi.Finalize()
    variables = {name: it for name, it in os.environ.items() if not name.startswith(_OF_BATCH_JOBS)}
    rank = [*child_command(__name__, "as_rank"), str(cores), *sys.argv[1:]]
    line = [sys.executable, "-I", "-S", supervisor.__file__, launcher, "-n", str(cores), *rank]
    sys.stdout.flush()
    sys.stderr.flush()
    os.execve(sys.executable, line, _FOR_OPEN_MPI | variables)


def as_rank(cores: str, *arguments: str) -> None:
    """Be one of the ranks that `start_ranks` has asked for."""
    from mpi4py import MPI

    from fxto.cli import main

    if MPI.COMM_WORLD.size != int(cores):
        sys.exit(
            f"error: {_launcher()} belongs to another MPI than mpi4py; put the right one first "
            "on the PATH, or give --cores 1"
        )
    if MPI.COMM_WORLD.rank == 0 and supervisor.TERMINAL in os.environ:
        with suppress(OSError), open(os.environ[supervisor.TERMINAL], "wb") as terminal:
            os.dup2(terminal.fileno(), sys.stderr.fileno())
    sys.argv[1:] = arguments
    main()


def _launcher() -> str | None:
    """Find mpiexec, first beside this Python, where a wheel or conda puts it."""
    places = [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
    return shutil.which("mpiexec", path=os.pathsep.join(places))
