"""Start fxto or a Python script in a fresh process, on one rank or several."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
_SIDE_BY_SIDE = "PYTEST_XDIST_WORKER" in os.environ
# Taken at import, before this process starts MPI and exports its own job's variables.
ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # A waiting rank sleeps, and soon does if other tests run beside it.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64" if _SIDE_BY_SIDE else "4096",
}
# Ranks that have a core each are a quarter faster if they stay awake.
_AWAKE = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "0", "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "0"}


def command(*arguments, ranks=1):
    """The command line for `python ARGUMENTS` on that many ranks."""
    line = [sys.executable, *map(str, arguments)]
    if ranks == 1:
        return line
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=search), "-n", str(ranks), *line]


def python(*arguments, ranks=1, status=0, cwd=None, timeout=500, **variables):
    """Run Python to its end, assert the exit status, and return the finished process."""
    crowded = _SIDE_BY_SIDE or ranks > os.cpu_count()
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        env={**ENVIRONMENT, **({} if crowded else _AWAKE), **variables},
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def fxto(*arguments, **options):
    """Run the fxto command."""
    return python("-m", "fxto", *arguments, **options)
