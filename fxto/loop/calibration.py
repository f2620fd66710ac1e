"""What the final check will find beyond the loop's values.

The two differ by the check's finer cells and submodels, and by the width of its interval, all of
which must lie on the safe side of a limit. If the loop analyses a core, they differ by that too.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fxto.mesh.ancestry import original_cells
from fxto.problem.goals import FAILURE, Constraint
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Emphasis, Shape
from fxto.responses.equilibria import Equilibrium
from fxto.responses.peak import Peak
from fxto.responses.statistics import Estimate
from fxto.runtime.state import PerNode
from fxto.study.accuracy.mesh_error import refine
from fxto.study.accuracy.peaks import Settled
from fxto.study.failure_odds import Exposure, odds_of
from fxto.study.library_error import LibraryError, library_errors
from fxto.study.progress import silent
from fxto.study.quantities import SLACK, peak_names
from fxto.study.real import Errors
from fxto.study.study import Batch, Study
from fxto.study.tidying import smoothed

_TOLERANCE = 1e-3
SPARE_OF_PEAK = 0.018  # for the last steps, and since the width of a peak's interval varies
SPARE_OF_ODDS = 0.01  # likewise, of a Weibull stress
_SETTLED = 0.05  # of a peak: the half width of its interval, if all has settled
_ROUGH = 0.15  # of the submodels' effort, in a calibration that a later one will replace
_FURTHEST = 1.5  # of a factor from 1; more would be that of a passing dent
_MISSED_BY_FIRST_ORDER = 2.5  # the same late in a run, at notches that its cells hardly see


@dataclass
class Calibration:
    """Factors on the loop's values."""

    of_core: dict[str, float] = field(default_factory=dict)  # by response: to the part's value
    local: dict[str, PerNode] = field(default_factory=dict)  # by response: to the local peaks
    margins: dict[str, float] = field(default_factory=dict)  # by limit: on to its interval's end
    # For the history alone: the mesh's error, which a probability magnifies, or what scatter adds.
    of_mesh: dict[str, float] = field(default_factory=dict)

    def for_limits(self, name: str) -> float:
        """Give the factor `of_core`, bounded: one hot hair must not make all else seem harmless."""
        return max(self.of_core.get(name, 1.0), 1 / _FURTHEST)

    def emphasis(self, loop: Study) -> Emphasis:
        """Give the local factors as `Study.evaluate` takes them."""
        extremes = ((name, it.extreme) for name, it in loop.state_responses.items())
        return {it: self.local[name] for name, it in extremes if it and name in self.local}


def part_over_core(study: Study, shape: Shape) -> dict[str, float]:
    """Measure each state response of the part against the core's. Collective."""
    study = replace(study, responses=dict(study.state_responses))
    part = mean_batch(study, replace(shape, core=None)).values
    shape.cut.forget_quadrature()  # to make room for the core's
    core = mean_batch(study, shape).values
    return {
        name: float(part[name][0] / core[name][0]) if part[name][0] * core[name][0] > 0 else 1.0
        for name in study.state_responses
    }


def calibrated(
    study: Study,
    loop: Study,
    shape: Shape,
    of_core: dict[str, float],
    rough: bool = False,
    adds_scatter: bool = False,
) -> Calibration:
    """Check a design as the final check would, and as the `loop`'s study does. Collective.

    If it is `rough`, only the hottest few places are refined, and the rest taken as settled. If it
    `adds_scatter`, the loop sees only the mean material, and the factors make up for that too.
    """
    subdomain, found = study.subdomain, Calibration(of_core)
    level_set = shape.cut.level_set[: subdomain.owned_nodes]
    part = study.part_of(level_set if loop.on_part else smoothed(study, level_set))
    flaws = _FinerFlaws(loop) if study.problem.uses(FAILURE) else None
    refinement = refine(study, part, silent, flaws, effort=_ROUGH if rough else 1.0)
    with study.analysis(part, _TOLERANCE) as analysis:
        means = analysis.values(states := analysis.solve([study.sampler.mean()]))[:, 0]
        exposures = {name: Exposure.of(it, analysis, states) for name, it in study.failures.items()}
        limited = {it.name for it in study.quantities if isinstance(it.quantity, Constraint)}
        is_idle = rough and limited & study.state_responses.keys() <= {
            *peak_names(study.quantities)
        }
        of_library = {} if is_idle else library_errors(study, analysis)
    found.local |= flaws.factors(shape, found) if flaws else {}
    batch = mean_batch(loop, shape, found.emphasis(loop))
    seen = {name: found.for_limits(name) * float(it[0]) for name, it in batch.values.items()}

    for name in sorted(refinement.peaks):
        settled = refinement.peaks[name]
        local = found.for_limits(name) * batch.peaks[name].at_nodes
        found.local[name] = local_factors(loop, settled, local, rough)
        seen[name] = max(subdomain.comm.allgather((found.local[name] * local).max(initial=0)))

    of_part = dict(zip(study.state_responses, means.tolist(), strict=True))
    for named in study.quantities:
        if not (isinstance(limit := named.quantity, Constraint) and named.name in of_part):
            continue
        mean = of_part[named.name]
        errors = Errors(refinement.errors[named.name], of_library.get(named.name, LibraryError()))
        scatter = 1.0
        if adds_scatter and named.name in refinement.means:
            scatter = float(_ratio(np.array(refinement.means[named.name]), np.array(mean)))
            mean, found.of_mesh[named.name] = scatter * mean, scatter
        if exposure := exposures.get(named.name):
            odds = odds_of(np.array([mean]), 1, errors, exposure)
            value, _, end = odds.weibull_stresses(limit.held_with or 0.95)
            found.of_mesh[named.name] = float(_ratio(np.array(value), np.array(seen[named.name])))
            found.margins[named.slot] = (
                found.of_mesh[named.name] * end / value * (1 + SPARE_OF_ODDS)
            )
            continue
        real = errors.verified(Estimate(mean, 0.0, (mean, mean)), mean, limit.held_with or 0.95)
        aim, is_peak = real.value, named.name in peak_names(study.quantities)
        if limit.relation != "equals" and (limit.held_with or not study.sampler.is_random):
            spare = SPARE_OF_PEAK if is_peak else SLACK
            aim = (real.interval[named.side > 0] or aim) + named.side * spare * abs(aim)
        found.margins[named.slot] = float(_ratio(np.array(aim), np.array(seen[named.name])))
        if rough and is_peak:  # a passing dent must not thicken the whole part
            found.margins[named.slot] = scatter * (1 + _SETTLED + SPARE_OF_PEAK)
    return found


class _FinerFlaws:
    """Where the check finds the stress that drives flaws higher, as at a small bore or a clamp."""

    def __init__(self, loop: Study) -> None:
        self._loop, self._peaks = loop, dict[str, np.ndarray]()

    def __call__(
        self, study: Study, analysis: Analysis, mean: list[Equilibrium], is_last: bool
    ) -> None:
        """Hold second order against the finest cells, and first order against second."""
        if is_last if self._loop.quadratic else not self._peaks:
            self._peaks = self._local_peaks(study, analysis, mean)

    def factors(self, shape: Shape, known: Calibration) -> dict[str, np.ndarray]:
        """Give the local factors on the loop's stress, by response."""
        loop = self._loop
        with loop.analysis(loop.as_evaluated(shape), _TOLERANCE) as analysis:
            seen = self._local_peaks(loop, analysis, analysis.solve([loop.sampler.mean()]))
        return {n: _ratio(it, known.for_limits(n) * seen[n]) for n, it in self._peaks.items()}

    def _local_peaks(
        self, study: Study, analysis: Analysis, mean: list[Equilibrium]
    ) -> dict[str, np.ndarray]:
        """Carry each response's from the study's cells to the nodes that the loop owns."""
        fine, own, found = study.subdomain, self._loop.subdomain, {}
        origin = original_cells(study.domain.mesh)[0][fine.cell_row]
        for name, failure in study.failures.items():
            peaks, by_cell = (
                failure.cell_peaks(analysis, mean) * fine.owns,
                np.zeros(len(own.cells)),
            )
            for cells, values in fine.comm.allgather((origin[peaks > 0], peaks[peaks > 0])):
                known = np.isin(cells, own.cell_id)
                np.maximum.at(by_cell, np.searchsorted(own.cell_id, cells[known]), values[known])
            found[name] = own.largest_nearby(own.largest_around(by_cell))
        return found


def mean_batch(study: Study, shape: Shape, emphasis: Emphasis | None = None) -> Batch:
    """Evaluate the mean sample, with the local values of each peak."""
    extremes = (it.extreme for it in study.state_responses.values())
    even: Emphasis = {
        it: np.ones(study.subdomain.owned_nodes) for it in extremes if isinstance(it, Peak)
    }
    return study.evaluate(
        shape, lambda _: study.sampler.mean(), 1, _TOLERANCE, emphasis=emphasis, multipliers=even
    )


def local_factors(loop: Study, real: Settled, own: np.ndarray, rough: bool = False) -> np.ndarray:
    """Give the factors from the loop's `own` peak around each owned node to the real one."""
    peaks = _at_nodes(loop, real if rough else _with_doubt(real)), own
    most = _FURTHEST if rough or loop.quadratic else _MISSED_BY_FIRST_ORDER
    real_peaks, own_peaks = map(loop.subdomain.largest_nearby, peaks)
    return _ratio(real_peaks, own_peaks, most)


def _with_doubt(settled: Settled) -> Settled:
    """Raise the places that have not settled. They widen the interval, and alone should pay."""
    spots = settled.spots
    doubtful = (spots.stress + spots.error) / (1 + _SETTLED)
    stress = np.where(doubtful > spots.stress.max(initial=0), doubtful, spots.stress)
    return replace(settled, spots=replace(spots, stress=stress))


def _at_nodes(study: Study, settled: Settled) -> np.ndarray:
    """Give each owned node the real peak in its cells, or 0 if those are not among the hottest."""
    subdomain = study.subdomain
    by_cell = settled.by_cell(subdomain.cell_id, len(study.model.cases)).max(axis=0)
    return subdomain.largest_around(by_cell)


def _ratio(real: np.ndarray, seen: np.ndarray, most: float = _FURTHEST) -> np.ndarray:
    ratio = np.divide(real, seen, out=np.ones(seen.shape), where=real * seen > 0)
    return ratio.clip(1 / _FURTHEST, most)
