"""Mesh a script or a STEP file, as a program of its own: `python gmsh_worker.py JOB.json`.

Apart like this, gmsh can crash, print, exit or start MPI without harm to the run. It imports
nothing of fxto. The job names two files: one for the mesh, and one for a reason to refuse.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import gmsh

_DEFAULT_CELLS = {2: 10_000, 3: 50_000}
# Simplices that gmsh puts in a square or a cube whose side is the target size.
_DENSITY = {2: 2.3, 3: 4.6}


class RefusalError(Exception):
    """Its message continues a sentence about the file."""


def _set(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _get(name: str) -> float:
    return gmsh.option.getNumber(f"Mesh.{name}")


def _dimension() -> int:
    dim = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    if dim < 2:
        raise RefusalError("defines no surface or volume; add one")
    return dim


def _measure(dim: int) -> float:
    """The area or volume of the model. gmsh's built-in kernel can give only the bounding boxes'."""
    total = 0.0
    known = set(gmsh.model.occ.getEntities(dim))
    for entity in gmsh.model.getEntities(dim):
        if entity in known:
            total += abs(gmsh.model.occ.getMass(*entity))
        else:
            box = gmsh.model.getBoundingBox(*entity)
            total += math.prod(sorted(box[i + 3] - box[i] for i in range(3))[-dim:])
    return total


def _check_count(dim: int, size: float, limit: int) -> None:
    count = _DENSITY[dim] * _measure(dim) / max(size, 1e-90) ** dim
    if count > limit:
        raise RefusalError(
            f"would have about {count:.0e} cells, above the limit of {limit:,}; "
            "ask for larger cells, through `size` or the script's parameters"
        )


def _generate(dim: int, limit: int) -> None:
    _set(ElementOrder=1, MaxNumThreads1D=1, MaxNumThreads2D=1, MaxNumThreads3D=1)
    gmsh.option.setNumber("General.NumThreads", 1)  # more would make the mesh vary between runs
    size = _get("MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if _get("MeshSizeFromPoints") and len(at_points) and min(at_points) > 0:
        size = min(size, max(at_points))
    _check_count(dim, size * _get("MeshSizeFactor"), limit)
    gmsh.model.mesh.generate(1)
    if _get("MeshSizeExtendFromBoundary"):
        # Fields and transfinite curves show their sizes only now.
        lines = gmsh.model.mesh.getElementsByType(1)[0]
        if len(lines):
            _check_count(dim, max(gmsh.model.mesh.getElementQualities(lines, "maxEdge")), limit)
    gmsh.model.mesh.generate(dim)


def _mesh_script(job: dict[str, Any]) -> None:
    size = job["size"]
    for name, value in job["parameters"].items():
        gmsh.parser.setNumber(name, [value])
    gmsh.parser.parse(job["path"])
    # Merging the script itself would also run a .opt file beside it. Merging an empty one just
    # synchronizes the kernels that changed, which spares a mesh that the script has made.
    empty = Path(job["mesh"]).with_name("empty") / "empty.geo"
    empty.parent.mkdir()
    empty.write_text("\n")
    gmsh.merge(str(empty))
    dim = _dimension()
    if size is not None:
        gmsh.model.mesh.clear()
        _set(MeshSizeMax=size, MeshSizeMin=min(size, _get("MeshSizeMin")), MeshSizeFactor=1)
        if not any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            _set(MeshSizeFromPoints=0)  # or gmsh would cap the size at a tenth of the model
    if not len(gmsh.model.mesh.getElementTypes(dim)):  # a script may do its own meshing
        _generate(dim, job["limit"])
    if not gmsh.model.getPhysicalGroups(dim):
        _set(SaveAll=1)


def _mesh_step(job: dict[str, Any]) -> None:
    # OpenCASCADE converts to millimetres, which suits its tolerances; saving converts back.
    occ, unit = gmsh.model.occ, job["unit"]
    occ.importShapes(job["path"], format="step")
    bodies = occ.getEntities(3) or occ.getEntities(2)
    pieces = occ.fragment(bodies, [])[1] if len(bodies) > 1 else []
    occ.synchronize()
    dim = _dimension()
    for number, parts in enumerate(pieces, start=1):
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in parts], name=f"solid_{number}")
    if job["size"] is None:
        size = (_DENSITY[dim] * _measure(dim) / _DEFAULT_CELLS[dim]) ** (1 / dim)
    else:
        size = job["size"] * unit
    _set(MeshSizeMax=size, MeshSizeMin=size / 4, MeshSizeFromCurvature=12, MeshSizeFromPoints=0)
    _set(MeshSizeExtendFromBoundary=0, ScalingFactor=1 / unit)
    _generate(dim, job["limit"])


def _check_filled() -> None:
    """gmsh only warns of a volume that it could not fill."""
    for dim, tag in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(dim, tag)):
            raise RefusalError(
                f"has a volume ({tag}) that gmsh could not fill; close its surface, or lower `size`"
            )


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    try:
        (_mesh_script if job["unit"] is None else _mesh_step)(job)
        _check_filled()
        _set(MshFileVersion=4.1, Binary=1, PartitionSplitMeshFiles=0)
        gmsh.write(job["mesh"])
    except Exception as error:  # gmsh raises nothing more specific
        reason = str(error)
        if not isinstance(error, RefusalError):
            errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
            first = errors[0].partition(":")[2].strip() if errors else reason
            reason = f"could not be meshed (gmsh: {first}); open it in gmsh and mend that"
        Path(job["refusal"]).write_text(reason, encoding="utf-8", errors="replace")
    gmsh.finalize()


if __name__ == "__main__":
    main()
