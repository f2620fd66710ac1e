"""The supports of the problem, resolved to the boundary facets of the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fxto.cutfem.fitting import simplex_rule
from fxto.errors import InputError
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import planes_of
from fxto.mesh.regions import Spot, select_boundary
from fxto.mesh.smooth import smooth_normals, unit
from fxto.physics.mirrors import Mirrors, find_mirrors
from fxto.physics.rigid_motions import restraint
from fxto.physics.rigidity import refuse_free_motion, unit_points
from fxto.problem.structure import Support


@dataclass(frozen=True)
class Contacts:
    """Facets that are held, each either all over or at a single place."""

    facets: np.ndarray  # (n,) numbers in the mesh's boundary; they may repeat
    place: np.ndarray  # (n, dim), or NaN for all over
    share: np.ndarray  # (n,): of the facet's area, which the place stands for
    held: np.ndarray  # (n, dim, dim): projector onto the held components


Selection = tuple[np.ndarray, list[Spot]]
"""The facets that a support holds all over, and its points and lines."""


class Table(NamedTuple):
    """What one [[support]] of the problem holds."""

    contacts: np.ndarray  # (n,)
    parts: np.ndarray  # (sets, n, dim, dim): from the contacts' forces to its part of them


@dataclass(frozen=True)
class Supports:
    """All supports, merged contact by contact. Load cases with the same supports form a set."""

    facets: np.ndarray  # (contacts,), and the next two, as in `Contacts`
    place: np.ndarray
    share: np.ndarray
    held: np.ndarray  # (sets, contacts, dim, dim)
    prescribed: np.ndarray  # (sets, contacts, dim)
    restraint: np.ndarray  # (contacts, sets, modes, modes)
    set_of: dict[str, int]  # by load case
    tables: list[Table]  # one for each [[support]]
    selections: list[Selection]  # likewise
    mirrors: list[Mirrors]  # by set


def resolve_supports(
    mesh: Mesh,
    tables: Sequence[Support],
    cases: Sequence[str],
    surfaces: Mapping[int, np.ndarray] | None = None,
) -> Supports:
    """Refuses supports that contradict each other, or leave the part free in any load case.

    `surfaces` gives some tables other facets than those whose midpoints lie in their regions.
    """
    if not tables:
        raise InputError("support: there is none; add a [[support]] table")
    selections = []
    for i, table in enumerate(tables):
        facets, spots = select_boundary(mesh, table.where, f"support.{i}.where")
        selections.append(((surfaces or {}).get(i, facets), spots))
        if not len(selections[i][0]) and not spots:
            raise InputError(f"support.{i}.where: holds no whole facet; widen it")
    supports = merge_supports(mesh, tables, cases, selections)
    cells = mesh.boundary.cell[supports.facets]
    for case, number in supports.set_of.items():
        when = f"in the case '{case}' " if len(supports.held) > 1 else ""
        refuse_free_motion(mesh, cells, supports.restraint[:, number], when)
    return supports


def merge_supports(
    mesh: Mesh,
    tables: Sequence[Support],
    cases: Sequence[str],
    selections: list[Selection],
    degree: int = 1,
    whole: bool = True,
) -> Supports:
    """Hold what is selected, for elements of a `degree`. Only the `whole` mesh has mirrors."""
    resolved = [
        _support(mesh, table, f"support.{i}", selection, degree)
        for i, (table, selection) in enumerate(zip(tables, selections, strict=True))
    ]
    every = _joined([contacts for contacts, _ in resolved])
    # Supports that hold the same facet all over become one contact.
    at_place = ~np.isnan(every.place[:, 0])
    key = np.where(at_place, len(mesh.boundary.cell) + np.arange(len(at_place)), every.facets)
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    rows = np.split(row, np.cumsum([len(contacts.facets) for contacts, _ in resolved])[:-1])
    facets, place = every.facets[first], every.place[first]

    active = {case: tuple(case in (table.case or [case]) for table in tables) for case in cases}
    sets = list(dict.fromkeys(active.values()))
    total = np.zeros((len(sets), len(facets), mesh.dim, mesh.dim))
    values = np.zeros(total.shape[:3])
    for acts, where, (contacts, value) in zip(np.transpose(sets), rows, resolved, strict=True):
        total[np.ix_(acts, where)] += contacts.held
        values[np.ix_(acts, where)] += value
    inverse = np.linalg.pinv(total, 1e-10, hermitian=True)
    held, prescribed = inverse @ total, np.einsum("sfij,sfj->sfi", inverse, values)

    parts = []
    for i in reversed(range(len(tables))):
        acts, (contacts, value) = np.transpose(sets)[i], resolved[i]
        met = np.einsum("fij,sfj->sfi", contacts.held, prescribed[np.ix_(acts, rows[i])])
        if np.abs(met - value).max(initial=0) > 1e-9 * np.abs(values).max(initial=0):
            raise InputError(
                f"support.{i}: holds a component that another support holds at another value; "
                "separate their regions"
            )
        parts.append(
            Table(rows[i], acts[:, None, None, None] * contacts.held @ inverse[:, rows[i]])
        )

    set_of = {case: sets.index(acts) for case, acts in active.items()}
    corners = unit_points(mesh, _held_points(mesh, facets, place))
    restraints = np.stack([restraint(corners, projectors) for projectors in held], axis=1)
    planes = [
        (
            i,
            plane,
            rows[i][np.isin(resolved[i][0].facets, plane.facets) & ~at_place[first[rows[i]]]],
        )
        for i, table in enumerate(tables)
        if table.symmetry and whole
        for plane in planes_of(table, mesh, f"support.{i}")
    ]
    mirrors = [
        find_mirrors([(plane, on) for i, plane, on in planes if acts[i]], summed, corners)
        for acts, summed in zip(sets, total, strict=True)
        if whole
    ]
    share = every.share[first]
    return Supports(
        facets, place, share, held, prescribed, restraints, set_of, parts[::-1], selections, mirrors
    )


def _support(
    mesh: Mesh, support: Support, key: str, selection: Selection, degree: int
) -> tuple[Contacts, np.ndarray]:
    """The contacts, and the prescribed vector."""
    (facets, spots), value = selection, np.zeros(mesh.dim)
    contacts = [_all_over(mesh, facets), *(_pinned(mesh, s) for s in spots)]
    if support.symmetry:
        return _joined([*_sliding(mesh, facets, degree), *contacts[1:]]), value
    axes = ["xyz".index(axis) for axis in support.fix or "xyz"[: mesh.dim]]
    if max(axes) >= mesh.dim:
        raise InputError(f"{key}.fix: the mesh is 2D and has no z; remove it")
    if support.value is not None:
        if len(support.value) != len(axes):
            raise InputError(f"{key}.value: give {len(axes)} numbers, one for each held component")
        value[axes] = support.value
    joined = _joined(contacts)
    joined.held[:] = np.diag(np.isin(range(mesh.dim), axes))
    return joined, value


def _all_over(mesh: Mesh, facets: np.ndarray) -> Contacts:
    """Held along their normals, as are those of the next two functions."""
    nowhere = np.full((len(facets), mesh.dim), np.nan)
    return Contacts(facets, nowhere, np.ones(len(facets)), _along(mesh.boundary.normal[facets]))


def _pinned(mesh: Mesh, spot: Spot) -> Contacts:
    """Held at the point or on the line alone, so that the part can turn about it."""
    is_point = not np.ptp(spot.places, axis=0).any()
    facets, places = (spot.facets[:1], spot.places[:1]) if is_point else (spot.facets, spot.places)
    boundary, share = mesh.boundary, np.ones(len(facets))
    if is_point:  # on a grid, the nearest facet may be a speck
        share = mesh.cell_size[boundary.cell[facets]] ** (mesh.dim - 1) / boundary.area[facets]
    return Contacts(facets, places, share, _along(boundary.normal[facets]))


def _sliding(mesh: Mesh, facets: np.ndarray, degree: int) -> list[Contacts]:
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
            Contacts(facets.repeat(corners), places, np.full(len(places), 1 / corners), held),
        ]
    # On a grid, at the centre of the surface within each cell.
    keys = np.column_stack([boundary.cell[facets], smooth.patch[curved]])
    group, area = np.unique(keys, return_inverse=True, axis=0)[1].ravel(), boundary.area[facets]

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.column_stack([np.bincount(group, area * column) for column in values.T])
        return (sums / np.bincount(group, area)[:, None])[group]

    held = _along(unit(mean(smooth.at_midpoints[curved])))
    return [flat, Contacts(facets, mean(boundary.midpoint[facets]), np.ones(len(facets)), held)]


def _on_shards(grid: Grid, facets: np.ndarray) -> list[Contacts]:
    """Hold a curved face at several places in each cell, as second-order elements need.

    A window has only a few of its triangles, so the normals are those of the run's own grid.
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
    return [flat, Contacts(facets[owner], places, share, _along(unit(normals[owner, 0] + turns)))]


def _gauss(corners: int) -> np.ndarray:
    """(points, corners): the weights of a facet's corners at its Gauss points."""
    outwards = 0.5 if corners == 3 else 3**-0.5
    return outwards * np.eye(corners) + (1 - outwards) / corners


def _along(normals: np.ndarray) -> np.ndarray:
    return normals[:, :, None] * normals[:, None, :]


def _joined(parts: Sequence[Contacts]) -> Contacts:
    return Contacts(
        *(np.concatenate(c) for c in zip(*(vars(p).values() for p in parts), strict=True))
    )


def _held_points(mesh: Mesh, facets: np.ndarray, place: np.ndarray) -> np.ndarray:
    """(contacts, points, dim): enough points of each contact to tell what motions it resists."""
    if (shards := mesh.boundary.shards) is None:
        spread = mesh.points[mesh.boundary.nodes[facets]]
    else:
        spread = mesh.simplices_of(facets)[shards.of(facets).start[:-1]]
    return np.where(np.isnan(place[:, None]), spread, place[:, None])
