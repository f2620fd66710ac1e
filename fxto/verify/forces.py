"""The resultants of the loads, and the reactions of the supports, for each load case."""

from typing import Any

import numpy as np

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Data, Patch
from fxto.mesh.distance import in_3d
from fxto.physics.couplings import Joint
from fxto.physics.rigid_motions import Frame, axis_of
from fxto.physics.system import System
from fxto.responses.equilibria import Equilibrium
from fxto.study.study import Study

_ROUNDING = 1e-9  # of the forces that go into a sum; less is reported as 0


def resultants(study: Study, system: System) -> dict[str, dict[str, Any]]:
    """By case, the `force` of the loads at the middle of their ranges, and their `moment`.

    Moments are about the origin. Body loads act on the solid of `system`. Collective.
    """
    model, sample, cases = study.model, study.sampler.mean(), {}
    for case in model.cases:
        data = model.load_data(sample, case)
        terms = [_nodal_forces(system.loaded, model.kernels.surface_load, data)]
        if model.has_body_load:
            terms.append(_nodal_forces(system.solid, model.kernels.body_load, data))
        points, forces = (np.concatenate(column) for column in zip(*terms, strict=True))
        cases[case] = _total(study, points, forces)
    return cases


def with_reactions(
    study: Study, system: System, states: list[Equilibrium]
) -> dict[str, dict[str, Any]]:
    """The resultants, each with the `reactions` of its supports, from the mean sample's states."""
    model = study.model
    supports, boundary = model.domain.supports, model.domain.mesh.boundary
    mine = system.supported[model.subdomain.owns[system.supported.cell]]
    fixity, cases = model.supported.index[mine.facet], resultants(study, system)
    for case, state in zip(cases.values(), states, strict=True):
        points, forces = _nodal_forces(mine, model.kernels.support_force, state.data)
        case["reactions"] = []
        joints = {it.table: it for it in supports.freedom[state.supports].joints}
        for i, (fixities, parts) in enumerate(supports.tables):
            if i in joints:
                case["reactions"].append(_of_joint(study, joints[i], state))
            if not parts[state.supports].any():  # a joint has no fixities, and others may not act
                continue
            part = np.zeros_like(supports.held[0])
            part[fixities] = parts[state.supports]
            own = forces @ part[fixity].swapaxes(1, 2)
            facets, places = supports.facets[fixities], supports.place[fixities]
            places = np.where(np.isnan(places), boundary.midpoint[facets], places)
            center = np.average(
                places, axis=0, weights=boundary.area[facets] * supports.share[fixities]
            )
            reaction = {"support": f"support.{i}", **_total(study, points, own)}
            reaction["center"] = center.tolist()
            reaction["moment_about_center"] = _total(study, points - center, own)["moment"]
            case["reactions"].append(reaction)
        if study.problem.inertia_relief and supports.freedom[state.supports].flying.size:
            case["acceleration"] = _acceleration(study, system, state)
    return cases


def _of_joint(study: Study, joint: Joint, state: Equilibrium) -> dict[str, Any]:
    assert state.coupled is not None
    terms, pad = state.coupled.terms, study.model.couplings.pads[joint.pad]
    forces = pad.areas[:, None] * terms.tractions(state.forces, terms.even)[joint.pad]
    forces = forces[None] / study.ranks.group.size  # every rank has them all
    reaction = {
        "support": f"support.{joint.table}",
        **_total(study, pad.cover.centre[None], forces),
    }
    about_centre = _total(study, pad.cover.centre[None] - pad.frame.centre, forces)["moment"]
    return reaction | {"center": pad.frame.centre.tolist(), "moment_about_center": about_centre}


def _acceleration(study: Study, system: System, state: Equilibrium) -> dict[str, list[float]]:
    """Give that which balances the loads: at the centre of mass, and in radians about it."""
    assert state.coupled is not None
    model, terms, dim = study.model, state.coupled.terms, study.subdomain.dim
    data = {"u": np.ones(system.space.points.shape), "density": model.materials.density}
    points, masses = _nodal_forces(system.solid, model.kernels.momentum, data)
    sums = study.ranks.group.allreduce(np.array([masses * points, masses]).sum(axis=(1, 2)))
    for it in model.couplings.masses:
        sums += it.mass * np.array([it.place, np.ones(dim)])
    centre, motion = sums[0] / sums[1], terms.acceleration(state.forces)
    motion = terms.frame.to(Frame(centre, terms.frame.length)) @ motion
    motion[np.abs(motion) < _ROUNDING * np.abs(motion).max()] = 0
    angular = axis_of(motion[dim:]) / terms.frame.length
    return {"linear": motion[:dim].tolist(), "angular": angular.tolist(), "center": centre.tolist()}


def _nodal_forces(patch: Patch, kernel: Kernel, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Places and forces (n, vertices, dim) of a linear form, on the cells that this rank owns."""
    mine = patch[patch.subdomain.owns[patch.cell]]
    points = mine.space.points[mine.unknowns]
    return points, mine.tensors(kernel, data).reshape(points.shape)


def _total(study: Study, points: np.ndarray, forces: np.ndarray) -> dict[str, list[float]]:
    """A moment has three components, also in 2D."""
    total = {}
    for name, terms in (("force", forces), ("moment", np.cross(in_3d(points), in_3d(forces)))):
        local = np.append(terms.sum(axis=(0, 1)), np.abs(terms).sum())
        *vector, size = study.ranks.group.allreduce(local)
        total[name] = [float(x) if abs(x) > _ROUNDING * size else 0.0 for x in vector]
    return total
