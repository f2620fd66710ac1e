"""The error of supports and rigid regions whose stated bounds run through facets.

Holding a part of a facet holds all of it, so a support cannot end within one. The truth
lies between the supports on the facets that they cover wholly, and on all that they reach into.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_boundary
from fxto.mesh.mesh import Mesh
from fxto.physics.couplings import resolve_couplings, rigid_regions
from fxto.physics.supports import resolve_supports
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.responses.doubt import Doubt
from fxto.study.accuracy.extrapolation import MeshError
from fxto.study.accuracy.second_order import second_order
from fxto.study.study import Study

Values = dict[str, np.ndarray]  # of some samples, by response


def with_support_bounds(
    errors: dict[str, MeshError],
    finest: Study,
    solve: Callable[[Study], Values],
    found: Values,
    floors: dict[str, float],
) -> dict[str, MeshError]:
    """Correct the errors to the stated bounds. `solve` has `found` these values on `finest`.

    A change is taken relative to the response, or to its floor if that is larger. Collective.
    """
    domain, problem = finest.domain, finest.problem
    if problem.snaps or not (cut := _cut_regions(problem, domain.mesh.original)):
        return errors
    covers = {key: _cover(domain.mesh, key, region) for key, region in cut.items()}
    ends = {key: domain.mesh.boundary.area[it.rows] * it.partial for key, it in covers.items()}
    way = sum(ends[key] @ covers[key].share for key in cut) / (
        sum(map(np.sum, ends.values())) or 1.0
    )

    def sizes(least: float) -> dict[str, float]:
        """With the facets of which the regions cover at `least` that share."""
        tables = ((i, covers.get(f"support.{i}")) for i in range(len(problem.support)))
        facets = {i: it.rows[it.share >= least] for i, it in tables if it}
        couplings = replace(
            resolve_couplings(domain.mesh, problem, least), solid=domain.supports.couplings.solid
        )
        supports = resolve_supports(domain.mesh, problem, couplings, facets)
        values = solve(second_order(finest, supports))
        return {name: float(np.abs(it).mean()) for name, it in values.items()}

    inner = outer = sizes(0.0)
    try:
        inner = sizes(1.0) if way else outer
    except InputError:  # then the part is free
        cause = "a support is narrower than even the finest cells, and holds more than it should"
        doubt = Doubt(cause, f"{next(iter(cut))}.where", "widen it, or use smaller cells")
        return {name: error.unknown(doubt) for name, error in errors.items()}
    corrected = {}
    for name, error in errors.items():
        size, change = float(np.abs(found[name]).mean()), outer[name] - inner[name]
        unit = max(size, floors[name]) or 1.0
        ratio = 1 + (inner[name] + way * change - size) / unit
        corrected[name] = error.scaled(ratio, max(way, 1 - way) * abs(change) / unit, size)
    return corrected


def _cut_regions(problem: Problem, mesh: Mesh) -> dict[str, Region]:
    """A plane of symmetry is not among them, however wide the box that selects it."""
    tables = enumerate(problem.support)
    plain = [(f"support.{i}", it.where) for i, it in tables if not (it.symmetry or it.holds_mean)]
    return {
        key: it for key, it in plain + rigid_regions(problem) if _cover(mesh, key, it).partial.any()
    }


def _cover(mesh: Mesh, key: str, region: Region) -> Cover:
    return cover_boundary(mesh, region, f"{key}.where", False)[0]
