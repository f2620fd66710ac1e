"""Supports and loads on the nodes of a deck's mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fxto.errors import InputError, RunError
from fxto.formats.refusals import place
from fxto.geometry.curved.quadrics import Quadric
from fxto.mesh.distance import in_3d
from fxto.mesh.regions import select_boundary
from fxto.output.deck.cells import Cells
from fxto.output.deck.regions import Regions
from fxto.physics.loads import load_turn, on_body
from fxto.physics.wrench import LoadedSurface
from fxto.problem.conditions import Load, Support
from fxto.problem.problem import Problem

_DISTINCT = 0.02  # below this share, two held directions at a node count as one
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Holding:
    """What one [[support]] holds. A node may be listed with several directions."""

    facets: np.ndarray
    nodes: np.ndarray  # (n,)
    directions: np.ndarray  # (n, dim)
    values: np.ndarray  # (n,) of the displacement along them
    springs: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (n,), if it is a spring


@dataclass(frozen=True)
class Restraints:
    """All supports of one load case."""

    held: np.ndarray  # (nodes, dim) bool
    values: np.ndarray  # (nodes, dim)
    # Directions that are no axes, each with 1 in a component that the node's others have not:
    skew: list[tuple[int, int, np.ndarray]]  # the node, that component, and the direction


@dataclass(frozen=True)
class Forces:
    """What one [[load]] puts on the nodes, in the middle of its ranges."""

    facets: np.ndarray
    on_nodes: np.ndarray  # (nodes, dim)


def holding(regions: Regions, quadrics: dict[int, Quadric], table: Support, key: str) -> Holding:
    """A joint holds no node by itself."""
    cells = regions.cells
    if table.holds_mean:
        none = np.zeros((0, cells.dim))
        return Holding(
            regions.covered(table.where, f"{key}.where"), np.zeros(0, int), none, none[:, 0]
        )
    found = _held_nodes(regions, quadrics, table, key)
    if table.stiffness is None or not len(found.nodes):
        return found
    rule, areas = cells.over_facets(found.facets), np.zeros(len(cells.points))
    np.add.at(areas, cells.facets[found.facets], rule.weights @ rule.shapes)
    areas = areas[found.nodes].clip(0) if areas.any() else np.ones(len(found.nodes))
    if table.symmetry:  # a node is listed for each of its facets
        areas /= np.bincount(found.nodes)[found.nodes]
    most = np.linalg.eigvalsh(areas * found.directions.T @ found.directions)[-1]
    return replace(found, springs=table.stiffness * areas / most)


def _held_nodes(
    regions: Regions, quadrics: dict[int, Quadric], table: Support, key: str
) -> Holding:
    cells, (rows, spots) = regions.cells, regions.facets(table.where, f"{key}.where")
    at_spots, dim = [regions.nodes_at(spot) for spot in spots], cells.dim
    nodes = np.concatenate([cells.facets[rows].ravel(), *at_spots])
    if table.symmetry:
        normals = cells.node_normals(rows)
        for label in set(cells.label[rows].tolist()) & quadrics.keys():
            own = cells.label[rows] == label
            exact = quadrics[label].gaps(in_3d(cells.points[cells.facets[rows[own]].ravel()]))[1]
            normals[own] = exact[:, :dim].reshape(own.sum(), -1, dim)
        of_spots = (
            np.tile(regions.mesh.boundary.normal[spot.facets[0]], (len(its), 1))
            for spot, its in zip(spots, at_spots, strict=True)
        )
        directions = np.vstack([normals.reshape(-1, dim), *of_spots])
        return Holding(rows, nodes, directions, np.zeros(len(nodes)))
    nodes, axes = np.unique(nodes), ["xyz".index(axis) for axis in table.fix or "xyz"[:dim]]
    values = np.tile(table.value or np.zeros(len(axes)), len(nodes))
    return Holding(
        rows, nodes.repeat(len(axes)), np.tile(np.eye(dim)[axes], (len(nodes), 1)), values
    )


def restraints(points: np.ndarray, acting: Sequence[Holding]) -> Restraints:
    """Merge the supports node by node."""
    count, dim = points.shape
    used, largest = np.unique(np.concatenate([np.zeros(0, int), *(it.nodes for it in acting)])), 0.0
    total, pull = np.zeros((len(used), dim, dim)), np.zeros((len(used), dim))
    for it in acting:  # each counts about once at a node, however many of its facets meet there
        row, largest = (
            np.searchsorted(used, it.nodes),
            max(largest, np.abs(it.values).max(initial=0)),
        )
        weighted = it.directions / np.bincount(row)[row, None]
        np.add.at(total, row, weighted[:, :, None] * it.directions[:, None])
        np.add.at(pull, row, weighted * it.values[:, None])
    inverse = np.linalg.pinv(total, _DISTINCT, hermitian=True)
    projector, moved = inverse @ total, np.einsum("nij,nj->ni", inverse, pull)
    found = Restraints(np.zeros((count, dim), dtype=bool), np.zeros((count, dim)), [])
    found.held[used] = along_axes = np.einsum("nii->ni", projector) > 1 - _ROUNDING
    found.values[used] = moved * along_axes
    rest = projector * ~along_axes[:, None] * ~along_axes[:, :, None]
    for n in np.flatnonzero(np.einsum("nii->n", rest) > 0.5):
        if np.abs(rest[n] @ moved[n]).max() > _ROUNDING * largest:
            raise InputError(
                f"support: at {place(points[used[n]])} one with a `value` meets a slanted one that "
                "slides, which a deck cannot state; keep their regions apart"
            )
        found.skew.extend((int(used[n]), *it) for it in _reduced(rest[n]))
    return found


def _reduced(projector: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Solve the conditions of a node for as many of its components."""
    pivots = np.argsort(-projector.diagonal().round(6), kind="stable")[: round(projector.trace())]
    rows = np.linalg.solve(projector[np.ix_(pivots, pivots)], projector[pivots])
    return list(zip(pivots.tolist(), np.where(np.abs(rows) < _ROUNDING, 0, rows), strict=True))


def forces(regions: Regions, load: Load, key: str, density: np.ndarray) -> Forces:
    """`density` is that of each cell."""
    cells, turn = regions.cells, load_turn(load, 0.5, 0.5)
    found, dim = np.zeros_like(cells.points), cells.dim
    if load.where is None or load.on_body:
        amount = density[:, None] if load.on_mass else np.ones((len(density), 1))
        if load.where is not None:
            places = cells.over_cells(np.arange(len(density))).places
            inside = regions.holds(load.where, f"{key}.where", places.reshape(-1, dim))
            amount = amount * inside.reshape(places.shape[:2])
        return Forces(np.zeros(0, np.int64), body_forces(cells, amount, *on_body(load, turn, dim)))

    given = np.array(getattr(load, load.kind), dtype=float)
    patches = list(_patches(regions, load, key))
    if not patches:
        raise RunError(f"{key}.where: the part has no surface there, so the deck would lack a load")
    force, moment = (turn @ in_3d(np.array(it or [0.0])) for it in (load.force, load.moment))
    for rows, at, count in patches:
        rule = cells.over_facets(rows)
        places, normals = rule.places.reshape(-1, dim), rule.normals.reshape(-1, dim)
        if load.kind == "pressure":
            traction = -given * normals @ turn[:dim, :dim].T
        elif load.kind == "traction":
            traction = np.tile(turn[:dim, :dim] @ given, (len(places), 1))
        else:
            at, share = (
                at if load.at is None else np.array(load.at),
                count / sum(it[2] for it in patches),
            )
            surface = LoadedSurface(
                places, rule.weights.ravel(), at, normals if load.bearing else None, key, False
            )
            traction = surface.traction(share * force, share * moment)[:, :dim]
        weighted = rule.weights[..., None] * traction.reshape(rule.places.shape)
        np.add.at(found, cells.facets[rows], np.einsum("qa,nqi->nai", rule.shapes, weighted))
    return Forces(np.unique(np.concatenate([it[0] for it in patches])), found)


def body_forces(
    cells: Cells, amount: np.ndarray, at_origin: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """(nodes, dim): those of a linear field, times an `amount` at each cell's Gauss points."""
    rule, found = cells.over_cells(np.arange(len(cells.cells))), np.zeros_like(cells.points)
    weighted = (rule.weights * amount)[..., None] * (at_origin + rule.places @ slope.T)
    np.add.at(found, cells.cells, np.einsum("qa,nqi->nai", rule.shapes, weighted))
    return found


def temperatures(regions: Regions, problem: Problem, case: str) -> np.ndarray:
    """(nodes,): the rise in one case. A node on a region's bounds has the mean of its cells'."""
    cells, rise = regions.cells, np.zeros(len(regions.cells.cells))
    for i, load in enumerate(problem.load):
        if load.temperature and load.acts_in(case):
            inside = not load.where or regions.holds(load.where, f"load.{i}.where", cells.centres)
            rise += load.temperature * np.mean(load.magnitude) * inside
    nodes = cells.cells.ravel()
    return np.bincount(nodes, rise.repeat(cells.cells.shape[1])) / np.bincount(nodes)


def _patches(
    regions: Regions, load: Load, key: str
) -> Iterator[tuple[np.ndarray, np.ndarray | None, int]]:
    """Share a load out as `physics.loads` does: the facets, the place, and the count of shares."""
    assert load.where is not None
    boundary, (rows, spots) = regions.mesh.boundary, regions.facets(load.where, f"{key}.where")
    if len(rows):
        nodes = boundary.nodes[select_boundary(regions.mesh, load.where, key)[0]] if spots else [0]
        yield rows, None, len(np.unique(nodes))
    if not load.bearing and load.kind in ("force", "moment"):
        for spot in spots:
            yield regions.around(spot), np.average(spot.places, 0, boundary.area[spot.facets]), 1
