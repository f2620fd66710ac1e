"""Gathering on one rank what it takes to draw a shape or to measure it, and no more."""

from dataclasses import dataclass

import numpy as np

from fxto.geometry.smoothing import RINGS, on_finer_cells
from fxto.mesh.mesh import Mesh
from fxto.runtime.chunks import release_free_memory
from fxto.runtime.collective import any_size
from fxto.study.study import Study


@dataclass(frozen=True)
class Outline:
    """A shape on the cells that show: in 3D those of its surface, and in 2D all with solid."""

    mesh: Mesh
    level_set: np.ndarray


def gather_outline(
    study: Study, level_set: np.ndarray, root: int = 0, smooth: bool = False
) -> Outline | None:
    """From φ at the owned nodes. None on all ranks of a group but `root`. Collective."""
    subdomain, mesh, ownership = study.subdomain, study.domain.mesh, study.domain.ownership
    solid = (subdomain.halo.extend(level_set) < 0)[subdomain.cells]
    shown = solid.any(axis=1) & ~(solid.all(axis=1) & (mesh.dim == 3))
    for _ in range(RINGS * smooth):
        reached = np.bincount(subdomain.cells[shown].ravel(), minlength=len(subdomain.points))
        reached = subdomain.halo.extend(1.0 * reached[: subdomain.owned_nodes])
        shown = reached[subdomain.cells].any(axis=1)
    cells = any_size(subdomain.comm).gather(subdomain.cell_id[shown & subdomain.owns], root)
    if cells is None:
        ownership.fetch(level_set, mesh.node_id[:0])
        return None
    release_free_memory()
    mesh = mesh.with_cells(np.concatenate(cells))
    level_set = ownership.fetch(level_set, mesh.node_id)
    if smooth:
        mesh, level_set = on_finer_cells(mesh, level_set, study.problem.design.extrude)
    return Outline(mesh, level_set)
