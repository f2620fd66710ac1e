"""Load a script or a STEP file into gmsh, and number its bodies and faces."""

from typing import Any

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.job import Job
from fxto.formats.gmsh.worker.step import load_step

type Result = tuple[dict[str, Any], dict[str, np.ndarray]]  # facts for JSON, and arrays


class RefusalError(Exception):
    """Its message continues a sentence about the file."""


def set_options(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def option(name: str) -> float:
    return gmsh.option.getNumber(f"Mesh.{name}")


def load(job: Job) -> int:
    """Build the model, and give its dimension."""
    (_load_script if job.unit is None else load_step)(job)
    dim = gmsh.model.getDimension()
    if dim < 2:
        mend = "" if job.remarks else "; add one"  # else the remarks give the cause
        raise RefusalError(f"defines no surface or volume{mend}")
    return dim


def _load_script(job: Job) -> None:
    for name, value in job.parameters.items():
        gmsh.parser.setNumber(name, [value])
    gmsh.parser.parse(job.path)
    # Merging the script itself would also run a .opt file beside it. Merging an empty one just
    # synchronizes the kernels that changed, which spares a mesh that the script has made.
    empty = job.folder / "empty.geo"
    empty.write_text("\n")
    gmsh.merge(str(empty))


def physical_groups(dim: int) -> dict[str, list[int]]:
    """The entities in each group of a dimension."""
    groups: dict[str, list[int]] = {}
    for _, tag in gmsh.model.getPhysicalGroups(dim):
        members = groups.setdefault(_name(dim, tag), [])
        members += gmsh.model.getEntitiesForPhysicalGroup(dim, tag).tolist()
    return groups


def _name(dim: int, tag: int) -> str:
    """A group's name, or else its number, as they are read from a .msh file."""
    try:
        return gmsh.model.getPhysicalName(dim, tag) or str(tag)
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", errors="replace")


def bodies(dim: int) -> list[int]:
    """The bodies that make up the part: those in a physical group, or else all."""
    grouped = {tag for tags in physical_groups(dim).values() for tag in tags}
    return sorted(grouped or {tag for _, tag in gmsh.model.getEntities(dim)})


def boundary_of(dim: int, tag: int) -> list[int]:
    """The entities that bound one. A seam, which has it on both sides, is left out."""
    return [abs(t) for _, t in gmsh.model.getBoundary([(dim, tag)], combined=True, oriented=False)]


def numbered_faces(dim: int, solids: list[int]) -> list[int]:
    """gmsh's tags of the faces 1, 2 and on. They depend on the geometry alone, not on a mesh."""
    return sorted({face for solid in solids for face in boundary_of(dim, solid)})
