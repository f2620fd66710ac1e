"""What the final check says of each load case beside its forces: its peaks, and its buckling."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fxto.cutfem.corners import solid_corners
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.samples import sample_points
from fxto.mesh.reference import reference_coordinates, shape_values
from fxto.physics.system import System
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.responses.modes import families
from fxto.responses.peak import PeakStress
from fxto.responses.recovery import von_mises
from fxto.responses.singular import stress_margin
from fxto.study.study import Study
from fxto.verify.origins import Origins, origins_of

MOST_CELLS_FOR_BUCKLING = 150_000  # by default
_TOLERANCE = 1e-5
_OF_NO_CONCERN = 1000.0  # a higher buckling factor is worth no long search, unless it is asked for


@dataclass(frozen=True)
class Extremes:
    """For the mean tensor and the middle of the loads' ranges."""

    cases: dict[str, dict[str, Any]]  # as in summary.json
    margin: dict[str, Any]  # likewise: the `distance`, `share` and `bands` that peaks leave out
    stress: dict[str, np.ndarray]  # by case: von Mises (pieces, nodes of the cut's cells)
    modes: dict[str, np.ndarray]  # "buckling" and "frequency": the lowest, (unknowns, dim)
    warnings: list[str]
    doubts: tuple[Doubt, ...] = ()  # why the peak stress may lie outside its interval
    origins: dict[str, Origins] = field(default_factory=dict)  # by probability of failure

    @property
    def failure(self) -> np.ndarray | None:
        """(local nodes,): where the failures of the first such response start."""
        return next((it.shares for it in self.origins.values()), None)


def find_extremes(study: Study, analysis: Analysis, states: list[Equilibrium]) -> Extremes:
    """Collective."""
    system, peaks = analysis.system, PeakStress(study.model, Quantity(), "")
    corners, halo, comm = peaks.corners(system), system.space.halo, study.subdomain.comm
    cases, stress, modes, lowest = {}, {}, {}, np.inf
    warnings, share = [], 0.0
    analysis.aim_at(_TOLERANCE)
    for name, state in zip(study.model.cases, states, strict=True):
        means = peaks.means(corners.patch, state.data)
        stress[name], case = von_mises(means.stress)[system.space.of_piece], dict[str, Any]()
        if isinstance(system.cut, NestedCut):
            stress[name] = stress[name] @ system.cut.subcells.element.from_vertices.T
        case["peak_stress"], case["peak_stress_at"] = peaks.recovered(corners, means, name).peak()
        case["peak_displacement"], case["peak_displacement_at"] = furthest(system, state.data["u"])
        case["peak_stress_interval"], case["buckling"], cases[name] = None, None, case
        weight = means.weight[: halo.owned]
        within = peaks.clearance[name][system.space.node[: halo.owned]] < 0
        share = max(share, comm.allreduce(weight @ within) / (comm.allreduce(weight.sum()) or 1.0))
        if checks_buckling(study):
            mu, vector, converged = lowest_mode(analysis, [state], "buckling")
            if not converged:
                warnings.append(f"the buckling factor of the case '{name}' could not be found")
            case["buckling"] = 1 / mu if mu else None
            if mu and 1 / mu < lowest:
                lowest, modes["buckling"] = 1 / mu, halo.extend(vector)
    if any(named.quantity.response == "frequency" for named in study.quantities):
        mu, vector, _ = lowest_mode(
            analysis, list({s.supports: s for s in states}.values()), "frequency"
        )
        modes |= {"frequency": halo.extend(vector)} if mu else {}
    margin = {"distance": stress_margin(study.domain), "share": float(share), "bands": []}
    origins = origins_of(study, analysis, states)
    return Extremes(cases, margin, stress, modes, warnings, origins=origins)


def checks_buckling(study: Study) -> bool:
    wanted = study.problem.verify.buckling
    small = study.domain.mesh.cell_count <= MOST_CELLS_FOR_BUCKLING
    able = study.model.symmetric and not study.problem.inertia_relief
    return able and (small if wanted is None else wanted)


def lowest_mode(
    analysis: Analysis, states: list[Equilibrium], kind: str
) -> tuple[float, np.ndarray, bool]:
    """The largest μ of some cases, or 0 if there is none; its mode; and whether all converged."""
    least = 0.0 if analysis.system.model.domain.problem.uses(kind) else 1 / _OF_NO_CONCERN
    found = [it.modes for state in states for it in families(analysis, state, kind, 1, least)]
    pairs = [(float(it.values[0]), it.vectors[0]) for it in found if len(it.values)]
    mu, vector = max(pairs, key=lambda pair: pair[0], default=(0.0, np.zeros(0)))
    return mu, vector, all(it.converged for it in found)


def furthest(system: System, u: np.ndarray) -> tuple[float, list[float] | None]:
    """The largest displacement at a corner of the held solid, and that place."""
    subdomain, size = system.model.subdomain, np.linalg.norm(u, axis=1)
    solid = system.solid[subdomain.owns[system.solid.cell]]
    best: tuple[float, list[float] | None] = (0.0, None)
    if len(solid.cell) and system.model.degree == 2:
        sizes = size[solid.unknowns]
        found = sample_points(system.cut, solid.piece[sizes.max(axis=1) >= sizes.min(axis=1).max()])
        size = np.linalg.norm(found.values(system.space, u), axis=1)
        at = found[size.argmax(keepdims=True)].values(system.space, system.space.points)
        best = float(size.max()), at[0].tolist()
    elif len(solid.cell):
        # In a piece it is a mean of the vertices' displacements, so the least of those bounds it.
        sizes = size[solid.unknowns]
        pieces = solid[sizes.max(axis=1) >= sizes.min(axis=1).max()]
        row, points = solid_corners(subdomain, system.cut, pieces.piece)
        local = reference_coordinates(subdomain.reference, pieces.corners[row], points)
        moved = np.einsum(
            "nv,nvi->ni", shape_values(subdomain.reference, local), u[pieces.unknowns[row]]
        )
        if len(points):
            at = np.linalg.norm(moved, axis=1).argmax()
            best = float(np.linalg.norm(moved[at])), points[at].tolist()
    return max(subdomain.comm.allgather(best), key=lambda peak: peak[0])
