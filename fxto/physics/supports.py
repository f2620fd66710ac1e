"""The supports of the problem, merged on the boundary facets of the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import planes_of
from fxto.mesh.regions import select_boundary
from fxto.physics.couplings import Couplings
from fxto.physics.fixities import Fixities, Selection, clamped, fixities_of, held_points, joined
from fxto.physics.freedom import Freedom, anchors, freedom_of, refuse_flight
from fxto.physics.mirrors import Mirrors, find_mirrors
from fxto.physics.rigid_motions import restraint
from fxto.physics.rigidity import refuse_free_motion, unit_points
from fxto.problem.problem import Problem

GIVEN, ANCHOR = -1, -2
"""The `body` of a fixity of the problem's own supports, and that of an anchor."""


class Table(NamedTuple):
    """What one [[support]] of the problem holds."""

    fixities: np.ndarray  # (n,); a joint has none
    parts: np.ndarray  # (sets, n, dim, dim): from the fixities' forces to its part of them


@dataclass(frozen=True)
class Supports:
    """All supports, merged fixity by fixity. Load cases with the same supports form a set."""

    facets: np.ndarray  # (fixities,), and the next two, as in `Fixities`
    place: np.ndarray
    share: np.ndarray
    bedding: np.ndarray  # (fixities,): the stiffness of a spring over its area; else infinite
    body: np.ndarray  # (fixities,): the number of the rigid region that holds it, or as above
    held: np.ndarray  # (sets, fixities, dim, dim)
    prescribed: np.ndarray  # (sets, fixities, dim)
    set_of: dict[str, int]  # by load case
    tables: list[Table]  # one for each [[support]]
    selections: list[Selection]  # likewise
    beddings: list[float]  # likewise
    couplings: Couplings
    restraint: np.ndarray  # (fixities, sets, modes, modes)
    # By set. A submodel has neither.
    mirrors: list[Mirrors] = field(default_factory=list)
    freedom: list[Freedom] = field(default_factory=list)

    @property
    def regions(self) -> list[np.ndarray]:
        """The facets of each [[support]]."""
        covers = {it.table: self.couplings.covers[it.pad].rows for it in self.couplings.joints}
        return [covers.get(i, self.facets[it.fixities]) for i, it in enumerate(self.tables)]

    @property
    def anchors(self) -> np.ndarray:
        """Their facets."""
        return self.facets[self.body == ANCHOR]

    @property
    def surfaces(self) -> dict[str, np.ndarray]:
        """By key, the facets of joints, springs and masses, all of which must stay solid."""
        couplings, joints = self.couplings, {it.table for it in self.couplings.joints}
        found = {
            f"support.{i}": np.unique(facets)
            for i, facets in enumerate(self.regions)
            if i in joints or np.isfinite(self.beddings[i])
        }
        return found | {
            f"mass.{i}": couplings.covers[it.pad].rows for i, it in enumerate(couplings.masses)
        }


def resolve_supports(
    mesh: Mesh,
    problem: Problem,
    couplings: Couplings,
    surfaces: Mapping[int, np.ndarray] | None = None,
) -> Supports:
    """Refuses supports that contradict each other, or leave the part free in any load case.

    `surfaces` gives some tables other facets than those whose midpoints lie in their regions.
    """
    if not problem.support and not problem.inertia_relief:
        raise InputError(
            "support: there is none; add a [[support]] table, or for a part in free flight set "
            "inertia_relief = true"
        )
    selections: list[Selection] = []
    for i, table in enumerate(problem.support):
        facets, spots = select_boundary(mesh, table.where, f"support.{i}.where")
        facets = (surfaces or {}).get(i, facets)
        selections.append((facets[:0], []) if table.holds_mean else (facets, spots))
        if not (len(facets) or spots or table.holds_mean):
            raise InputError(f"support.{i}.where: holds no whole facet; widen it")
    supports = merge_supports(mesh, problem, selections, couplings)
    cells = mesh.boundary.cell[supports.facets]
    for case, number in supports.set_of.items():
        when = f"in the case '{case}' " if len(supports.held) > 1 else ""
        if supports.couplings and not problem.inertia_relief:
            refuse_flight(mesh, supports.freedom[number].flying, when)
        refuse_free_motion(mesh, cells, supports.restraint[:, number], when)
    return supports


def merge_supports(
    mesh: Mesh,
    problem: Problem,
    selections: list[Selection],
    couplings: Couplings,
    degree: int = 1,
    outer: Supports | None = None,
) -> Supports:
    """Hold what is selected, for elements of a `degree`. A submodel gives the `outer` supports."""
    tables = problem.support
    resolved = [
        fixities_of(mesh, table, f"support.{i}", selection, degree)
        for i, (table, selection) in enumerate(zip(tables, selections, strict=True))
    ]
    beddings = (
        outer.beddings
        if outer
        else [
            _bedding(mesh, table.stiffness, it)
            for table, (it, _) in zip(tables, resolved, strict=True)
        ]
    )
    counts = [len(fixities.facets) for fixities, _ in resolved]
    every = joined([clamped(mesh, np.zeros(0, np.int64)), *(it for it, _ in resolved)])
    bedding = np.repeat(np.array(beddings, dtype=float), counts)
    # Firm supports that hold the same facet all over become one fixity.
    apart = ~np.isnan(every.place[:, 0]) | np.isfinite(bedding)
    key = np.where(apart, len(mesh.boundary.cell) + np.arange(len(apart)), every.facets)
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    rows, facets = np.split(row, np.cumsum(counts))[:-1], every.facets[first]

    active = {case: tuple(table.acts_in(case) for table in tables) for case in problem.cases}
    sets = list(dict.fromkeys(active.values()))
    total = np.zeros((len(sets), len(facets), mesh.dim, mesh.dim))
    values = np.zeros(total.shape[:3])
    for acts, where, (fixities, value) in zip(np.transpose(sets), rows, resolved, strict=True):
        total[np.ix_(acts, where)] += fixities.held
        values[np.ix_(acts, where)] += value
    inverse = np.linalg.pinv(total, 1e-10, hermitian=True)
    held, prescribed = inverse @ total, np.einsum("sfij,sfj->sfi", inverse, values)

    parts = []
    for i in reversed(range(len(tables))):
        acts, (fixities, value) = np.transpose(sets)[i], resolved[i]
        met = np.einsum("fij,sfj->sfi", fixities.held, prescribed[np.ix_(acts, rows[i])])
        if np.abs(met - value).max(initial=0) > 1e-9 * np.abs(values).max(initial=0):
            raise InputError(
                f"support.{i}: holds a component that another support holds at another value; "
                "separate their regions"
            )
        parts.append(
            Table(rows[i], acts[:, None, None, None] * fixities.held @ inverse[:, rows[i]])
        )

    corners = unit_points(mesh, held_points(mesh, facets, every.place[first]))
    supports = Supports(
        facets=facets,
        place=every.place[first],
        share=every.share[first],
        bedding=bedding[first],
        body=np.full(len(facets), GIVEN),
        held=held,
        prescribed=prescribed,
        set_of={case: sets.index(acts) for case, acts in active.items()},
        tables=parts[::-1],
        selections=selections,
        beddings=beddings,
        couplings=couplings,
        restraint=np.stack([restraint(corners, projectors) for projectors in held], axis=1),
    )
    if outer is None:
        planes = [
            (i, plane, rows[i][np.isin(facets[rows[i]], plane.facets) & ~apart[first[rows[i]]]])
            for i, table in enumerate(tables)
            if table.symmetry
            for plane in planes_of(table, mesh, f"support.{i}")
        ]
        for acts, summed, projectors in zip(sets, total, held, strict=True):
            acting = [(plane, on) for i, plane, on in planes if acts[i]]
            supports.mirrors.append(find_mirrors(acting, summed, corners, bool(couplings)))
            clamps = projectors.any(axis=(1, 2))[:, None, None] * np.eye(mesh.dim)
            grips = (restraint(corners, it).sum(axis=0) for it in (projectors, clamps))
            joints = [it for it in couplings.joints if acts[it.table]]
            supports.freedom.append(freedom_of(mesh, couplings, joints, *grips))
    return _with_couplings(mesh, supports) if couplings else supports


def _bedding(mesh: Mesh, stiffness: float | None, fixities: Fixities) -> float:
    """Spread a spring's stiffness, so that it is the total in the direction that it holds most."""
    if stiffness is None or not len(fixities.facets):
        return np.inf
    areas = mesh.boundary.area[fixities.facets] * fixities.share
    return stiffness / float(np.linalg.eigvalsh(np.tensordot(areas, fixities.held, 1))[-1])


def _with_couplings(mesh: Mesh, supports: Supports) -> Supports:
    """Clamp each rigid region, which the solver then lets move. Without one, add the anchors."""
    rigid, every_set = supports.couplings.rigid, np.ones(len(supports.held))
    for number, region in enumerate(rigid):
        all_over = np.isnan(supports.place[:, 0]) & (supports.body == GIVEN)
        if np.isin(region.facets, supports.facets[all_over]).any():
            raise InputError(
                f"{region.key}.rigid: a plain support holds some of the same surface; give that "
                "support `rigid = true` too, or move one of them"
            )
        supports = _with(mesh, supports, clamped(mesh, region.facets), every_set, number)
    for number, freedom in enumerate([] if rigid else supports.freedom):
        if freedom.unheld.shape[1]:
            found = anchors(mesh, supports.couplings.solid, freedom.unheld)
            supports = _with(mesh, supports, found, np.eye(len(every_set))[number], ANCHOR)
    return supports


def _with(mesh: Mesh, supports: Supports, more: Fixities, acts: np.ndarray, body: int) -> Supports:
    """Add fixities of a `body`, in the sets where it `acts`."""
    held, count = acts[:, None, None, None] * more.held, len(more.facets)
    corners = unit_points(mesh, held_points(mesh, more.facets, more.place))
    restraints = np.stack([restraint(corners, it) for it in held], axis=1)
    return replace(
        supports,
        facets=np.append(supports.facets, more.facets),
        place=np.vstack([supports.place, more.place]),
        share=np.append(supports.share, more.share),
        bedding=np.append(supports.bedding, np.full(count, np.inf)),
        body=np.append(supports.body, np.full(count, body)),
        held=np.concatenate([supports.held, held], axis=1),
        prescribed=np.concatenate([supports.prescribed, np.zeros(held.shape[:3])], axis=1),
        restraint=np.concatenate([supports.restraint, restraints]),
    )
