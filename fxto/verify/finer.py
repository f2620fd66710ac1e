"""Each load case's peaks and buckling factor, as the second-order elements have them."""

from dataclasses import replace
from typing import Any

from fxto.responses.adjoint import Analysis
from fxto.responses.bands import part_bands, share_left_out
from fxto.responses.equilibria import Equilibrium
from fxto.responses.recovery import von_mises
from fxto.responses.surface_stress import nodal_stress
from fxto.study.accuracy.peaks import Peak, Settled
from fxto.study.study import Study
from fxto.verify.cases import Extremes, furthest, lowest_mode
from fxto.verify.origins import origins_of

OF_CONCERN = (1.0, 5.0)
"""Other buckling factors stay those of first order, unless a limit or the objective has them."""


class FinerExtremes:
    """Improves on the first-order extremes, as it is shown finer cells. Collective."""

    def __init__(self, extremes: Extremes, smooth: bool) -> None:
        self._first, self._smooth, self._level = extremes, smooth, 0
        self._cases = {name: dict(case) for name, case in extremes.cases.items()}
        self._stress, self._share = dict(extremes.stress), 0.0

    def __call__(
        self, study: Study, analysis: Analysis, states: list[Equilibrium], is_last: bool
    ) -> None:
        system, (least, most) = analysis.system, OF_CONCERN
        for state in states:
            case = self._cases[state.case]
            if not self._level and self._smooth:  # the pictures have the same pieces
                self._stress[state.case] = von_mises(nodal_stress(system, state.data))
            if is_last:
                case["peak_displacement"], case["peak_displacement_at"] = furthest(
                    system, state.data["u"]
                )
            matters = not self._level and least <= (case["buckling"] or 0) < most
            if case["buckling"] and (is_last if study.problem.uses("buckling") else matters):
                mu, _, converged = lowest_mode(analysis, [state], "buckling")
                case["buckling"] = 1 / mu if mu and converged else case["buckling"]
        if not self._level:
            self._first = replace(self._first, origins=origins_of(study, analysis, states))
        if is_last:
            self._share = share_left_out(system, part_bands(system))
        self._level += 1

    def with_peaks(self, settled: Settled) -> Extremes:
        """Give the result, with the stresses that have `settled`."""
        spots, bands, names = settled.spots, list[dict[str, Any]](), list(self._cases)
        for number, case in enumerate(self._cases.values()):
            own = settled.is_mean & (settled.case == number)
            peak = Peak.of(spots[own])
            case["peak_stress"], case["peak_stress_at"] = peak.value, peak.place
            case["peak_stress_interval"] = [
                max(peak.value - peak.error, 0),
                peak.value + peak.error,
            ]
        for number, band in enumerate(settled.bands):
            own = settled.is_mean & (spots.band == number)
            if own.any():
                edge, name = (
                    Peak.of(spots[own]),
                    names[settled.case[own][spots.stress[own].argmax()]],
                )
                entry = {"key": band.key, "width": band.width, "case": name}
                bands.append(entry | {"stress": edge.value, "at": edge.place})
        margin = self._first.margin | {"share": self._share, "bands": bands}
        margin["distance"] = max(
            [self._first.margin["distance"], *(band["width"] for band in bands)]
        )
        doubts = settled.doubts if any(it["peak_stress_at"] for it in self._cases.values()) else ()
        return replace(
            self._first, cases=self._cases, margin=margin, stress=self._stress, doubts=doubts
        )
