"""A stored shape at the nodes of another mesh of the same domain."""

from dataclasses import dataclass

import numpy as np

from fxto.design.stored import StoredDesign
from fxto.errors import InputError
from fxto.geometry.cut import cut_mesh
from fxto.mesh.locate import locate
from fxto.mesh.mesh import Mesh

_SAME_DOMAIN = 0.05  # how far the bounding boxes may differ, as a share of the longest side


@dataclass(frozen=True)
class Transfer:
    """The interpolated level set, and the volume that it should enclose."""

    level_set: np.ndarray  # (nodes,)
    volume: float  # of the stored solid, with its fixed parts
    theta: np.ndarray | None  # the stored variables, if the mesh is the stored one


def transfer_design(stored: StoredDesign, mesh: Mesh) -> Transfer:
    """Interpolation alone loses volume, most of all from thin members; see `study/restore.py`."""
    source, cut = stored.mesh, cut_mesh(stored.mesh, stored.level_set)
    volume = float(cut.fraction @ source.whole_volumes[cut.cell])
    if np.array_equal(source.points, mesh.points) and np.array_equal(source.cells, mesh.cells):
        return Transfer(stored.level_set, volume, stored.theta)
    tolerance = _SAME_DOMAIN * mesh.extent.max()
    if mesh.dim != source.dim or np.abs(mesh.bounds - source.bounds).max() > tolerance:
        raise InputError("the stored design has another domain; use a run of the same part")
    return Transfer(locate(source, mesh.points).interpolate(stored.level_set), volume, None)
