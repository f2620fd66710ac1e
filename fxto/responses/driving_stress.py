"""The stress that drives the flaws, all over the solid and its surface, and its spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.tessellation import Tessellation
from fxto.mesh.planes import Plane, on_planes
from fxto.physics.cycles import Cycle
from fxto.physics.system import System
from fxto.problem.structure import Region
from fxto.responses.adjoint import Analysis
from fxto.responses.bands import part_bands
from fxto.responses.equilibria import Equilibrium
from fxto.responses.singular import bands_of
from fxto.responses.smooth_peak import IN_BAND
from fxto.responses.spectrum import Binning, Spectrum
from fxto.responses.surface_stress import nodal_stress, stress_source
from fxto.responses.survey import depth_in
from fxto.responses.worst_plane import raise_to_worst_plane

_ON_PLANE = 1e-4  # of a cell


class CountedSolid:
    """The solid of one design in which flaws count, and its surface."""

    def __init__(
        self,
        system: System,
        cycles: list[Cycle],
        counted: np.ndarray,
        shapes: list[Region],
        mirrors: list[Plane],
        factors: np.ndarray | None,
    ) -> None:
        """The stress is taken as `factors` times higher around each owned node."""
        model, subdomain, mesh = system.model, system.model.subdomain, system.model.domain.mesh
        self.system, self.cycles = system, cycles
        boundary = subdomain.facets(
            mesh, np.arange(len(mesh.boundary.cell) if mesh.trim is None else 0)
        )
        self.tessellation = solid = Tessellation(system.solid[counted[system.solid.cell]], boundary)
        on_mirror = np.zeros(len(solid.simplices[1]), dtype=bool)
        for plane in mirrors:
            lies_on = on_planes([plane], solid.places, _ON_PLANE * mesh.typical_size)
            on_mirror |= lies_on[solid.simplices[1]].all(axis=1)
        self.measures = [solid.measures[0], solid.measures[1] * ~on_mirror]
        owns = (subdomain.owns[solid.cell[it[:, 0]]] for it in solid.simplices)
        self.owned = [it * own for it, own in zip(self.measures, owns, strict=True)]

        self.bands = bands_of(model.domain) if isinstance(system.cut, Cut) else part_bands(system)
        self.reach = reach = float(mesh.cell_size.max(initial=0))
        within = depth_in(shapes, solid.places) if shapes else np.inf
        self.clearance = np.full((len(solid.places), len(self.cycles)), reach)  # of the corners
        for band in self.bands:
            acts = [any(map(band.acts_in, it.cases)) for it in self.cycles]
            beyond = band.clearance(solid.places, reach)[:, None]
            self.clearance[:, acts] = np.minimum(self.clearance[:, acts], beyond)
        within = np.reshape(within, (-1, 1))
        self.in_stand_in = np.where(self.clearance < 0, IN_BAND, 1) * (within >= 0)
        self.clearance = np.minimum(self.clearance, within)
        self.factors = np.ones(len(solid.places))
        if factors is not None:
            logs = subdomain.halo.extend(np.log(factors))[subdomain.cells]
            self.factors = np.exp(logs.mean(axis=1))[solid.cell]
        seen = subdomain.comm.allreduce(np.sum(self.clearance > 0, axis=0))
        self.unexamined = [it.cases[0] for it, n in zip(self.cycles, seen, strict=True) if not n]


@dataclass(frozen=True)
class DrivingStress:
    """From the states of all cases, under one draw of the loads. Collective."""

    solid: CountedSolid
    states: list[Equilibrium]
    has_gradient: bool

    @cached_property
    def binning(self) -> Binning:
        return self._binning(self._driving[0], self.solid.clearance)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.binning.spectrum(self.solid.owned)

    @cached_property
    def stand_in(self) -> Spectrum:
        return self._with_bands.spectrum(self.solid.owned)

    def cell_peaks(self) -> np.ndarray:
        """(local cells,): the highest that counts in each."""
        solid, peaks = self.solid, np.zeros(len(self.solid.system.model.subdomain.cells))
        counted = np.max(self._driving[0] * (solid.clearance >= 0), axis=1)
        np.maximum.at(peaks, solid.tessellation.cell, counted)
        return peaks

    def gradient(self, analysis: Analysis, densities: np.ndarray) -> np.ndarray:
        """Differentiate the sum of the `stand_in` with `densities` (2, levels) by φ."""
        solid, simplices, (_, slopes) = self.solid, self.solid.tessellation, self._driving
        by_measures, by_driving = self._with_bands.derivatives(solid.measures, densities)
        by_driving *= solid.in_stand_in
        by_stress = np.zeros((len(self.states), len(simplices.places), 6))
        for cycle, by_own, by_ends in zip(solid.cycles, by_driving.T, slopes, strict=True):
            for end, case in zip(*np.nonzero(cycle.ends), strict=True):
                by_stress[case] += cycle.ends[end, case] * by_own[:, None] * by_ends[:, end]
        used = [(self.states[i], by_stress[i], nodal) for i, nodal in self._nodal.items()]
        by_motion = sum(simplices.by_motion(nodal, by_own) for _, by_own, nodal in used)
        sources = [stress_source(solid.system, s.data, simplices.by_nodal(by)) for s, by, _ in used]
        through = analysis.through_states([state for state, _, _ in used], np.array(sources))
        return through + simplices.gradient(np.asarray(by_motion), by_measures)

    @cached_property
    def _with_bands(self) -> Binning:
        stress = self._driving[0] * self.solid.in_stand_in
        return self._binning(stress, np.zeros(stress.shape))

    def _binning(self, stress: np.ndarray, clearance: np.ndarray) -> Binning:
        model = self.solid.system.model
        return Binning(
            self.solid.tessellation, stress, clearance, model.degree, model.subdomain.comm
        )

    @cached_property
    def _nodal(self) -> dict[int, np.ndarray]:
        """The stresses of the cases that the cycles have."""
        used = np.flatnonzero(np.any([it.ends.any(axis=0) for it in self.solid.cycles], axis=0))
        return {i: nodal_stress(self.solid.system, self.states[i].data) for i in used.tolist()}

    @cached_property
    def _driving(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """(corners, cycles), and each cycle's derivatives (corners, 2, 6) by its two ends."""
        stress = {i: self.solid.tessellation.values(it) for i, it in self._nodal.items()}
        count, found, slopes = len(self.solid.clearance), [], []
        for cycle in self.solid.cycles:
            ends = [sum(row[i] * it for i, it in stress.items()) for row in cycle.ends]
            driving, by_ends = np.zeros(count), np.zeros((count * self.has_gradient, 2, 6))
            for top in (0,) if cycle.is_steady else (0, 1):
                share, by_pair = 0.0 if cycle.is_steady else 0.5, np.empty(by_ends.shape)
                swing = (1 - share) * ends[top] - share * ends[1 - top]
                rose = raise_to_worst_plane(ends[top], swing, driving, by_pair)[: len(by_ends)]
                by_ends[rose, top] = by_pair[rose, 0] + (1 - share) * by_pair[rose, 1]
                by_ends[rose, 1 - top] = -share * by_pair[rose, 1]
            found.append(driving * self.solid.factors)
            slopes.append(by_ends * self.solid.factors[: len(by_ends), None, None])
        return np.column_stack(found), slopes
