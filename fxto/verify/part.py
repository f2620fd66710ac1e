"""Measures of the delivered part, taken on the surface that `fxto export` writes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from fxto.geometry.rays import cast_inward
from fxto.geometry.skin import lighter, outline_of, skin
from fxto.geometry.surface import Surface, shell_volumes
from fxto.mesh.flaws import place
from fxto.mesh.planes import Plane, on_planes, symmetry_planes
from fxto.problem.problem import Problem
from fxto.problem.rules import Overhang
from fxto.runtime.chunks import in_chunks
from fxto.runtime.polygons import area_vectors
from fxto.study.defaults import default_thickness
from fxto.study.outline import Outline
from fxto.verify.rules import measures_of_rules

_RAYS = {2: 2000, 3: 20_000}
_RAYS_PER_FACE = 4  # at most
_ON_PLANE = 1e-2  # cells
# A rule counts as missed:
_THIN = 0.85  # if 2% of the surface is thinner than this share of `min_thickness`
_THIN_BY_DEFAULT = 0.5  # or than this share, if that has its default
_LEEWAY, _MOST_OVERHANG = 5.0, 0.02  # if this share of the surface is so many degrees too flat


@dataclass(frozen=True)
class Part:
    """The surface, its measures as in summary.json, and the rules that it misses."""

    surface: Surface  # for pictures; in 2D, the outline
    measures: dict[str, Any]
    warnings: list[str]
    places: np.ndarray  # (rays, dim), at which the thickness was taken
    thickness: np.ndarray  # (rays,)


def measure_part(problem: Problem, shape: Outline) -> Part | None:
    """None if there is no solid. Where supports mirror the part, it counts as whole."""
    mesh, design = shape.mesh.original, problem.design
    if shape.level_set.min() >= 0:
        return None
    surface = (skin if mesh.dim == 3 else outline_of)(shape.mesh, shape.level_set)
    if not len(surface.faces):
        return None
    planes, near = symmetry_planes(problem.support, mesh), _ON_PLANE * mesh.typical_size
    on_plane = np.zeros(len(surface.faces), dtype=bool)
    for plane in planes:
        on_plane |= on_planes([plane], surface.points, near)[surface.faces].all(axis=1)
    volumes = shell_volumes(surface)[1]
    voids = _closed_voids(surface, volumes, on_plane, planes) if mesh.dim == 3 else 0
    shown = lighter(surface) if mesh.dim == 3 else surface
    area = surface.areas().astype(np.float32)
    area[on_plane & ~on_plane.all()] = 0

    rays = cast_inward(surface, area, min(_RAYS[mesh.dim], _RAYS_PER_FACE * len(area)))
    thickness = np.linalg.norm(rays.end - rays.start, axis=1)
    thickness *= 1 + on_planes(planes, rays.end, near)
    low, median = np.quantile(thickness, [0.02, 0.5]).tolist()
    measures: dict[str, Any] = {"pieces": int((volumes > 0).sum()), "closed_voids": voids}
    measures |= {
        "thickness": {"p02": low, "median": median, "wanted": design.min_thickness},
        "overhang_share": None,
    }

    warnings, wanted = [], design.min_thickness or 0.0
    if low < wanted * (_THIN_BY_DEFAULT if wanted == default_thickness(problem, mesh) else _THIN):
        warnings.append(
            f"design.min_thickness is missed: {np.mean(thickness < _THIN * wanted):.0%} of the "
            f"surface is clearly thinner than {wanted:.3g}, as near "
            f"{place(rays.start[np.abs(thickness - low).argmin()])}"
        )
    if voids and not design.closed_voids:
        warnings.append(f"design.closed_voids is missed: the part has {voids} closed void(s)")
    if design.overhang:
        share, starts = _overhang(design.overhang, shape, surface, area)
        measures |= {"overhang_share": share, "starts_in_air": len(starts)}
        if share > _MOST_OVERHANG:
            warnings.append(
                f"design.overhang is missed: {share:.1%} of the surface is more than "
                f"{_LEEWAY:g}° too flat, and needs supports to be printed"
            )
        if len(starts):
            warnings.append(
                f"design.overhang is missed: the part starts in mid-air at {len(starts)} place(s), "
                f"such as {place(starts[0])}"
            )
    for name, value, warning in measures_of_rules(design, mesh, surface, area > 0, rays):
        measures[name] = value
        warnings += [warning] if warning else []
    return Part(shown, measures, warnings, rays.start, thickness)


def _closed_voids(
    surface: Surface, volumes: np.ndarray, on_plane: np.ndarray, planes: list[Plane]
) -> int:
    """A hollow in a plane of symmetry closes when the part is mirrored."""
    if not on_plane.any() or len(planes) > 3:
        return int((volumes < 0).sum())
    # Cones from a point in all the planes have no volume on the faces that lie in them.
    normals = np.array([plane.normal for plane in planes])
    heights = [plane.normal @ (plane.origin - surface.points[0]) for plane in planes]
    apex = surface.points[0] + np.linalg.lstsq(normals, heights, rcond=None)[0]
    rest = Surface(surface.points, surface.faces[~on_plane])
    return int((shell_volumes(rest, apex)[1] < 0).sum())


def _overhang(
    rule: Overhang, shape: Outline, surface: Surface, area: np.ndarray
) -> tuple[float, np.ndarray]:
    """The overhanging share, and the lowest points that have no plate to start from."""
    mesh, faces = shape.mesh.original, surface.faces
    up = np.array(rule.direction[: mesh.dim]) / np.linalg.norm(rule.direction)
    near = _ON_PLANE * mesh.typical_size
    height = surface.points @ up - (mesh.surface_points[mesh.boundary.nodes] @ up).min()
    down = in_chunks(lambda some: -area_vectors(surface.points[some]) @ up, faces)
    down[height[faces].max(axis=1) <= near] = 0
    share = area[down > area * np.cos(np.radians(rule.angle - _LEEWAY))].sum() / area.sum()
    return float(share), surface.points[
        _lowest_points(surface, height, down, near, mesh.typical_size)
    ]


def _lowest_points(
    surface: Surface, height: np.ndarray, down: np.ndarray, near: float, cell: float
) -> np.ndarray:
    """Points of undersides from which no way along the surface leads down without first rising.

    A dip of less than a tenth of a cell does not count.
    """
    faces, size = surface.faces, len(height)
    ends: np.ndarray = np.stack([faces, np.roll(faces, 1, axis=1)]).reshape(2, -1)
    # Water poured on the plate floods each point at the level of the lowest pass on the way there.
    # A hollow has a surface of its own, which drains to its lowest point.
    shell, by_height = shell_volumes(surface)[0], height[faces].min(axis=1).argsort()
    deepest = faces[by_height[np.unique(shell[by_height], return_index=True)[1]]]
    drains = np.take_along_axis(deepest, height[deepest].argmin(axis=1)[:, None], 1).ravel()
    facing_down = np.bincount(faces.ravel(), down.repeat(faces.shape[1]), size) > 0
    plate = np.union1d(np.flatnonzero(height <= near), drains[~facing_down[drains]])
    ends = np.hstack([ends, [plate, np.full(len(plate), size)]]).astype(np.int32)  # for older SciPy
    level = np.append(height, 0.0).clip(0)
    passes = sparse.coo_array((level[ends].max(axis=0) + cell, tuple(ends)), (size + 1, size + 1))
    order, parent = breadth_first_order(minimum_spanning_tree(passes), size, directed=False)
    flooded = np.full(size + 1, np.inf)
    flooded[size] = 0
    for point in order[1:].tolist():
        flooded[point] = max(flooded[parent[point]], level[point])
    lowest = height.copy()
    np.minimum.at(lowest, ends[0, : faces.size], height[ends[1, : faces.size]])
    np.minimum.at(lowest, ends[1, : faces.size], height[ends[0, : faces.size]])
    found = np.flatnonzero((flooded[:size] > height + cell / 10) & facing_down & (lowest == height))
    return found[np.unique(flooded[found], return_index=True)[1]]
