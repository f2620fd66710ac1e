"""The error of the mesh: a few samples of the same part and tiles, on cells that are halved."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fxto.mesh.refinement import parent_nodes, refine, same_nodes
from fxto.problem.goals import Constraint
from fxto.responses.adjoint import Analysis
from fxto.responses.doubt import Doubt
from fxto.study.extrapolation import MeshError, extrapolated, resolved_peak
from fxto.study.memory import affordable_halvings, size_of
from fxto.study.progress import Progress
from fxto.study.quantities import peak_names
from fxto.study.resolve import on_refined
from fxto.study.sampling import Purpose
from fxto.study.study import Study, make_study
from fxto.study.support_bounds import with_support_bounds

_SETTLED = 0.03  # a larger change calls for a further halving
_SAMPLES = ((50_000, 8), (250_000, 4), (np.inf, 2))  # by the cells of the finest mesh
# Times as many for a tail, and on small meshes for a peak, which may move on finer cells.
_MORE_SAMPLES = 4
_FOR_SUPPORTS = 2  # samples
_TOLERANCE = 1e-4
_PEAK_HALVINGS = 2  # that `visit` is shown
_FLOOR = 0.1  # of a limit: a smaller response need not converge relative to itself


def mesh_errors(
    study: Study,
    level_set: np.ndarray,
    progress: Progress,
    visit: Callable[[Study, Analysis], None] = lambda study, analysis: None,
) -> tuple[dict[str, MeshError], int]:
    """Of each state response, for φ at the owned nodes; and the halvings made. Collective.

    `visit` is shown each mesh that the error of a peak is found on, from the study's own.
    """
    least, most = affordable_halvings(study.problem, size_of(study.domain.mesh), study.ranks.world)
    if not least:
        return {name: _unrefined(study, name) for name in study.state_responses}, 0
    count, levels = _sample_count(study, least), list[_Level]()
    floors = {name: _floor(study, name) for name in study.state_responses}
    for halvings, (finer, its_level_set) in enumerate(_refined(study, level_set, most)):
        progress("Refining", min(halvings, least), least + 1, "")
        solve = partial(_solve, level_set=its_level_set, block=count)
        with_visit = visit if halvings <= _PEAK_HALVINGS else None
        levels.append(solve(finer, count, in_margin=halvings >= least, visit=with_visit))
        if halvings >= least and _has_settled(study, levels, floors):
            break
    errors = {name: _error(study, name, levels, floor) for name, floor in floors.items()}
    few = min(count, _FOR_SUPPORTS)
    first = {name: values[:few] for name, values in levels[-1].values.items()}
    errors = with_support_bounds(errors, finer, lambda it: solve(it, few).values, first, floors)
    progress("Refining", least + 1, least + 1, "")
    return errors, len(levels) - 1


class _Level(NamedTuple):
    """What one mesh gives, by response."""

    values: dict[str, np.ndarray]  # (samples,)
    doubts: dict[str, tuple[Doubt, ...]]
    hidden: dict[str, float]  # the mean of what a peak's margin may hide


def _solve(
    study: Study,
    count: int,
    *,
    level_set: np.ndarray,
    block: int,
    in_margin: bool = False,
    visit: Callable[[Study, Analysis], None] | None = None,
) -> _Level:
    """Solve the first `count` of a `block` of samples."""
    draw = partial(study.sampler.draw, Purpose.MESH_ERROR, 0, block=block)
    with study.analysis(study.shape_of(level_set), _TOLERANCE) as analysis:
        # A margin that the user has given is one that they judge by other means.
        analysis.examines_margin = in_margin and study.problem.verify.stress_margin is None
        values = study.solve(analysis, draw, range(count), gradients=False).values
        hidden = {name: sum(it) / count for name, it in zip(values, analysis.hidden, strict=True)}
        level = _Level(values, study.doubts(analysis), hidden)
        if visit:
            visit(study, analysis)
    return level


def _has_settled(study: Study, levels: list[_Level], floors: dict[str, float]) -> bool:
    """Peaks have no say, since they never quite do."""
    for name in floors.keys() - peak_names(study.quantities):
        values = np.array([level.values[name] for level in levels])
        if np.abs(values[-1] - values[-2]).mean() > _SETTLED * max(
            np.abs(values).mean(), floors[name]
        ):
            return False
    return True


def _error(study: Study, name: str, levels: list[_Level], floor: float) -> MeshError:
    values = np.array([level.values[name] for level in levels])
    rule = resolved_peak if name in peak_names(study.quantities) else extrapolated
    found = rule(values, study.sampler.tiles.doubt, floor)
    doubts = (*(doubt for level in levels for doubt in level.doubts[name]), *found.doubts)
    hidden = levels[-1].hidden[name] / (values[-1].mean() or np.inf)
    return replace(found, doubts=doubts, hidden=float(hidden))


def _unrefined(study: Study, name: str) -> MeshError:
    wanted = study.problem.verify.refinements
    why = "a finer mesh does not fit in memory" if wanted else "verify.refinements is 0"
    why = "a mesh this large is not refined by default" if wanted is None else why
    mend = "set it to 1 or more, with memory for a mesh of half the cell size"
    side = study.state_responses[name].refined_side
    return MeshError().unknown(
        Doubt(f"the mesh error is unknown, as {why}", "verify.refinements", mend, side)
    )


def _sample_count(study: Study, halvings: int) -> int:
    mesh = study.domain.mesh
    count = next(n for cells, n in _SAMPLES if mesh.cell_count << mesh.dim * halvings <= cells)
    has_tail = any(named.quantity.statistic != "mean" for named in study.quantities)
    if has_tail or (peak_names(study.quantities) and count == _SAMPLES[0][1]):
        count *= _MORE_SAMPLES
    return count if study.sampler.is_random else 1


def _floor(study: Study, name: str) -> float:
    limits = [e.quantity for e in study.quantities if e.name == name]
    sizes = [abs(limit.limit) for limit in limits if isinstance(limit, Constraint)]
    return _FLOOR * min(sizes, default=0.0)


def _refined(
    study: Study, level_set: np.ndarray, levels: int
) -> Iterator[tuple[Study, np.ndarray]]:
    """The study and φ as they are, and then on each finer mesh."""
    yield study, level_set
    for _ in range(levels):
        coarse = study.domain
        mesh, solid = refine(coarse.mesh), coarse.owned(coarse.mesh.node_id)[level_set < 0]
        _, busy = same_nodes(mesh, coarse.mesh, solid[: 0 if coarse.ranks.across.rank else None])
        domain = on_refined(coarse, mesh, busy.repeat(2**mesh.dim))
        between = parent_nodes(domain.mesh, coarse.mesh, domain.owned(domain.mesh.node_id))
        level_set = coarse.ownership.fetch(level_set, between.ravel()).reshape(-1, 2).mean(axis=1)
        study = make_study(domain, study.library)
        yield study, level_set
