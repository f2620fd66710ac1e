"""Read a gmsh mesh, or make one from a gmsh script or a STEP file."""

import codecs
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from fxto.errors import InputError, RunError
from fxto.mesh.files.gmsh_cells import to_mesh
from fxto.mesh.files.gmsh_format import parse
from fxto.mesh.files.gmsh_source import script_parameters, script_text, step_unit
from fxto.mesh.mesh import Mesh
from fxto.problem import limits

_SUFFIXES = (".msh", ".geo", ".step", ".stp")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# A gmsh that is linked with MPI would take these for an invitation to join the running job.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "SLURM_")


def read_gmsh(
    path: Path, size: float | None = None, parameters: Mapping[str, float] = MappingProxyType({})
) -> Mesh:
    """Read a .msh, .geo, .step or .stp file, on one rank.

    `size` is the target edge length. A script may refine below it, and so do the curved faces of
    a STEP file, where it defaults to what gives some 50,000 cells. Lengths are in the file's own
    unit. Several solids in a STEP file are joined, and become the groups solid_1, solid_2 and on.
    `parameters` sets a script's DefineConstant values. As in gmsh, once any body is in a physical
    group, those that are in none are left out.
    """
    try:
        return to_mesh(parse(_mesh_data(path, size, parameters)))
    except InputError as error:
        raise InputError(f"mesh.file: {path} {error}") from None


def _mesh_data(path: Path, size: float | None, parameters: Mapping[str, float]) -> bytes:
    suffix = path.suffix.lower()
    data = _read(path)
    if suffix not in _SUFFIXES:
        raise InputError(f"is of a kind that fxto does not read; give {', '.join(_SUFFIXES)}")
    if parameters and suffix != ".geo":
        raise InputError("is not a .geo script, so it has no parameters; remove `parameters`")
    if suffix == ".msh":
        if size is not None:
            raise InputError("is already a mesh, so `size` cannot change it; remove `size`")
        return data
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"cannot be meshed at a size of {size}; give a positive `size`")
    if suffix == ".geo":
        _check_parameters(path, parameters)
    with tempfile.TemporaryDirectory(prefix="fxto-gmsh-") as name:
        folder, source = Path(name), path.absolute()
        if suffix == ".geo" and data.startswith(_BYTE_ORDER_MARKS):  # gmsh stumbles over them
            source = folder / path.name
            source.write_text(script_text(data), encoding="utf-8")
        job = {
            "path": str(source),
            "size": size,
            "parameters": {key: float(value) for key, value in parameters.items()},
            "unit": None if suffix == ".geo" else step_unit(data),
            "limit": limits.MAX_CELLS,
        }
        return _run_gmsh(job, folder)


def _read(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file; give the path of one")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None


def _check_parameters(path: Path, parameters: Mapping[str, float]) -> None:
    known = script_parameters(path) if parameters else set()
    for name in parameters:
        if name not in known:
            mend = f"use {', '.join(sorted(known))}" if known else "declare it with DefineConstant"
            raise InputError(f"has no parameter `{name}`; {mend}")


def _run_gmsh(job: dict[str, Any], folder: Path) -> bytes:
    mesh, refusal, order = folder / "mesh.msh", folder / "refusal.txt", folder / "job.json"
    order.write_text(json.dumps({**job, "mesh": str(mesh), "refusal": str(refusal)}))
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER_VARIABLES) or name == "OMPI_MCA_btl"
    }
    # -P keeps this package's modules from shadowing those that gmsh imports.
    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), order],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if refusal.exists():
        raise InputError(refusal.read_text(encoding="utf-8"))
    if done.returncode == 0 and mesh.exists():
        return mesh.read_bytes()
    if b"Traceback" in done.stderr:
        cause = done.stderr.decode(errors="replace").strip().splitlines()[-1]
        raise RunError(
            f"gmsh does not start ({cause}); install gmsh and the system libraries that it needs, "
            "such as libGLU, or give a .msh file"
        )
    if done.returncode == 0:
        raise InputError("ends gmsh before the mesh is handed over; remove its Exit command")
    raise InputError(
        f"made gmsh stop (status {done.returncode}); check the geometry in gmsh, "
        "or ask for larger cells if memory ran out"
    )
