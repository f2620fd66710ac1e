"""Choices that 2D and 3D pictures share: how to colour a design, and where to draw its loads."""

from dataclasses import dataclass

import numpy as np

from fxto.output.solid import Solid
from fxto.xfem.domain import Domain

_ARROWS = 9  # at most, for one load


@dataclass(frozen=True)
class Colouring:
    name: str
    values: np.ndarray  # (simplices,)
    limits: tuple[float, float]
    map: str
    logarithmic: bool


def colouring(solid: Solid) -> Colouring:
    """By the anisotropy of one random layout, or by stress if the material has no scatter."""
    ratio = solid.cell_data["C1111/C2222"]
    if np.ptp(ratio) > 1e-6:
        reach = float(np.exp(np.abs(np.log(ratio)).max()))
        return Colouring("C1111/C2222", ratio, (1 / reach, reach), "coolwarm", True)
    stress = solid.cell_data["von_mises"]
    # In 3D the peak is often out of sight, and would leave all that shows in one colour.
    top = float(np.quantile(stress, 1 if solid.points.shape[1] == 2 else 0.99))
    return Colouring("von Mises stress", stress, (0.0, top or 1.0), "viridis", False)


def load_arrows(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Tips and vectors (arrows, dim). A load on the body gets one arrow, in the middle."""
    mesh = domain.mesh
    tips: list[np.ndarray] = [np.zeros((0, mesh.dim))]
    vectors = tips.copy()
    for loading in domain.loads:
        if loading.load.on_body:
            tips.append(mesh.midpoints[loading.where].mean(axis=0, keepdims=True))
            vectors.append(loading.density[None])
        else:
            some = np.unique(np.linspace(0, len(loading.where) - 1, _ARROWS).astype(int))
            tips.append(mesh.boundary.midpoint[loading.where[some]])
            vectors.append(loading.density[some])
    arrows = np.concatenate(vectors)
    length = np.linalg.norm(arrows, axis=1)
    shown = length > 0
    return np.concatenate(tips)[shown], 0.1 * mesh.extent.max() * arrows[shown] / length[
        shown, None
    ]
