"""A converged peak stress: settled for the mean material, and carried over to samples."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fxto.cutfem.nested_cut import NestedCut
from fxto.mesh.ancestry import original_cells
from fxto.mesh.flaws import place
from fxto.physics.couplings import Carried
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.responses.bands import CORNERS
from fxto.responses.bends import bends_of
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.responses.peak import nothing_examined
from fxto.responses.phase_stress import equivalent_of
from fxto.responses.singular import Band
from fxto.responses.surface_stress import nodal_stress
from fxto.responses.survey import NO_BAND, Scope, Spots, Survey, region_of
from fxto.study.accuracy.extrapolation import MeshError
from fxto.study.accuracy.hot_spots import SETTLED, Effort, settled_spots
from fxto.study.accuracy.neighbourhood import Solved
from fxto.study.quantities import NamedQuantity

_LEAST_ERROR = 0.02  # of a peak: for the rims of the submodels, and the gaps between the points
# In 3D submodels are narrower, and a peak may be this much above that of the exported part, whose
# faces also round off the last cusps of the subdivided surface.
_NARROWEST = {2: 0.0, 3: 0.045}
_DEEPEST = {True: 6, False: 1}  # submodels, by whether the part is smooth
_UNKNOWNS = {
    True: 1_200_000,
    False: 200_000,
}  # of all submodels, by whether the problem has the peak
_IN_CORNER, _IN_KINKS = 3.0, 2.0  # the factors by which a limit must be off to be decided then


@dataclass(frozen=True)
class Peak:
    """The highest stress among some spots."""

    value: float
    error: float  # half the width of its interval
    place: list[float] | None  # None if there are no spots
    band: int  # on whose edge it lies, or NO_BAND

    @staticmethod
    def of(spots: Spots) -> "Peak":
        if not len(spots.stress):
            return Peak(0.0, 0.0, None, NO_BAND)
        row = spots.stress.argmax()
        value = float(spots.stress[row])
        error = np.hypot((spots.stress + spots.error).max() - value, _LEAST_ERROR * value)
        error = max(error, _NARROWEST[spots.place.shape[1]] * value)
        return Peak(value, float(error), spots.place[row].tolist(), int(spots.band[row]))


@dataclass(frozen=True)
class Settled:
    """What the submodels have found, in the states that they were given."""

    spots: Spots
    case: np.ndarray  # (spots,): the number of each one's load case
    is_mean: np.ndarray  # (spots,) bool: its loads are at the middle of their ranges
    bands: list[Band]
    doubts: tuple[Doubt, ...]

    def corrected(self, changes: list[MeshError], sizes: np.ndarray) -> "Settled":
        """Apply what the supports' stated bounds do to a peak of these `sizes`, case by case."""
        factor, error = np.transpose([(it.factor, it.error or 0.0) for it in changes])[:, self.case]
        stress = factor * self.spots.stress
        added = stress * error / np.where(sizes > 0, sizes, 1)[self.case]
        spots = replace(self.spots, stress=stress, error=np.hypot(factor * self.spots.error, added))
        doubts = dict.fromkeys([*self.doubts, *(doubt for it in changes for doubt in it.doubts)])
        return replace(self, spots=spots, doubts=tuple(doubts))

    def by_cell(self, cell_id: np.ndarray, cases: int) -> np.ndarray:
        """(cases, cells): the peak in those of the run's own cells that are hot, and else 0."""
        peaks, known = np.zeros((cases, len(cell_id))), np.isin(self.spots.origin, cell_id)
        at = self.case[known], np.searchsorted(cell_id, self.spots.origin[known])
        np.maximum.at(peaks, at, self.spots.stress[known])
        return peaks


class PeakSearch:
    """For one peak stress, on one level of second-order cells. All methods are collective."""

    def __init__(self, system: System[NestedCut], bands: list[Band], named: NamedQuantity) -> None:
        self._system, self._case, domain = system, named.quantity.case, system.model.domain
        self._is_asked = bool(named.key)
        self._counted, shapes = region_of(system.model, named.quantity, named.key)
        self._scope = Scope(
            bands, shapes, bends_of(domain.mesh), equivalent_of(system.model, named.quantity)
        )
        self._survey = Survey(system, self._scope, self._counted)

    def cell_peaks(self, states: list[Equilibrium]) -> np.ndarray:
        """(cases, local cells): the peaks in the owned cells, over the states of some samples."""
        cases, subdomain = list(self._system.model.cases), self._system.model.subdomain
        peaks = np.zeros((len(cases), len(subdomain.cells)), np.float32)
        for state in (it for it in states if self._case in (None, it.case)):
            row = peaks[cases.index(state.case)]
            nodal = nodal_stress(self._system, state.data)
            np.maximum(row, self._survey.cell_peaks(state.case, nodal, state.data["C"]), out=row)
        return peaks

    def settle(
        self, samples: list[Sample], states: list[Equilibrium], share: float = 1.0
    ) -> Settled:
        """The `samples` have the mean material, and the first has the middle of the loads.

        The submodels get a `share` of their usual effort.
        """
        model, world = self._system.model, self._system.model.domain.ranks.world
        mesh, count = model.domain.mesh, len(model.cases)
        numbers = np.array([i for i, it in enumerate(states) if self._case in (None, it.case)])
        whole = Solved(
            self._system,
            [(states[i].case, states[i].data) for i in numbers],
            [samples[i // count].turns for i in numbers],
            [states[i].carried or Carried() for i in numbers],
            self._counted,
            original_cells(mesh)[0][model.subdomain.cell_row],
            np.ones(len(mesh.boundary.cell), dtype=bool),
        )
        smooth = bool(model.domain.problem.design.smooth)
        effort = Effort(_DEEPEST[smooth], round(share * _UNKNOWNS[self._is_asked]))
        spots, depth = settled_spots(whole, self._survey, self._scope, effort, world)
        sample, case = np.divmod(numbers[spots.state], count)
        names = list(model.cases)
        doubts = [nothing_examined(names[i]) for i in np.setdiff1d(numbers % count, case)]
        doubts += _singular(spots, depth == effort.depth, self._scope.bands, smooth)
        return Settled(spots, case, sample == 0, self._scope.bands, tuple(doubts))


def carried_over(
    settled: np.ndarray,
    coarse: np.ndarray,
    samples: dict[int, np.ndarray],
    count: int,
    world: MPI.Comm,
) -> np.ndarray:
    """(count,): give each sample's peak, from the `cell_peaks` of those that this rank has.

    Each cell gains the factor that it has from the `coarse` peaks of the mean material to the
    `settled` ones. Refining the samples themselves would only find the corners of their tiles.
    """
    factors = np.divide(settled, coarse, out=np.ones(coarse.shape), where=settled * coarse > 0)
    peaks = np.zeros(count)
    for number, own in samples.items():
        peaks[number] = (factors * own).max(initial=0)
    world.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    return peaks


def _singular(spots: Spots, deepest: np.ndarray, bands: list[Band], smooth: bool) -> list[Doubt]:
    """Name the places that govern, and where no cells would find the stress."""
    peak, doubts = Peak.of(spots), []
    if peak.band != NO_BAND and (band := bands[peak.band]).key == CORNERS:
        cause = (
            f"a sharp inner corner governs: the stress is {peak.value:.4g} at "
            f"{place(np.array(peak.place))}, {band.width:.3g} away from it, and grows without end "
            "towards it"
        )
        mend = "round that corner, or keep the part away from it with design.keep_void"
        doubts.append(Doubt(cause, "mesh.file", mend, side=1, factor=_IN_CORNER))
    rising = spots[deepest & (spots.possible > (1 + 2 * SETTLED) * peak.value)]
    if len(rising.stress):
        cause = f"the stress at {place(np.array(Peak.of(rising).place))} does not settle"
        mend = "widen it, or round the place"
        doubt = Doubt(f"{cause} on finer cells", "verify.stress_margin", mend, side=1)
        faceted = Doubt(
            f"{cause} in the kinks of a faceted part", "design.smooth", "set it to true"
        )
        doubts.append(doubt if smooth else replace(faceted, side=1, factor=_IN_KINKS))
    return doubts
