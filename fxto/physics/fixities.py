"""Where one support holds the boundary facets, and along which directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fxto.cutfem.fitting import simplex_rule
from fxto.errors import InputError
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import Spot
from fxto.mesh.smooth import smooth_normals, unit
from fxto.problem.conditions import Support


@dataclass(frozen=True)
class Fixities:
    """Facets that are held, each either all over or at a single place."""

    facets: np.ndarray  # (n,) numbers in the mesh's boundary; they may repeat
    place: np.ndarray  # (n, dim), or NaN for all over
    share: np.ndarray  # (n,): of the facet's area, which the place stands for
    held: np.ndarray  # (n, dim, dim): projector onto the held components


Selection = tuple[np.ndarray, list[Spot]]
"""The facets that a support holds all over, and its points and lines."""


def fixities_of(
    mesh: Mesh, support: Support, key: str, selection: Selection, degree: int
) -> tuple[Fixities, np.ndarray]:
    """Give the fixities of a support, for elements of a `degree`, and its prescribed vector."""
    (facets, spots), value = selection, np.zeros(mesh.dim)
    fixities = [_all_over(mesh, facets), *(_pinned(mesh, s) for s in spots)]
    if support.symmetry:
        return joined([*_sliding(mesh, facets, degree), *fixities[1:]]), value
    axes = ["xyz".index(axis) for axis in support.fix or "xyz"[: mesh.dim]]
    if max(axes) >= mesh.dim:
        raise InputError(f"{key}.fix: the mesh is 2D and has no z; remove it")
    if support.value is not None:
        if len(support.value) != len(axes):
            raise InputError(f"{key}.value: give {len(axes)} numbers, one for each held component")
        value[axes] = support.value
    every = joined(fixities)
    every.held[:] = np.diag(np.isin(range(mesh.dim), axes))
    return every, value


def clamped(mesh: Mesh, facets: np.ndarray) -> Fixities:
    """Hold all components of some facets."""
    return replace(_all_over(mesh, facets), held=np.tile(np.eye(mesh.dim), (len(facets), 1, 1)))


def at_midpoints(mesh: Mesh, facets: np.ndarray, directions: np.ndarray) -> Fixities:
    """Hold one point of each facet along a direction, as firmly as a whole side of its cell."""
    places = mesh.boundary.midpoint[facets]
    return Fixities(facets, places, _whole_sides(mesh, facets), _along(directions))


def _whole_sides(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Give the area of a side of each facet's cell, as a share of the facet's."""
    boundary = mesh.boundary
    return mesh.cell_size[boundary.cell[facets]] ** (mesh.dim - 1) / boundary.area[facets]


def _all_over(mesh: Mesh, facets: np.ndarray) -> Fixities:
    """Held along their normals, as are those of the next two functions."""
    nowhere = np.full((len(facets), mesh.dim), np.nan)
    return Fixities(facets, nowhere, np.ones(len(facets)), _along(mesh.boundary.normal[facets]))


def _pinned(mesh: Mesh, spot: Spot) -> Fixities:
    """Held at the point or on the line alone, so that the part can turn about it."""
    is_point = not np.ptp(spot.places, axis=0).any()
    facets, places = (spot.facets[:1], spot.places[:1]) if is_point else (spot.facets, spot.places)
    boundary, share = mesh.boundary, np.ones(len(facets))
    if is_point:  # on a grid, the nearest facet may be a speck
        share = _whole_sides(mesh, facets)
    return Fixities(facets, places, share, _along(boundary.normal[facets]))


def _sliding(mesh: Mesh, facets: np.ndarray, degree: int) -> list[Fixities]:
    """A curved surface is held at about one place for each node, or it could not slide."""
    if not len(facets):
        return [_all_over(mesh, facets)]
    if degree == 2 and isinstance(mesh, Grid):
        return _on_shards(mesh, facets)
    smooth, boundary = smooth_normals(mesh, facets), mesh.boundary
    curved = smooth.patch >= 0
    flat, facets = _all_over(mesh, facets[~curved]), facets[curved]
    if mesh.trim is None:  # at the vertices, or for second order at Gauss points
        corners = boundary.nodes.shape[1]
        inwards = np.eye(corners) if degree == 1 else _gauss(corners)
        places = (inwards @ mesh.points[boundary.nodes[facets]]).reshape(-1, mesh.dim)
        held = _along(unit(inwards @ smooth.at_corners[curved]).reshape(-1, mesh.dim))
        return [
            flat,
            Fixities(facets.repeat(corners), places, np.full(len(places), 1 / corners), held),
        ]
    # On a grid, at the centre of the surface within each cell.
    keys = np.column_stack([boundary.cell[facets], smooth.patch[curved]])
    group, area = np.unique(keys, return_inverse=True, axis=0)[1].ravel(), boundary.area[facets]

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.column_stack([np.bincount(group, area * column) for column in values.T])
        return (sums / np.bincount(group, area)[:, None])[group]

    held = _along(unit(mean(smooth.at_midpoints[curved])))
    return [flat, Fixities(facets, mean(boundary.midpoint[facets]), np.ones(len(facets)), held)]


def _on_shards(grid: Grid, facets: np.ndarray) -> list[Fixities]:
    """Hold a curved face at several places in each cell, as second-order elements need.

    A submodel has only a few of its triangles, so the normals are those of the run's own grid.
    """
    original, face, boundary = grid.original, grid.envelope.face, grid.boundary
    assert isinstance(original, Grid) and boundary.shards
    triangles, first = np.unique(original.facet_triangle, return_index=True)
    alike = np.isin(face[triangles], face[grid.facet_triangle[facets]])
    smooth = smooth_normals(original, first[alike])
    row = np.searchsorted(triangles[alike], grid.facet_triangle[facets]).clip(max=alike.sum() - 1)
    curved = smooth.patch[row] >= 0
    flat, facets, normals = (
        _all_over(grid, facets[~curved]),
        facets[curved],
        smooth.at_corners[row[curved]],
    )

    # With a lower degree, the error of the rule would swamp the weak ghost penalty of slivers.
    rule, weights = simplex_rule(grid.dim - 1, 4)
    rule, weights = rule.T, weights / weights.sum()
    shards, places = (
        boundary.shards.of(facets),
        (rule @ grid.simplices_of(facets)).reshape(-1, grid.dim),
    )
    owner, corners = shards.owner.repeat(len(rule)), grid.surface_points[boundary.nodes[facets]]
    inverse = np.linalg.pinv((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2), 1e-9)
    along = np.einsum("nci,ni->nc", inverse[owner], places - corners[owner, 0])
    turns = np.einsum("nc,nci->ni", along, (normals[:, 1:] - normals[:, :1])[owner])
    share = np.outer(shards.area, weights).ravel() / boundary.area[facets][owner]
    return [flat, Fixities(facets[owner], places, share, _along(unit(normals[owner, 0] + turns)))]


def _gauss(corners: int) -> np.ndarray:
    """(points, corners): the weights of a facet's corners at its Gauss points."""
    outwards = 0.5 if corners == 3 else 3**-0.5
    return outwards * np.eye(corners) + (1 - outwards) / corners


def _along(normals: np.ndarray) -> np.ndarray:
    return normals[:, :, None] * normals[:, None, :]


def joined(parts: Sequence[Fixities]) -> Fixities:
    return Fixities(
        *(np.concatenate(c) for c in zip(*(vars(p).values() for p in parts), strict=True))
    )


def held_points(mesh: Mesh, facets: np.ndarray, place: np.ndarray) -> np.ndarray:
    """(fixities, points, dim): enough points of each fixity to tell what motions it resists."""
    if (shards := mesh.boundary.shards) is None:
        spread = mesh.points[mesh.boundary.nodes[facets]]
    else:
        spread = mesh.simplices_of(facets)[shards.of(facets).start[:-1]]
    return np.where(np.isnan(place[:, None]), spread, place[:, None])
