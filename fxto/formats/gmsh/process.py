"""Hand a script or a STEP file to gmsh, in a child process, and take back what it made."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError, RunError
from fxto.formats.gmsh.script import check_parameters, without_marks
from fxto.formats.gmsh.step_unit import step_unit
from fxto.formats.refusals import read_bytes, refuse_parameters
from fxto.problem import limits
from fxto.runtime.files import read_arrays

SOURCES = (".geo", ".step", ".stp")
# A gmsh that is linked with MPI would take these for an invitation to join the running job.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "SLURM_")
# The child imports this very fxto, however the parent came to find it.
_CHILD = (
    "import sys; sys.path.insert(0, sys.argv[1]); import fxto; del sys.path[0]; "
    "from fxto.formats.gmsh.worker.main import main; main(sys.argv[2])"
)


def run_gmsh(
    task: str, path: Path, size: float | None, parameters: Mapping[str, float]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The facts and arrays that one of the tasks in `worker/main.py` gives for a file."""
    data, is_script = read_bytes(path), path.suffix.lower() == ".geo"
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"cannot be meshed at a size of {size}; give a positive `size`")
    if is_script:
        check_parameters(path, parameters)
    else:
        refuse_parameters(parameters)
    with tempfile.TemporaryDirectory(prefix="fxto-gmsh-") as name:
        folder = Path(name)
        mirror = folder / "mirror"
        job = {
            "task": task,
            "path": str(without_marks(path, mirror) if is_script else path.absolute()),
            "size": size,
            "parameters": {key: float(value) for key, value in parameters.items()},
            "unit": None if is_script else step_unit(data),
            "limit": limits.MAX_CELLS,
        }
        (folder / "job.json").write_text(json.dumps(job))
        done = _start(folder)
        if not (folder / "answer.json").exists():
            raise _failure(done)
        answer = json.loads((folder / "answer.json").read_text())
        if "refusal" in answer:
            raise InputError(answer["refusal"].replace(str(mirror), ""))
        return answer, read_arrays(folder / "arrays.npz")


def _start(folder: Path) -> subprocess.CompletedProcess[bytes]:
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER_VARIABLES) or name == "OMPI_MCA_btl"
    }
    # -P keeps the user's own modules from shadowing those that gmsh imports.
    return subprocess.run(
        [sys.executable, "-P", "-c", _CHILD, Path(__file__).parents[3], folder],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )


def _failure(done: subprocess.CompletedProcess[bytes]) -> Exception:
    if b"Traceback" in done.stderr:
        cause = done.stderr.decode(errors="replace").strip().splitlines()[-1]
        return RunError(
            f"gmsh does not start ({cause}); install gmsh and the system libraries that it needs, "
            "such as libGLU, or give a .msh file"
        )
    if done.returncode == 0:
        return InputError("ends gmsh before the mesh is handed over; remove its Exit command")
    return InputError(
        f"made gmsh stop (status {done.returncode}); check the geometry in gmsh, "
        "or ask for larger cells if memory ran out"
    )
