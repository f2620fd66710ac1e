"""Where linear elasticity has no finite stress, and a peak is therefore not looked for.

Each load case has its own margin, around its own supports and around the rims of its own loads.
Planes of symmetry, pressures and bearings are not singular, and neither is the middle of a patch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fxto.mesh.cover import cover_boundary
from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import symmetry_facets
from fxto.mesh.regions import Spot, select_boundary
from fxto.mesh.rim import breadth, rim_points
from fxto.physics.domain import Domain

_MARGIN = 2.0  # cells
# Of the margin. Nodes often lie right on its edge, and rounding must not decide for them. Beside a
# support they count. The middle of a narrow patch, whose stress the design can hardly lessen, not.
_ROUNDING = 1e-3
_OPPOSED = -0.5  # the product of the normals on the two sides of a wall


def stress_margin(domain: Domain) -> float:
    """The distance that is left out. A refined mesh keeps that of the one that it came from."""
    mesh, given = domain.mesh, domain.problem.verify.stress_margin
    original = mesh.origin.mesh if mesh.origin else mesh
    return _MARGIN * original.typical_size if given is None else given


def clearances(domain: Domain, points: np.ndarray, share: float = 1.0) -> dict[str, np.ndarray]:
    """Find, for each load case, how far points lie beyond its margin, or beyond a `share` of it.

    Within it that is negative. A point or a line keeps its whole margin.
    """
    mesh, problem, margin = domain.mesh, domain.problem, stress_margin(domain)
    band = 2 * mesh.cell_size.max()  # beyond which the distance does not matter
    found = dict.fromkeys(problem.cases, np.full(len(points), band))

    def beyond(simplices: np.ndarray, reach: float) -> np.ndarray:
        far = np.full(len(points), reach + band)
        return distance_to(simplices, points, far) - reach

    for it in _singular(domain):
        clearance = beyond(it.simplices, share * margin * (1 + it.tie * _ROUNDING))
        for spot in it.spots:
            reach = problem.verify.stress_margin or min(margin, _depth(mesh, spot, 2 * margin) / 2)
            clearance = np.minimum(
                clearance, beyond(mesh.simplices_of(spot.facets), reach * (1 - _ROUNDING))
            )
        for case in it.cases or problem.cases:
            found[case] = np.minimum(found[case], clearance)
    return found


def narrowest_support(domain: Domain, case: str) -> float:
    """Measure the least breadth of a case's supported surfaces: a clamped wall's thickness."""
    mesh, widths = domain.mesh, [np.inf]
    mirrors = symmetry_facets(domain.problem.support, mesh)
    for support, table in zip(domain.problem.support, domain.supports.tables, strict=True):
        contacts = table.contacts[np.isnan(domain.supports.place[table.contacts, 0])]
        facets = domain.supports.facets[contacts]
        if len(facets := facets[~mirrors[facets]]) and case in (support.case or [case]):
            widths.append(breadth(mesh, facets))
    return min(widths)


def margin_keys(domain: Domain) -> list[str]:
    """Name the supports and the loads that have a margin."""
    return [it.key for it in _singular(domain)]


class _Singular(NamedTuple):
    key: str
    cases: tuple[str, ...] | None  # None for all
    simplices: np.ndarray  # (n, dim, dim); those of a rim have shrunk to points
    spots: list[Spot]
    tie: int  # +1 if what lies on the margin's edge is left out, and −1 if not


def _singular(domain: Domain) -> Iterator[_Singular]:
    mesh, problem = domain.mesh, domain.problem
    if not stress_margin(domain):
        return
    mirrors = symmetry_facets(problem.support, mesh)
    for i, (support, table) in enumerate(zip(problem.support, domain.supports.tables, strict=True)):
        facets = np.unique(domain.supports.facets[table.contacts])
        spots = select_boundary(mesh, support.where, f"support.{i}.where")[1]
        if len(facets := _without(facets[~mirrors[facets]], spots)) or spots:
            yield _Singular(f"support.{i}", support.case, mesh.simplices_of(facets), spots, -1)
    for i, loading in enumerate(domain.loads):
        load = loading.load
        if load.where is None or load.on_body or load.bearing or load.kind == "pressure":
            continue
        spots = cover_boundary(mesh, load.where, f"load.{i}.where", problem.snaps)[1]
        rim = rim_points(mesh, _without(loading.where, spots))[:, None].repeat(mesh.dim, axis=1)
        if len(rim) or spots:
            key = f"load.{i}" if spots else f"the rim of load.{i}"
            yield _Singular(key, None if load.case is None else (load.case,), rim, spots, 1)


def _without(facets: np.ndarray, spots: list[Spot]) -> np.ndarray:
    return np.setdiff1d(facets, np.concatenate([facets[:0], *(spot.facets for spot in spots)]))


def _depth(mesh: Mesh, spot: Spot, reach: float) -> float:
    """The thickness of the wall behind a point or a line, whose far side is not singular."""
    boundary, nearest = mesh.boundary, spot.facets[0]
    arms = boundary.midpoint[nearest] - boundary.midpoint
    depth = arms @ boundary.normal[nearest]
    behind = (boundary.normal @ boundary.normal[nearest] < _OPPOSED) & (depth > 0)
    return depth[behind & (np.linalg.norm(arms, axis=1) < reach)].min(initial=np.inf)
