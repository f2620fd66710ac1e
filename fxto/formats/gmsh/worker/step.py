"""Load a STEP file: sew loose surfaces into solids, and tie the bodies that touch."""

import math

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.job import Job, allow

# Over the model's diagonal: the least and the largest gap that counts as touching, whatever
# tolerance the file states. Many writers state 1e-7 for coordinates that have seven digits.
_TOUCHING = 1e-6, 1e-4
_FLAT = 1e-6  # over the diagonal
_SHOWN = 3  # places in a remark
# Seconds of processor time:
_LEAST, _PER_MEGABYTE, _PER_FACE = 30.0, 60.0, 0.5

type _Entities = list[tuple[int, int]]


def load_step(job: Job) -> None:
    """Build the model, and add to the job's remarks whatever was chosen or left out."""
    occ = gmsh.model.occ
    allow(job, _LEAST + _PER_MEGABYTE * job.megabytes, "read it")
    occ.importShapes(job.path, highestDimOnly=False, format="step")
    if (lost := job.solids - len(occ.getEntities(3))) > 0:
        job.remarks.append(
            f"defines {job.solids} solids, of which {lost} could not be read as solids; check that "
            "no body is missing"
        )
    allow(job, _LEAST + _PER_FACE * len(occ.getEntities(2)), "join its bodies")
    occ.synchronize()
    if not occ.getEntities(2):
        return
    faces = np.reshape([occ.getBoundingBox(*face) for face in occ.getEntities(2)], (-1, 3))
    diagonal = math.dist(faces.min(axis=0), faces.max(axis=0))
    gap = min(max(job.tolerance, _TOUCHING[0] * diagonal), _TOUCHING[1] * diagonal)
    if occ.getEntities(3) or np.ptp(faces[:, 2]) > max(_FLAT * diagonal, 4 * gap):
        _sew(job, gap)
    dim = gmsh.model.getDimension()
    _leave_out_the_rest(job, dim)
    if len(solids := occ.getEntities(dim)) > 1:
        gmsh.option.setNumber("Geometry.ToleranceBoolean", gap)
        pieces = occ.fragment(solids, [])[1]
        occ.synchronize()
        for number, parts in enumerate(pieces, start=1):
            gmsh.model.addPhysicalGroup(dim, [tag for _, tag in parts], name=f"solid_{number}")


def _loose(dim: int) -> _Entities:
    """The entities that bound nothing."""
    inner = {
        abs(t) for e in gmsh.model.getEntities(dim + 1) for t in gmsh.model.getAdjacencies(*e)[1]
    }
    return [entity for entity in gmsh.model.getEntities(dim) if entity[1] not in inner]


def _sew(job: Job, gap: float) -> None:
    if not (loose := _loose(2)):
        return
    from fxto.formats.gmsh.worker.sewing import sew  # most files can do without SciPy's import

    if solids := sew(loose, gap):
        job.remarks.append(
            f"has {len(loose) - len(_loose(2))} loose surfaces that enclose a volume, around "
            f"{_places(job, solids)}. They were sewn together and read as solid"
        )


def _leave_out_the_rest(job: Job, dim: int) -> None:
    """Remove what is of a lower dimension than the part, and name the surfaces and curves."""
    for lower in reversed(range(dim)):
        if not (loose := _loose(lower)):
            continue
        if lower == 2:
            job.remarks.append(
                f"has surfaces that bound no solid ({len(loose)}, around {_places(job, loose)}). "
                "They were left out; if they belong to the part, thicken them or close them"
            )
        elif lower == 1:
            job.remarks.append(
                f"has curves that bound no face ({len(loose)}, around {_places(job, loose)}). "
                "They were left out"
            )
        gmsh.model.occ.remove(loose, recursive=True)
        gmsh.model.occ.synchronize()


def _places(job: Job, entities: _Entities) -> str:
    boxes = np.reshape([gmsh.model.occ.getBoundingBox(*e) for e in entities[:_SHOWN]], (-1, 2, 3))
    centres = np.round(boxes.mean(axis=1), 6) / job.scale + 0.0
    shown = ", ".join(f"({x:.6g}, {y:.6g}, {z:.6g})" for x, y, z in centres)
    return shown + (" and others" if len(entities) > _SHOWN else "")
