"""How well the delivered part keeps the rules of draw, symmetry and a greatest thickness."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fxto.design.images import generators, moved
from fxto.geometry.rays import Rays, cast_along
from fxto.geometry.surface import Surface
from fxto.mesh.distance import distance_to
from fxto.mesh.flaws import place
from fxto.mesh.mesh import Mesh
from fxto.problem.rules import Design, Draw
from fxto.runtime.chunks import in_chunks
from fxto.runtime.polygons import area_vectors

_LINES = 10_000
_MOST_UNDERCUT = 0.005  # of the lines
# In cells:
_ON_FACE = 0.05
_LEEWAY = 0.5  # by which a ball may be too large, or the surface be off its image
_CANDIDATES, _CLIMBS = 100, 8  # in the search for the largest ball


class Measure(NamedTuple):
    """One entry of summary.json's `part`."""

    name: str
    value: float
    warning: str | None  # if the rule is missed


def measures_of_rules(
    design: Design, mesh: Mesh, surface: Surface, real: np.ndarray, rays: Rays
) -> Iterator[Measure]:
    """`real` marks the faces that are in no plane of symmetry, and `rays` go inwards from those."""
    leeway = _LEEWAY * mesh.typical_size
    if design.draw:
        share, places = _undercuts(design.draw, mesh, surface)
        where = f", as near {place(places[len(places) // 2])}" if len(places) else ""
        text = f"design.draw is missed: {share:.1%} of the lines along it meet an undercut{where}"
        yield Measure("undercut_share", share, text if share > _MOST_UNDERCUT else None)
    if wanted := design.max_thickness:
        size, centre = _largest_ball(surface.points[surface.faces[real]], rays, mesh.typical_size)
        text = f"design.max_thickness is missed: a ball of {size:.3g} fits in at {place(centre)}"
        yield Measure("largest_ball", size, text if size > wanted + leeway else None)
    if images := generators(design):
        corners, far = surface.points[surface.faces], np.full(len(rays.start), 6 * leeway)
        gaps = {
            key: float(np.quantile(distance_to(corners, moved(image, rays.start), far), 0.98))
            for key, image in images.items()
        }
        key = max(gaps, key=gaps.__getitem__)
        text = f"{key} is missed: 2% of the surface is {gaps[key]:.3g} or more from its image"
        yield Measure("symmetry_gap", gaps[key], text if gaps[key] > leeway else None)


def _undercuts(rule: Draw, mesh: Mesh, surface: Surface) -> tuple[float, np.ndarray]:
    """Give the share of the lines that enter the part where they should not, and those places."""
    along = np.array(rule.direction[: mesh.dim]) / np.linalg.norm(rule.direction)
    facing = in_chunks(lambda some: -area_vectors(surface.points[some]) @ along, surface.faces)
    rays = cast_along(surface, facing.clip(0), _LINES, -along)
    again = wrong = (rays.end != rays.start).any(axis=1)
    if rule.sides == 1:  # only a face of the domain may look away from the tool
        faces, near = (
            mesh.simplices_of(np.arange(len(mesh.boundary.cell))),
            _ON_FACE * mesh.typical_size,
        )
        wrong = again | (distance_to(faces, rays.start, np.full(_LINES, 2 * near)) > near)
    return min(float(wrong.sum() / max(np.sum(~again), 1)), 1.0), rays.start[wrong]


def _largest_ball(corners: np.ndarray, rays: Rays, cell: float) -> tuple[float, np.ndarray]:
    """Find its diameter and centre, by climbing from the deepest points on the rays."""
    dim, shares = corners.shape[2], np.linspace(0.1, 1, 10)[:, None, None]
    points = (rays.start + shares * (rays.end - rays.start)).reshape(-1, dim)
    rough = KDTree(corners.mean(axis=1)).query(points)[0]
    points, depth = points[np.argsort(-rough)[:_CANDIDATES]], np.zeros(1)
    steps, limit = np.argwhere(np.ones((3,) * dim)) - 1, rough.max() + 2 * cell
    for stride in cell / 2 * 0.6 ** np.arange(_CLIMBS):
        trials = points[:, None] + stride * steps
        flat = trials.reshape(-1, dim)
        found = distance_to(corners, flat, np.full(len(flat), limit)).reshape(trials.shape[:2])
        points, depth = trials[np.arange(len(trials)), found.argmax(axis=1)], found.max(axis=1)
    return 2 * float(depth.max()), points[depth.argmax()]
