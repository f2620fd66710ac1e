"""What an export asks of gmsh: to read a STEP file back, or to fill a boundary with cells."""

import json
from pathlib import Path

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.model import set_options
from fxto.runtime.children import bound

_PER_MEGABYTE = 60.0  # seconds of processor time
_MEMORY = 2**36


def main(name: str, task: str) -> None:
    """Leave the answer to the arrays in given.npz beside them."""
    folder = Path(name)
    bound(_PER_MEGABYTE * sum(it.stat().st_size for it in folder.iterdir()) / 1e6, _MEMORY)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    given = dict(np.load(folder / "given.npz"))
    try:
        arrays = _weigh(folder / "part.step") if task == "weigh" else _fill(given)
    except Exception as error:  # gmsh raises nothing more specific
        (folder / "error.json").write_text(json.dumps(str(error)))
        return
    np.savez(folder / "arrays.npz", **arrays)  # type: ignore[arg-type]


def _weigh(path: Path) -> dict[str, np.ndarray]:
    occ = gmsh.model.occ
    occ.importShapes(str(path), highestDimOnly=False)
    return {"volumes": np.array([occ.getMass(*solid) for solid in occ.getEntities(3)])}


def _fill(given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The given points keep their numbers. In 2D the faces are in the order of their loops."""
    points, faces, geo, mesh = given["points"], given["faces"], gmsh.model.geo, gmsh.model.mesh
    dim = faces.shape[1]
    set_options(MeshSizeMax=float(given["size"]), Algorithm3D=int(given["algorithm"]), Renumber=0)
    if dim == 3:
        gmsh.model.addDiscreteEntity(2, 1)
        mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
        mesh.addElementsByType(1, 2, [], faces.ravel() + 1)
        geo.addVolume([geo.addSurfaceLoop([1])])
    else:
        corners = np.array([geo.addPoint(x, y, 0) for x, y in points])
        lines = np.array([geo.addLine(*corners[ends]) for ends in faces])
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        loop, body = given["loop"], given["body"]
        for k in np.unique(body):
            geo.addPlaneSurface(
                [geo.addCurveLoop(lines[loop == n]) for n in np.unique(loop[body == k])]
            )
    geo.synchronize()
    mesh.generate(dim)
    tags, x, _ = mesh.getNodes()
    order, cells = np.argsort(tags), mesh.getElementsByType(2 * dim - 2)[1]
    cells = np.searchsorted(tags[order], cells).reshape(-1, dim + 1)
    return {"points": x.reshape(-1, 3)[order, :dim], "cells": cells}
