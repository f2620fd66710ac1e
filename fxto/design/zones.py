"""Zones that the optimizer may not change, as bounds on the level set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_cells, signed_distance
from fxto.mesh.subdomain import BAND
from fxto.problem.structure import Design, Region

_SKIN = 0.1  # in cell sizes: how far below zero φ stays on cells that are kept solid
_MARGIN = 1e-3  # the same for a zone's own surface, which often runs through nodes


@dataclass(frozen=True)
class Zones:
    """Bounds on φ at the nodes of the whole mesh, and the soft zones of the bolt penalty."""

    lower: np.ndarray  # (nodes,)
    upper: np.ndarray  # (nodes,)
    preferred: np.ndarray  # (cells,): −1 prefers solid, +1 prefers void, else 0
    kept: dict[str, np.ndarray]  # key in the problem → the nodes that it keeps solid


def void_groups(mesh: Mesh, design: Design) -> np.ndarray:
    """Mask of the cells in keep-void groups. They are exact when left out of the mesh."""
    removed = np.zeros(len(mesh.cells), dtype=bool)
    for key, region in _named("keep_void", design.keep_void):
        if region.group is not None:
            removed |= select_cells(mesh, region, key)
    return removed


def make_zones(mesh: Mesh, design: Design, kept: dict[str, np.ndarray]) -> Zones:
    """`kept` maps keys of the problem to further cells that must stay solid."""
    band = BAND * mesh.node_size
    solids = {key: _over_cells(mesh, cells) for key, cells in kept.items()}
    for key, region in _named("keep_solid", design.keep_solid):
        if region.group is not None:
            solids[key] = _over_cells(mesh, select_cells(mesh, region, key))
        else:
            solids[key] = _over_shape(mesh, region, key)

    lower, upper = -band, np.min([band, *solids.values()], axis=0)
    for key, region in _named("keep_void", design.keep_void):
        if region.group is not None:
            continue
        floor = -_over_shape(mesh, region, key)
        for other, ceiling in solids.items():
            # Zones may touch. On a surface that they share, the solid wins.
            if np.any((ceiling < 0) & (floor > 2 * _MARGIN * mesh.node_size)):
                raise InputError(f"{key}: overlaps {other}, which is kept solid; move one of them")
        lower = np.maximum(lower, floor)
    upper = np.maximum(upper, -band)
    nodes = {key: np.flatnonzero(ceiling < 0) for key, ceiling in solids.items()}
    return Zones(np.minimum(lower, upper), upper, _preferred(mesh, design), nodes)


def _named(name: str, regions: Sequence[Region]) -> list[tuple[str, Region]]:
    return [(f"design.{name}.{i}", region) for i, region in enumerate(regions)]


def _over_cells(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """A ceiling for φ that keeps these cells solid."""
    ceiling = np.full(len(mesh.points), np.inf)
    nodes = mesh.cells[cells]
    ceiling[nodes] = -_SKIN * mesh.node_size[nodes]
    return ceiling


def _over_shape(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """A ceiling for φ that keeps a box, sphere or cylinder solid."""
    ceiling = signed_distance(region, mesh.points, key) - _MARGIN * mesh.node_size
    if ceiling.min() >= 0:
        raise InputError(f"{key}: selects nothing; move or widen it to hold a node of the mesh")
    return ceiling


def _preferred(mesh: Mesh, design: Design) -> np.ndarray:
    preferred = np.zeros(len(mesh.cells))
    for side, name in ((-1, "prefer_solid"), (1, "prefer_void")):
        for key, region in _named(name, getattr(design, name)):
            cells = select_cells(mesh, region, key)
            if np.any(preferred[cells] == -side):
                raise InputError(f"{key}: overlaps design.prefer_solid; move one of them")
            preferred[cells] = side
    return preferred
