"""Fill the model with cells."""

import math

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.job import Job, allow
from fxto.formats.gmsh.worker.model import (
    RefusalError,
    Result,
    bodies,
    numbered_faces,
    option,
    set_options,
)

_DEFAULT_CELLS = {2: 10_000, 3: 50_000}
# Simplices that gmsh puts in a square or a cube whose side is the target size.
_DENSITY = {2: 2.3, 3: 4.6}
_LEAST, _PER_FACE, _PER_CELL = 120.0, 2.0, 1e-3  # seconds of processor time for a STEP file


def make_cells(job: Job, dim: int) -> Result:
    """The bytes of a .msh file, as the array "msh"; then each CAD face's elements, in order."""
    (_mesh_script if job.unit is None else _mesh_step)(job, dim)
    _check_filled()
    set_options(MshFileVersion=4.1, Binary=1, PartitionSplitMeshFiles=0)
    gmsh.write(str(job.folder / "mesh.msh"))
    arrays = {"msh": np.fromfile(job.folder / "mesh.msh", np.uint8)}
    for tag in numbered_faces(dim, bodies(dim)):
        arrays[f"face_{tag}"] = _elements(dim - 1, tag)
    return {}, arrays


def _elements(dim: int, tag: int) -> np.ndarray:
    """The node tags of an entity's elements, cut or filled with zeros to a box's vertex count."""
    blocks = [np.empty((0, 2**dim), np.int64)]
    for numbers, nodes in zip(*gmsh.model.mesh.getElements(dim, tag)[1:], strict=True):
        rows = nodes.reshape(len(numbers), -1)[:, : 2**dim].astype(np.int64)
        blocks.append(np.pad(rows, ((0, 0), (0, 2**dim - rows.shape[1]))))
    return np.concatenate(blocks)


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
    set_options(ElementOrder=1, MaxNumThreads1D=1, MaxNumThreads2D=1, MaxNumThreads3D=1)
    gmsh.option.setNumber("General.NumThreads", 1)  # more would make the mesh vary between runs
    size = option("MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if option("MeshSizeFromPoints") and len(at_points) and min(at_points) > 0:
        size = min(size, max(at_points))
    _check_count(dim, size * option("MeshSizeFactor"), limit)
    gmsh.model.mesh.generate(1)
    if option("MeshSizeExtendFromBoundary"):
        # Fields and transfinite curves show their sizes only now.
        lines = gmsh.model.mesh.getElementsByType(1)[0]
        if len(lines):
            _check_count(dim, max(gmsh.model.mesh.getElementQualities(lines, "maxEdge")), limit)
    gmsh.model.mesh.generate(dim)


def _mesh_script(job: Job, dim: int) -> None:
    if job.size is not None:
        gmsh.model.mesh.clear()
        least = min(job.size, option("MeshSizeMin"))
        set_options(MeshSizeMax=job.size, MeshSizeMin=least, MeshSizeFactor=1)
        if not any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            set_options(MeshSizeFromPoints=0)  # or gmsh would cap the size at a tenth of the model
    if not len(gmsh.model.mesh.getElementTypes(dim)):  # a script may do its own meshing
        _generate(dim, job.limit)
    if not gmsh.model.getPhysicalGroups(dim):
        set_options(SaveAll=1)


def _mesh_step(job: Job, dim: int) -> None:
    if job.size is None:
        size = (_DENSITY[dim] * _measure(dim) / _DEFAULT_CELLS[dim]) ** (1 / dim)
    else:
        size = job.size * job.scale
    set_options(MeshSizeMax=size, MeshSizeMin=size / 4, MeshSizeFromCurvature=12)
    set_options(MeshSizeFromPoints=0, MeshSizeExtendFromBoundary=0, ScalingFactor=1 / job.scale)
    cells = min(_DENSITY[dim] * _measure(dim) / max(size, 1e-90) ** dim, job.limit)
    allow(job, _LEAST + _PER_FACE * len(gmsh.model.getEntities(2)) + _PER_CELL * cells, "mesh it")
    _generate(dim, job.limit)


def _check_filled() -> None:
    """gmsh only warns of a volume that it could not fill."""
    for dim, tag in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(dim, tag)):
            raise RefusalError(
                f"has a volume ({tag}) that gmsh could not fill; close its surface, or lower `size`"
            )
