"""Where linear elasticity has no finite stress, and a peak is therefore not looked for.

A narrow band is left out along the edge of each support, around points and lines that are held or
loaded, and along the rims of loads in shear. It belongs to the cases in which they act. Planes of
symmetry, pressures and bearings are not singular, and neither is the middle of a patch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fxto.mesh.cover import cover_boundary
from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import symmetry_facets
from fxto.mesh.regions import Spot, select_boundary, signed_distance, tolerance
from fxto.mesh.rim import rim_edges, rim_length
from fxto.physics.domain import Domain
from fxto.problem.structure import Region

# A support's band is a cell wide, or this share of the support's breadth, since a beam's stress
# goes on rising up to its clamp. Nor may all of them take more than that share of the domain.
_OF_BREADTH, _OF_DOMAIN = 0.25, 0.006
_OTHERS = 0.5  # cells: the width of all other bands
_ROUNDING = 1e-3  # of the width: nodes often lie right on a band's edge, and then they count
_HALVINGS = 4  # of a facet, to find where a load ends in it
_OPPOSED = -0.5  # the product of the normals on the two sides of a wall


@dataclass(frozen=True)
class Band:
    """All that lies within a `width` of some singular places."""

    key: str  # what makes them singular, in the user's terms
    cases: tuple[str, ...] | None  # None for all
    width: float
    simplices: np.ndarray  # (n, dim, dim); those of edges and points are collapsed
    support: int | None = None  # its number, if the band runs along the edge of one

    def clearance(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Measure how far points lie beyond the band, up to `reach`. Within it that is negative."""
        far = np.full(len(points), self.width + reach)
        return distance_to(self.simplices, points, far) - self.width * (1 - _ROUNDING)

    def acts_in(self, case: str) -> bool:
        return self.cases is None or case in self.cases


def stress_margin(domain: Domain) -> float:
    """Give the greatest width of a band."""
    given = domain.problem.verify.stress_margin
    return domain.mesh.original.typical_size if given is None else given


def band_width(domain: Domain) -> float:
    """Give that of a band which is not along a support."""
    return stress_margin(domain) * (_OTHERS if domain.problem.verify.stress_margin is None else 1)


def along(edges: np.ndarray) -> np.ndarray:
    """Turn the ends of edges (n, 2, dim) into the simplices of a `Band`."""
    return edges[:, [0, 1, 1][: edges.shape[2]]]


def bands_of(domain: Domain, edges_only: bool = False) -> list[Band]:
    """List those of the supports and loads.

    Where a design leaves a support, it has an edge of its own. So a band takes in the whole
    support, unless the caller will add those edges. A margin that the user gives always does.
    """
    if not stress_margin(domain):
        return []
    mirrors = np.flatnonzero(symmetry_facets(domain.problem.support, domain.mesh))
    edges_only &= domain.problem.verify.stress_margin is None
    of_supports, of_loads = (it(domain, mirrors, edges_only) for it in (_of_supports, _of_loads))
    return [*of_supports, *_of_rigid(domain, mirrors, edges_only), *of_loads]


def clearances(domain: Domain, points: np.ndarray) -> dict[str, np.ndarray]:
    """Find, for each load case, how far points lie beyond its bands, up to two cells."""
    reach = 2 * float(domain.mesh.cell_size.max())
    found = dict.fromkeys(domain.problem.cases, np.full(len(points), reach))
    for band in bands_of(domain):
        clearance = band.clearance(points, reach)
        found |= {c: np.minimum(it, clearance) for c, it in found.items() if band.acts_in(c)}
    return found


def _of_supports(domain: Domain, mirrors: np.ndarray, edges_only: bool) -> Iterator[Band]:
    mesh, problem = domain.mesh, domain.problem
    every = np.setdiff1d(
        np.concatenate([mirrors, *(it for it, _ in domain.supports.selections)]), mirrors
    )
    total = rim_length(mesh, rim_edges(mesh, every, mirrors)) if len(every) else 0.0
    for i, (table, (held, _)) in enumerate(
        zip(problem.support, domain.supports.selections, strict=True)
    ):
        key, width = f"support.{i}", stress_margin(domain)
        spots = select_boundary(mesh.original, table.where, f"{key}.where")[1]
        yield from _of_spots(domain, key, table.case, [] if table.holds_mean else spots)
        if len(facets := np.setdiff1d(held, mirrors)):
            rim = rim_edges(mesh, facets, mirrors)
            if problem.verify.stress_margin is None:
                length, area = rim_length(mesh, rim) or 1e-300, mesh.boundary.area[facets].sum()
                most = np.sqrt(_OF_DOMAIN * domain.source.volume / (np.pi / 4 * max(total, length)))
                width = float(min(width, _OF_BREADTH * 2 * area / length, most))
            simplices = along(rim) if edges_only else mesh.simplices_of(facets)
            yield Band(key, table.case, width, simplices, i if edges_only else None)


def _of_rigid(domain: Domain, mirrors: np.ndarray, edges_only: bool) -> Iterator[Band]:
    """The edge of a rigid region is as singular as that of a clamp."""
    mesh = domain.mesh
    for region in domain.supports.couplings.rigid:
        rim, width = rim_edges(mesh, region.facets, mirrors), stress_margin(domain)
        if domain.problem.verify.stress_margin is None:
            breadth = (
                2 * mesh.boundary.area[region.facets].sum() / (rim_length(mesh, rim) or 1e-300)
            )
            width = float(min(width, _OF_BREADTH * breadth))
        simplices = along(rim) if edges_only else mesh.simplices_of(region.facets)
        yield Band(f"the rigid {region.key}", None, width, simplices)


def _sheared(domain: Domain) -> Iterator[tuple[str, tuple[str, ...] | None, Region]]:
    """List the regions whose traction jumps at their rim: each one's key, cases and place."""
    problem, couplings = domain.problem, domain.supports.couplings
    for i, load in enumerate(problem.load):
        if load.where and not (
            load.on_body or load.bearing or load.rigid or load.kind == "pressure"
        ):
            yield f"load.{i}", None if load.case is None else (load.case,), load.where
    for joint in couplings.joints:
        if (
            not (table := problem.support[joint.table]).rigid
            and couplings.pads[joint.pad].inward is None
        ):
            yield f"support.{joint.table}", table.case, table.where
    if problem.inertia_relief or any(load.on_mass for load in problem.load):
        yield from ((f"mass.{i}", None, it.where) for i, it in enumerate(problem.mass))


def _of_loads(domain: Domain, mirrors: np.ndarray, exact: bool) -> Iterator[Band]:
    mesh, snaps = domain.mesh, domain.problem.snaps
    for key, cases, where in _sheared(domain):
        spots = cover_boundary(mesh.original, where, f"{key}.where", snaps)[1]
        yield from _of_spots(domain, key, cases, spots)
        # A load that ends within facets falls off across them.
        cover = cover_boundary(mesh, where, f"{key}.where", snaps)[0]
        rim, ends = (
            along(rim_edges(mesh, cover.rows, mirrors)),
            mesh.simplices_of(cover.rows[cover.partial]),
        )
        width, members = band_width(domain), [it for _, it in where.members(key)]
        if exact and len(ends) and not any(it.group or it.faces for it in members):
            # Measured from the stated bounds, the band must reach past those facets.
            width += float(mesh.cell_size[mesh.boundary.cell[cover.rows[cover.partial]]].max())
            rim, ends = _on_bounds(mesh, members, rim, ends)
        if len(rim := np.concatenate([rim, ends])):
            yield Band(f"the rim of {key}", cases, width, rim)


def _on_bounds(
    mesh: Mesh, shapes: list[Region], rim: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the pieces of a rim that lie in some shapes, and of facets those on their bounds."""

    def inside(simplices: np.ndarray) -> np.ndarray:
        points = simplices.reshape(-1, mesh.dim)
        distance = np.min([signed_distance(it, points, "") for it in shapes], axis=0)
        return (distance <= tolerance(mesh)).reshape(simplices.shape[:2])

    def halved(simplices: np.ndarray) -> np.ndarray:
        middles = (simplices + np.roll(simplices, -1, axis=1)) / 2
        corners = (simplices[:, :, None] + simplices[:, None]) / 2
        return np.concatenate([*corners.swapaxes(0, 1), *[middles] * (mesh.dim == 3)])

    for _ in range(_HALVINGS):
        ends = halved(ends)
        if mesh.dim == 3:
            middles = rim[:, :2].mean(axis=1)
            rim = along(np.concatenate([np.stack([rim[:, k], middles], axis=1) for k in (0, 1)]))
    return rim[inside(rim).all(axis=1)], ends[np.ptp(1 * inside(ends), axis=1) > 0]


def _of_spots(
    domain: Domain, key: str, cases: tuple[str, ...] | None, spots: list[Spot]
) -> Iterator[Band]:
    """A point or a line acts on the facets around it, and the band lies around those."""
    mesh, width = domain.mesh.original, band_width(domain)
    if spots:
        if domain.problem.verify.stress_margin is None:
            width = min(width, *(_depth(mesh, spot, 4 * width) / 2 for spot in spots))
        facets = np.concatenate([spot.facets for spot in spots])
        yield Band(key, cases, width, mesh.simplices_of(facets))


def _depth(mesh: Mesh, spot: Spot, reach: float) -> float:
    """The thickness of the wall behind a point or a line, whose far side is not singular."""
    boundary, nearest = mesh.boundary, spot.facets[0]
    arms = boundary.midpoint[nearest] - boundary.midpoint
    depth = arms @ boundary.normal[nearest]
    behind = (boundary.normal @ boundary.normal[nearest] < _OPPOSED) & (depth > 0)
    return depth[behind & (np.linalg.norm(arms, axis=1) < reach)].min(initial=np.inf)
