"""The error of the run's cells: a few samples of the same part, with second-order elements."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np
from mpi4py import MPI

from fxto.cutfem.nested_cut import NestedCut
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.problem.goals import Constraint, Quantity
from fxto.responses.adjoint import Analysis, open_analysis
from fxto.responses.bands import part_bands
from fxto.responses.base import Shape
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.study.accuracy.extrapolation import MeshError, extrapolated, measured
from fxto.study.accuracy.peaks import Peak, PeakSearch, Settled, carried_over
from fxto.study.accuracy.second_order import second_order_systems
from fxto.study.accuracy.support_bounds import Values, with_support_bounds
from fxto.study.memory import affordable_halvings, size_of
from fxto.study.progress import Progress
from fxto.study.quantities import NamedQuantity, peak_names
from fxto.study.sampling import Purpose
from fxto.study.study import Study

ANYWHERE = NamedQuantity("", "", Quantity(response="peak_stress"))
"""The peak stress of the whole part, in all load cases."""

_SETTLED = 0.02  # a larger error calls for a further halving
_SAMPLES = ((50_000, 8), (250_000, 4), (np.inf, 2))  # by the sub-cells of the finest mesh
_MORE_SAMPLES = 4  # times as many for a tail, and on small meshes for a peak, which may move
_FOR_PEAK = 6  # the fewest samples, in the final check
_FOR_SUPPORTS = 2  # samples
_FOR_LOADS = 4  # samples, whose hot spots are refined
_TOLERANCE, _OF_SAMPLES = (
    1e-4,
    1e-3,
)  # a submodel needs more than a sample, which starts from the mean
# Its least error, and the share of its last change that is added; by whether cells were halved.
_OF_WEIBULL_STRESS = {False: (0.015, 0.3), True: (0.005, 1.0)}
_FLOOR = 0.1  # of a limit: a smaller response need not converge relative to itself

Visit = Callable[[Study, Analysis, list[Equilibrium], bool], None]
"""Is shown second-order cells with the mean sample's states, and whether they are the finest."""


@dataclass(frozen=True)
class Refinement:
    """What finer elements say of one part."""

    errors: dict[str, MeshError]  # by state response
    count: int = 0  # how often the spacing of the nodes was halved, all over the part
    peaks: dict[str, Settled] = field(default_factory=dict)  # by response
    means: dict[str, float] = field(default_factory=dict)  # of its samples, on the run's own cells


def refine(
    study: Study,
    part: Shape,
    progress: Progress,
    visit: Visit | None = None,
    effort: float = 1.0,
    anywhere: bool = False,
) -> Refinement:
    """Find the mesh error of each state response. Collective.

    With `anywhere`, the peak `ANYWHERE` is found as well. `effort` scales the submodels', and
    below 1 spares a probability of failure its halved cells.
    """
    least, most = affordable_halvings(study.problem, size_of(study.domain.mesh), study.ranks.world)
    if effort < 1 and study.failures:
        least, most = min(least, 1), min(most, 1)
    if not least:
        return Refinement({name: _unrefined(study, name) for name in study.state_responses})
    count, peaks = _sample_count(study, least), _Peaks(study, anywhere)
    if anywhere and count > 1 and peak_names(study.quantities):
        count = max(count, _FOR_PEAK)
    floors = {name: _floor(study, name) for name in study.state_responses}
    progress("Refining", 0, least + 1, "")
    levels = [_solve(study, part.system, count)]
    for finer, system in islice(second_order_systems(study, part), most):
        progress("Refining", min(len(levels), least), least + 1, "")
        with open_analysis(system, list(finer.state_responses.values()), _TOLERANCE) as analysis:
            is_first, searches = len(levels) == 1, peaks.searches(system)
            probes = peaks.probes[
                : None if searches else int(bool(visit) or not study.sampler.is_random)
            ]
            states = analysis.solve(probes) if probes else []
            watch = peaks.watcher(searches, states) if is_first else None
            levels.append(_sampled(finer, analysis, count, states, watch))
            errors = {n: _error(study, n, levels, floors[n]) for n in finer.state_responses}
            is_last = len(levels) > most or (
                len(levels) > least and _has_settled(errors, levels[-1], floors)
            )
            if visit:
                visit(finer, analysis, states[: len(study.model.cases)], is_last)
        del analysis
        if is_last:
            break
    few = min(count, _FOR_SUPPORTS)

    def on_supports(other: Study) -> Values:
        moved = System(other.model, system.cut)
        with open_analysis(moved, list(other.state_responses.values()), _TOLERANCE) as analysis:
            draw = partial(other.sampler.draw, Purpose.MESH_ERROR, 0, block=count)
            values = other.solve(analysis, draw, range(few), gradients=False).values
            mean = analysis.solve(peaks.probes[:1]) if searches else []
            return values | _highest(other, peaks.searches(moved), mean)

    found = {name: values[:few] for name, values in levels[-1].values.items()}
    highest = _highest(finer, searches, states[: len(study.model.cases)])
    errors |= dict.fromkeys(highest, MeshError(error=0.0))
    floors |= dict.fromkeys(highest, 0.0)
    bounded = with_support_bounds(errors, finer, on_supports, found | highest, floors)
    settled = {}
    for name, search in searches.items():
        keys = [f"{name} {case}" for case in study.model.cases]
        changes = [bounded.pop(key) for key in keys]
        sizes = np.concatenate([highest[key] for key in keys])
        settled[name] = search.settle(peaks.probes, states, effort).corrected(changes, sizes)
    for name in peak_names(study.quantities):
        bounded[name] = peaks.error(name, settled[name], levels[0].values[name])
    progress("Refining", least + 1, least + 1, "")
    if anywhere:
        settled[ANYWHERE.name] = settled[peaks.anywhere]
    means = {name: float(it.mean()) for name, it in levels[0].values.items()}
    return Refinement(bounded, len(levels) - 1, settled, means)


@dataclass(frozen=True)
class _Level:
    """What one model gives, by response."""

    values: dict[str, np.ndarray]  # (samples,)
    doubts: dict[str, tuple[Doubt, ...]]


class _Peaks:
    """The peak stresses that are sought, and those of the samples in each of the run's cells."""

    def __init__(self, study: Study, anywhere: bool) -> None:
        self._study, sampler = study, study.sampler
        self._named = {
            e.name: e for e in study.quantities if e.name in peak_names(study.quantities)
        }
        whole = (
            n
            for n, e in self._named.items()
            if not (e.quantity.where or e.quantity.case or e.quantity.phase)
        )
        self.anywhere = next(whole, ANYWHERE.name)
        if anywhere:
            self._named.setdefault(self.anywhere, ANYWHERE)
        draws = range(_FOR_LOADS * study.problem.has_random_loads)
        self._turns = [sampler.draw(Purpose.MESH_ERROR, 0, i, _FOR_LOADS).turns for i in draws]
        self._coarse: dict[str, np.ndarray] = {}
        self._samples: dict[str, dict[int, np.ndarray]] = {name: {} for name in self._named}
        self.probes = [sampler.mean()]

    def searches(self, system: System[NestedCut]) -> dict[str, PeakSearch]:
        """Prepare a level, and set the `probes`: the samples whose hot spots are refined."""
        mean = replace(self.probes[0], layout=system.model.materials.mean())
        self.probes = [mean, *(Sample(mean.layout, turns) for turns in self._turns)]
        bands = part_bands(system) if self._named else []
        return {name: PeakSearch(system, bands, named) for name, named in self._named.items()}

    def watcher(
        self, searches: dict[str, PeakSearch], probed: list[Equilibrium]
    ) -> Callable[[int, list[Equilibrium]], None]:
        """Record the peaks of the probes. The result records those of a sample."""
        searches = {name: it for name, it in searches.items() if name != ANYWHERE.name}
        if self._study.sampler.is_random:
            self._coarse = {name: it.cell_peaks(probed) for name, it in searches.items()}

        def watch(number: int, states: list[Equilibrium]) -> None:
            for name, search in searches.items():
                self._samples[name][number] = search.cell_peaks(states)

        return watch

    def error(self, name: str, settled: Settled, coarse: np.ndarray) -> MeshError:
        """Relate a peak's first-order samples to the real ones. Collective."""
        study, peak = self._study, Peak.of(settled.spots)
        real = np.array([peak.value])
        if study.sampler.is_random:
            by_cell = settled.by_cell(study.subdomain.cell_id, len(study.model.cases))
            own = self._coarse[name], self._samples[name]
            real = carried_over(by_cell, *own, len(coarse), study.ranks.world)
        error = np.hypot(peak.error / (peak.value or 1.0), study.sampler.tiles.doubt)
        return replace(measured(coarse, real, float(error)), doubts=settled.doubts)


def _solve(study: Study, system: System, count: int) -> _Level:
    with open_analysis(system, list(study.state_responses.values()), _TOLERANCE) as analysis:
        draw = partial(study.sampler.draw, Purpose.MESH_ERROR, 0, block=count)
        values = study.solve(analysis, draw, range(count), gradients=False).values
        return _Level(values, study.doubts(analysis))


def _sampled(
    study: Study,
    analysis: Analysis,
    count: int,
    mean: list[Equilibrium],
    watch: Callable[[int, list[Equilibrium]], None] | None,
) -> _Level:
    """The same, showing each sample to `watch`. If nothing is random, the `mean` is the sample."""
    values = np.zeros((len(study.state_responses), count))
    analysis.aim_at(_OF_SAMPLES)
    for number in study.ranks.share(count):
        states = mean
        if study.sampler.is_random:
            states = analysis.solve([study.sampler.draw(Purpose.MESH_ERROR, 0, number, count)])
        if watch and study.sampler.is_random:
            watch(number, states)
        values[:, number] = analysis.values(states)[:, 0]
    by_name = dict(zip(study.state_responses, study.ranks.across.allreduce(values), strict=True))
    return _Level(by_name, study.doubts(analysis))


def _has_settled(errors: dict[str, MeshError], level: _Level, floors: dict[str, float]) -> bool:
    return all(
        it.error is not None
        and it.error <= _SETTLED * max(np.abs(level.values[name]).mean(), floors[name])
        for name, it in errors.items()
    )


def _error(study: Study, name: str, levels: list[_Level], floor: float) -> MeshError:
    values = np.array([level.values[name] for level in levels])
    found = extrapolated(values, study.sampler.tiles.doubt, floor)
    if study.state_responses[name].modulus and not found.doubts:
        # A high power makes much of the stress's jumps between cells, which fade at no known rate.
        least, share = _OF_WEIBULL_STRESS[len(levels) > 2]
        change = abs(values[-2].mean() / (values[-1].mean() or 1.0) - 1)
        error = math.hypot(least, share * change, study.sampler.tiles.doubt)
        found = measured(values[0], values[-1], error)
    doubts = (*(doubt for level in levels for doubt in level.doubts[name]), *found.doubts)
    return replace(found, doubts=doubts)


def _highest(study: Study, searches: dict[str, PeakSearch], mean: list[Equilibrium]) -> Values:
    """Find each peak in each case without submodels, under its name and the case's. Collective."""
    found: Values = {}
    for name, search in searches.items():
        peaks = search.cell_peaks(mean).max(axis=1, initial=0).astype(float)
        study.ranks.world.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        found |= {f"{name} {case}": peaks[[i]] for i, case in enumerate(study.model.cases)}
    return found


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
