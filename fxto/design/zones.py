"""Zones that the optimizer may not change, as bounds on the level set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fxto.errors import InputError
from fxto.mesh.distance import distance_to
from fxto.mesh.grid import Grid, immerse
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import (
    cell_group,
    covering_cells,
    past_the_mesh,
    select_cells,
    signed_distance,
    skin_distance,
    solids_of,
    surface_of,
)
from fxto.mesh.subdomain import BAND
from fxto.problem.rules import Design
from fxto.problem.structure import Region
from fxto.runtime.chunks import compact

_SKIN = 0.1  # in cell sizes: how far below zero φ stays on cells that are kept solid
_MARGIN = 1e-3  # the same for a zone's own surface, which often runs through nodes
_THIN = 3.0  # cells: the radius of a thin rod or a small ball


@dataclass(frozen=True)
class Zones:
    """Bounds on φ at the nodes of this rank's mesh, and the soft zones of the bolt penalty."""

    lower: np.ndarray  # (nodes,)
    upper: np.ndarray  # (nodes,)
    preferred: np.ndarray  # (cells,): −1 prefers solid, +1 prefers void, else 0
    kept: dict[str, np.ndarray]  # key in the problem → the nodes that it keeps solid
    warnings: list[str]


class Kept(NamedTuple):
    """The cells that a load or a part keeps solid. Its region may end within some of them."""

    mostly: np.ndarray  # those that it covers by more than half
    reached: np.ndarray


def void_groups(mesh: Mesh, design: Design) -> list[tuple[str, Region]]:
    """Those regions of `keep_void`, with their keys, that are taken out of the mesh."""
    return [(k, r) for k, r in _named("keep_void", design.keep_void) if _is_removed(mesh, r, k)]


def without_groups(mesh: Mesh, groups: list[tuple[str, Region]]) -> Mesh:
    """The mesh less some groups of cells, which is exact."""
    if isinstance(mesh, Grid):
        void = np.concatenate([solids_of(mesh, region, key) for key, region in groups])
        if len(solids := np.setdiff1d(mesh.envelope.solids, void)):
            return immerse(mesh.envelope.only(solids), mesh.lattice)
    else:
        removed = np.any([select_cells(mesh, region, key) for key, region in groups], axis=0)
        if not removed.all():
            return mesh.without(removed)
    raise InputError("design.keep_void: covers the whole mesh; leave cells to design")


def _is_removed(mesh: Mesh, region: Region, key: str) -> bool:
    if isinstance(mesh, Grid):
        return cell_group(mesh, region, key) is not None
    return region.group is not None and region.thickness is None


def make_zones(
    mesh: Mesh, design: Design, kept: dict[str, Kept], skins: dict[str, np.ndarray], snap: bool
) -> Zones:
    """By keys of the problem: further `kept` cells, and facets with a solid skin behind.

    A skin is as deep as a cell, and where the void zones allow it, as `min_thickness`.
    """
    band, smooth = BAND * mesh.node_size, bool(design.smooth)
    solids = {key: _over_cells(mesh, np.concatenate(cells)) for key, cells in kept.items()}
    thickness, thick = design.min_thickness or 0.0, band
    for key, facets in skins.items() if thickness or mesh.trim else ():
        reach = band + np.maximum(mesh.node_size, thickness)
        depth = distance_to(mesh.simplices_of(facets), mesh.points, reach)
        if mesh.trim:  # a cell may hold next to nothing behind its surface
            cells = _over_cells(mesh, mesh.boundary.cell[facets])
            solids[key] = np.minimum(cells, depth - mesh.node_size)
        if thickness:
            thick = np.minimum(thick, _behind(mesh, facets, depth, thickness))
    for key, region in _named("keep_solid", design.keep_solid):
        solids[key] = _over(mesh, region if snap else past_the_mesh(mesh, region), key, smooth)

    warnings = []
    inside = True if mesh.trim is None else mesh.trim.inside
    lower, upper = -band, np.min([band, *solids.values()], axis=0)
    for key, region in _named("keep_void", design.keep_void):
        if _is_removed(mesh, region, key):
            continue
        floor = -_over(mesh, region if snap else past_the_mesh(mesh, region), key, smooth)
        for other, ceiling in solids.items():
            # Zones may touch. On a surface that they share, the solid wins.
            shared = inside & (ceiling < 0) & (floor > 2 * _MARGIN * mesh.node_size)
            if not mesh.anywhere(shared):
                continue
            if not _ends_within_cells(mesh, kept.get(other), shared):
                raise InputError(f"{key}: overlaps {other}, which is kept solid; move one of them")
            warnings.append(
                f"{key}: shares cells with {other}, and they stay solid; to keep them apart, use "
                "smaller cells, or cells that end where the regions do"
            )
        lower = np.maximum(lower, floor)
    upper = np.maximum(np.minimum(upper, np.maximum(thick, lower)), -band)
    nodes = {key: np.flatnonzero(ceiling < 0) for key, ceiling in solids.items()}
    return Zones(
        compact(np.minimum(lower, upper)), upper, _preferred(mesh, design), nodes, warnings
    )


def _ends_within_cells(mesh: Mesh, kept: Kept | None, nodes: np.ndarray) -> bool:
    """Whether the nodes in a mask are kept solid only by cells that are covered by half or less."""
    if kept is None or mesh.anywhere(nodes[mesh.cells[kept.mostly]]):
        return False
    return mesh.anywhere(nodes[mesh.cells[np.setdiff1d(kept.reached, kept.mostly)]])


def _behind(mesh: Mesh, facets: np.ndarray, depth: np.ndarray, thickness: float) -> np.ndarray:
    """A ceiling for φ that keeps a layer solid right behind some facets, `depth` from the nodes."""
    corners, shards = mesh.simplices_of(facets), mesh.boundary.shards
    each = np.diff(shards.start)[facets] if shards else len(corners) // max(len(facets), 1)
    back = corners - thickness * mesh.boundary.normal[facets].repeat(each, axis=0)[:, None]
    from_back = distance_to(back, mesh.points, 2 * (thickness + BAND * mesh.node_size))
    in_line = np.abs(from_back - np.abs(depth - thickness)) < _SKIN * mesh.node_size / 2
    layer = depth - thickness - _MARGIN * mesh.node_size
    # Deeper in, it is only just solid, so that its sides stay where the facets end.
    return np.where(
        in_line, np.where(layer < -mesh.node_size, -_SKIN * mesh.node_size, layer), np.inf
    )


def _named(name: str, regions: Sequence[Region]) -> list[tuple[str, Region]]:
    return [m for i, region in enumerate(regions) for m in region.members(f"design.{name}.{i}")]


def _over(mesh: Mesh, region: Region, key: str, smooth: bool) -> np.ndarray:
    """A ceiling for φ that keeps a simple region solid."""
    if region.group is None and region.faces is None:
        return _over_shape(mesh, region, key, smooth)
    if region.thickness is None:
        return _over_cells(mesh, covering_cells(mesh, region, key))
    cell_group(mesh, region, key)  # refuses a thickness of cells
    behind = _over_cells(mesh, mesh.boundary.cell[surface_of(mesh, region, key)])
    layer = skin_distance(mesh, region, mesh.points, key) - _MARGIN * mesh.node_size
    return np.minimum(behind, layer)


def _over_cells(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """A ceiling for φ that keeps these cells solid."""
    ceiling = np.full(len(mesh.points), np.inf)
    nodes = mesh.cells[cells]
    ceiling[nodes] = -_SKIN * mesh.node_size[nodes]
    return ceiling


def _over_shape(mesh: Mesh, region: Region, key: str, smooth: bool) -> np.ndarray:
    """A ceiling for φ that keeps a box, sphere or cylinder solid."""
    distance, radius = signed_distance(region, mesh.points, key), region.radius or np.inf
    if smooth and radius < _THIN * mesh.typical_size:
        # A parabola has no ridge in the middle, from which a smooth surface would get ripples.
        distance *= (radius + distance / 2) / (radius + BAND * mesh.typical_size)
    ceiling = distance - _MARGIN * mesh.node_size
    if not mesh.anywhere(ceiling < 0):
        raise InputError(f"{key}: selects nothing; move or widen it to hold a node of the mesh")
    return ceiling


def _preferred(mesh: Mesh, design: Design) -> np.ndarray:
    preferred = np.zeros(len(mesh.cells))
    for side, name in ((-1, "prefer_solid"), (1, "prefer_void")):
        for key, region in _named(name, getattr(design, name)):
            cells = select_cells(mesh, region, key)
            if mesh.anywhere(preferred[cells] == -side):
                raise InputError(f"{key}: overlaps design.prefer_solid; move one of them")
            preferred[cells] = side
    return preferred
