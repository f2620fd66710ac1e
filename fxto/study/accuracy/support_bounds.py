"""The error of supports whose stated bounds run through facets.

Holding a part of a facet holds all of it, so a support cannot end within one. The truth
lies between the supports on the facets that they cover wholly, and on all that they reach into.
"""

from collections.abc import Callable

import numpy as np

from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_boundary
from fxto.mesh.mesh import Mesh
from fxto.physics.supports import resolve_supports
from fxto.problem.problem import Problem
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
    if problem.snaps or not (cut := _cut_supports(problem, domain.mesh.original)):
        return errors
    covers = {i: _cover(problem, domain.mesh, i) for i in cut}
    ends = {i: domain.mesh.boundary.area[it.rows] * it.partial for i, it in covers.items()}
    way = sum(ends[i] @ covers[i].share for i in cut) / (sum(map(np.sum, ends.values())) or 1.0)

    def sizes(facets: dict[int, np.ndarray]) -> dict[str, float]:
        supports = resolve_supports(domain.mesh, problem, domain.supports.couplings, facets)
        values = solve(second_order(finest, supports))
        return {name: float(np.abs(it).mean()) for name, it in values.items()}

    inner = outer = sizes({i: it.rows for i, it in covers.items()})
    try:
        inner = sizes({i: it.rows[~it.partial] for i, it in covers.items()}) if way else outer
    except InputError:  # then the part is free
        cause = "a support is narrower than even the finest cells, and holds more than it should"
        doubt = Doubt(cause, f"support.{cut[0]}.where", "widen it, or use smaller cells")
        return {name: error.unknown(doubt) for name, error in errors.items()}
    corrected = {}
    for name, error in errors.items():
        size, change = float(np.abs(found[name]).mean()), outer[name] - inner[name]
        unit = max(size, floors[name]) or 1.0
        ratio = 1 + (inner[name] + way * change - size) / unit
        corrected[name] = error.scaled(ratio, max(way, 1 - way) * abs(change) / unit, size)
    return corrected


def _cut_supports(problem: Problem, mesh: Mesh) -> list[int]:
    """A plane of symmetry is not among them, however wide the box that selects it."""
    plain = [i for i, it in enumerate(problem.support) if not (it.symmetry or it.holds_mean)]
    return [i for i in plain if _cover(problem, mesh, i).partial.any()]


def _cover(problem: Problem, mesh: Mesh, support: int) -> Cover:
    return cover_boundary(mesh, problem.support[support].where, f"support.{support}.where", False)[
        0
    ]
