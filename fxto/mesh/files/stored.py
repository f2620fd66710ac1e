"""A mesh as named arrays, which is how a run folder holds it."""

from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.runtime.stored import read_stored


def mesh_arrays(mesh: Mesh) -> dict[str, np.ndarray]:
    arrays = {"cell_type": np.array(mesh.cell_type), "points": mesh.points, "cells": mesh.cells}
    for kind, groups in (("cell", mesh.cell_groups), ("facet", mesh.facet_groups)):
        arrays[f"{kind}_group_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_group_{i}": members for i, members in enumerate(groups.values())}
    return arrays


def read_mesh(path: Path) -> Mesh:
    return mesh_from_arrays(path, read_stored(path))


def mesh_from_arrays(path: Path, arrays: dict[str, np.ndarray]) -> Mesh:
    if "cell_type" not in arrays:
        raise InputError(f"{path}: holds no mesh; check the path")
    of_cells, of_facets = [
        {str(n): arrays[f"{kind}_group_{i}"] for i, n in enumerate(arrays[f"{kind}_group_names"])}
        for kind in ("cell", "facet")
    ]
    return Mesh(str(arrays["cell_type"]), arrays["points"], arrays["cells"], of_cells, of_facets)
