"""The size of a deck's cells: small at high stress, and along the rims of supports and loads."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.distance import distance_to
from fxto.mesh.planes import symmetry_facets
from fxto.mesh.regions import select_boundary
from fxto.mesh.rim import rim_edges
from fxto.output.deck.boundary import Field
from fxto.output.part import ExportedPart
from fxto.output.solid import field_name
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.responses.singular import along

# In the run's cells, by the dimension:
LARGEST = {2: 1.0, 3: 1.6}
_AT_RIMS = {2: 0.1, 3: 0.3}
_WHERE_HOT = {2: 0.25, 3: 0.4}
_AT_PEAKS = {2: 0.08, 3: 0.06}
_GRADING = {2: 0.3, 3: 0.6}  # by how much the size grows with the distance
_HOT = 0.7  # of a case's peak
_LIKELY = 0.01  # of the failures at the likeliest place, which is as good as hot
_MOST_HOT = {2: 5000, 3: 300}  # places, about a cell apart


def cell_sizes(
    place: Path, problem: Problem, part: ExportedPart, acted_on: dict[str, Region]
) -> Field:
    """`place` has the run's results, and `acted_on` the regions of the supports and loads."""
    mesh, dim = part.design.mesh, part.design.mesh.dim
    mirrors, rims = np.flatnonzero(symmetry_facets(problem.support, mesh)), []
    for key, region in acted_on.items():
        facets, spots = select_boundary(mesh, region, f"{key}.where")
        rims += [mesh.simplices_of(spot.facets) for spot in spots]
        if len(facets := np.setdiff1d(facets, mirrors)):
            rims.append(along(rim_edges(mesh, facets, mirrors)))
    edges = np.concatenate([np.zeros((0, dim, dim)), *rims])
    trees = (
        KDTree(_hot_places(place / "solid.vtu", list(problem.cases), part)),
        KDTree(part.peak_places),
    )

    def size(points: np.ndarray) -> np.ndarray:
        cell = part.cell_size(points)
        gaps = [distance_to(edges, points, 10 * cell) / cell]
        gaps += [(it.query(points)[0] / cell - 0.4).clip(0) for it in trees]
        finest = np.array([[_AT_RIMS[dim]], [_WHERE_HOT[dim]], [_AT_PEAKS[dim]]])
        return cell * np.min(finest + _GRADING[dim] * np.array(gaps), axis=0).clip(max=LARGEST[dim])

    return size


def _hot_places(path: Path, cases: list[str], part: ExportedPart) -> np.ndarray:
    """Give the places on the surface that come nearest to their case's peak, or to failing."""
    import pyvista

    mesh = part.design.mesh
    points = part.surface.points[:, : mesh.dim]
    if not part.peaks or not path.exists():
        return points[:0]
    solid, heat = pyvista.read(path), np.zeros(len(points))
    nearest = KDTree(solid.points[:, : mesh.dim]).query(points)[1]
    for case, (peak, _) in part.peaks.items():
        if (field := field_name("mean_stress", cases, case)) in solid.point_data:
            heat = np.maximum(heat, solid[field][nearest] / peak)
    if "failure_share" in solid.point_data and solid["failure_share"].any():
        shares = solid["failure_share"][nearest].clip(0) / solid["failure_share"].max()
        heat = np.maximum(heat, shares ** (np.log(_HOT) / np.log(_LIKELY)))
    hottest = np.argsort(-heat)[: np.sum(heat > _HOT)]
    first = np.unique(np.floor(points[hottest] / mesh.typical_size), True, axis=0)[1]
    return points[hottest[np.sort(first)[: _MOST_HOT[mesh.dim]]]]
