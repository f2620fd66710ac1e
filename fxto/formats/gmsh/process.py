"""Hand a script or a STEP file to gmsh, in a child process, and take back what it made."""

import contextlib
import json
import math
import os
import signal
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError, RunError
from fxto.formats.gmsh.script import check_parameters, without_marks
from fxto.formats.gmsh.step_text import STEP_SUFFIXES, parse_step
from fxto.formats.refusals import note, read_bytes, refuse_parameters
from fxto.formats.units import unit_name
from fxto.problem import limits
from fxto.runtime.children import child_command
from fxto.runtime.files import read_arrays

SOURCES = (".geo", *STEP_SUFFIXES)
_PATIENCE = "FXTO_CAD_PATIENCE"  # the variable that multiplies the limits on gmsh's time
_SHOWN = 8  # names of files in a message
# A gmsh that is linked with MPI would take these for an invitation to join the running job.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "SLURM_")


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
    stated, unit, remarks = ({}, "", []) if is_script else _stated(path, data)
    with tempfile.TemporaryDirectory(prefix="fxto-gmsh-") as name:
        folder = Path(name)
        mirror = folder / "mirror"
        job = {
            "task": task,
            "path": str(without_marks(path, mirror) if is_script else path.absolute()),
            "size": size,
            "parameters": {key: float(value) for key, value in parameters.items()},
            "limit": limits.MAX_CELLS,
            "patience": _patience(),
            "remarks": remarks,
            **stated,
        }
        (folder / "job.json").write_text(json.dumps(job))
        done = _start("main", str(folder))
        if not (folder / "answer.json").exists():
            raise _failure(done, folder)
        answer = json.loads((folder / "answer.json").read_text())
        if "refusal" in answer:
            also = "".join(f". It {text}" for text in answer["remarks"])
            raise InputError(answer["refusal"].replace(str(mirror), "") + also)
        for text in answer["remarks"] if task != "conforming" else ():  # that is a second reading
            note(text)
        return answer | {"unit": unit}, read_arrays(folder / "arrays.npz")


def ask_gmsh(task: str, given: Mapping[str, Any], step: str = "") -> dict[str, np.ndarray]:
    """Do a task of `worker/handover.py` on some arrays, or on the text of a STEP file."""
    with tempfile.TemporaryDirectory(prefix="fxto-gmsh-") as name:
        folder = Path(name)
        np.savez(folder / "given.npz", **given)
        (folder / "part.step").write_text(step)
        done = _start("handover", name, task)
        if (folder / "arrays.npz").exists():
            return read_arrays(folder / "arrays.npz")
        if (folder / "error.json").exists():
            raise RunError(f"gmsh: {json.loads((folder / 'error.json').read_text())}")
        if b"Traceback" in done.stderr:
            raise _failure(done, folder)
        raise RunError(f"gmsh {'stalls' if done.returncode == -signal.SIGPROF else 'crashes'}")


def _stated(path: Path, data: bytes) -> tuple[dict[str, Any], str, list[str]]:
    """Read from a STEP file's text: the job's entries, the name of the unit, and remarks."""
    text, remarks = parse_step(data), []
    if len(text.units) > 1:
        names = " and ".join(map(unit_name, text.units))
        remarks.append(f"has shapes in {names}; all lengths were read in {text.unit_name}")
    if text.tessellated:
        remarks.append(
            f"has bodies that are given as triangles ({text.tessellated}), which are not read from "
            "a STEP file; export them as exact solids, or the whole part as STL"
        )
    if files := [name for name in text.files if name != path.name]:
        shown = [n if os.path.isfile(path.parent / n) else f"{n} (missing)" for n in files[:_SHOWN]]
        more = f" and {len(files) - _SHOWN} more" if len(files) > _SHOWN else ""
        remarks.append(
            f"refers to parts in other files, which are not read: {', '.join(shown)}{more}; export "
            "the assembly as one file, without external references"
        )
    entries = {"unit": text.unit, "tolerance": text.tolerance, "solids": text.solids}
    return entries | {"megabytes": len(data) / 1e6}, text.unit_name, remarks


def _patience() -> float:
    with contextlib.suppress(ValueError):
        if 0 < (factor := float(os.environ.get(_PATIENCE) or 1)) <= 1e3:
            return factor
    raise InputError(f"was not read: set {_PATIENCE} to a positive number of at most 1000")


def _start(worker: str, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER_VARIABLES) or name == "OMPI_MCA_btl"
    }
    return subprocess.run(
        [*child_command(f"fxto.formats.gmsh.worker.{worker}", "main"), *arguments],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )


def _failure(done: subprocess.CompletedProcess[bytes], folder: Path) -> Exception:
    if done.returncode == -signal.SIGPROF:
        return InputError(
            f"stalls gmsh, which could not {(folder / 'stage.txt').read_text()}; remove its "
            f"tiniest faces and edges, or export it as STL. To wait longer, set {_PATIENCE}=10"
        )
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
