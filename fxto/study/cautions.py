"""Warnings about a problem that is valid, but will not do what its author seems to expect."""

import numpy as np

from fxto.mesh.flaws import place
from fxto.micro.flaws.population import Population
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.physics.cycles import cycles_of
from fxto.physics.domain import Domain
from fxto.physics.supports import GIVEN, Supports
from fxto.problem.materials import Orthotropic
from fxto.problem.problem import Problem

_ON_SUPPORT = 0.02  # of a load
_LOCKING = 12.0  # the ratio of bulk to shear stiffness at ν = 0.46, in plane strain and in 3D


def idle_settings(problem: Problem, dim: int) -> list[str]:
    """Settings that have no effect beside the others, and goals that work against the supports."""
    optimizer, design, material = problem.optimizer, problem.design, problem.material
    responses = {term.response or name for name, term in problem.objective.items()}
    responses |= {limit.response for limit in problem.constraint}
    zones = "prefer_solid" if design.prefer_solid else "prefer_void"
    uniform = material.model == "isotropic" or (
        isinstance(material, Orthotropic) and material.scatter is None
    )
    idle = {
        "optimizer.inner_iterations": (
            optimizer.inner_iterations and optimizer.method != "gcmma",
            'it needs method = "gcmma"',
        ),
        "optimizer.penalty": (
            optimizer.penalty and optimizer.method not in ("adam", "sgd"),
            "only Adam and SGD use a penalty",
        ),
        "optimizer.final_samples": (
            optimizer.final_samples and optimizer.design_for == "mean",
            "a design for the mean draws no samples",
        ),
        "design.closed_voids": (
            not design.closed_voids and dim == 2,
            "the holes of a 2D part go right through it",
        ),
        "material.plane": (material.plane != "stress" and dim == 3, "the mesh is 3D"),
        "material.correlation_length": (
            material.correlation_length and uniform,
            "this material has no scatter",
        ),
        "material.tile_size": (material.tile_size and uniform, "this material has no scatter"),
        f"design.{zones}": (
            getattr(design, zones) and "bolt_penalty" not in responses,
            "only the response bolt_penalty reads it",
        ),
    }
    for i, load in enumerate(problem.load):
        idle[f"load.{i}.bearing"] = load.bearing and load.rigid, "a rigid surface has no pressure"
        idle[f"load.{i}.axis"] = (
            load.axis != (0, 0, 1) and not any(load.angle),
            "it needs `angle`",
        )
    warnings = [f"{key} has no effect: {why}" for key, (given, why) in idle.items() if given]
    cause = "a temperature" if problem.is_heated else "a support that moves"
    for name, term in problem.objective.items():
        if (
            problem.imposes_strain
            and (term.response or name) == "strain_energy"
            and term.weight > 0
        ):
            warnings.append(
                f"objective.{name}: against {cause}, less strain energy means a "
                "softer part; for the stiffest one, minimize `compliance`"
            )
    return warnings


def of_freedom(problem: Problem, supports: Supports) -> list[str]:
    """Name the motions that joints hold twice, and an inertia relief that finds none left free."""
    warnings = list(dict.fromkeys(text for it in supports.freedom for text in it.twice))
    if problem.inertia_relief and not any(it.flying.size for it in supports.freedom):
        warnings.append("inertia_relief has no effect: the supports leave no motion free")
    return warnings


def too_fine_a_correlation(problem: Problem, cell: float) -> list[str]:
    """A warning if correlated tiles are smaller than a cell, and so is their correlation."""
    size, length = problem.material.tile_size, problem.material.correlation_length
    if size is None or not size / 2 < length < cell or size > cell / 1.5:
        return []
    return [
        f"material.correlation_length is below the size of a cell, {cell:.3g}: each cell takes the "
        "tile at its centre, so the scatter comes out too large; use smaller cells"
    ]


def locking(stiffness: np.ndarray) -> list[str]:
    """A warning if any of the tensors (n, k, k) is nearly incompressible."""
    dim = 2 if stiffness.shape[1] == 3 else 3
    normal = np.array([i == j for i, j in VOIGT_PAIRS[dim]])
    bulk = stiffness[:, normal][:, :, normal].sum(axis=(1, 2)) / dim**2
    # The mean stiffness against the strains that keep the volume.
    trace = np.einsum("nii,i->n", stiffness, np.where(normal, 1, 2))
    shear = (trace - dim * bulk) / (2 * len(normal) - 2)
    if (bulk < _LOCKING * shear).all():
        return []
    return [
        "a material is nearly incompressible (as with ν above 0.46). First-order cells then lock, "
        "and the part is reported too stiff: by 20% to 40% at ν = 0.499"
    ]


def loads_on_supports(domain: Domain) -> list[str]:
    """A warning for each surface load of which a support takes a good share directly."""
    mesh, supports, warnings = domain.mesh, domain.supports, {}
    for case, number in supports.set_of.items():
        held = np.zeros((len(mesh.boundary.cell), mesh.dim, mesh.dim))
        all_over = np.isnan(supports.place[:, 0]) & (supports.body == GIVEN)
        all_over &= np.isinf(supports.bedding)
        held[supports.facets[all_over]] = supports.held[number][all_over]
        for i, loading in enumerate(domain.loads):
            if loading.load.on_body or loading.load.case not in (None, case):
                continue
            forces = (
                loading.density * (mesh.boundary.area[loading.where] * loading.cover.share)[:, None]
            )
            taken = np.linalg.norm(np.einsum("fij,fj->fi", held[loading.where], forces), axis=1)
            if (share := taken.sum() / (np.linalg.norm(forces, axis=1).sum() or 1.0)) > _ON_SUPPORT:
                warnings[i] = (
                    f"load.{i}.where: is also held by a support, as at "
                    f"{place(loading.cover.centre[taken.argmax()])}, so {share:.0%} of this load "
                    "never reaches the part; check which faces the two select"
                )
    return list(warnings.values())


def of_flaws(problem: Problem, populations: tuple[Population, ...]) -> list[str]:
    """Warn of data that contradict their law, and of cycles that may not be what was meant."""
    warnings = [f"{it.key}: {fault}" for it in populations if it.fit for fault in it.fit.faults]
    cycles = cycles_of(problem)
    if left := [case for case in problem.cases if not any(case in it.cases for it in cycles)]:
        warnings.append(
            f"cycle: none has the case '{left[0]}', so that adds nothing to the probability of "
            "failure; if it recurs, give it a cycle"
        )
    for i, (table, cycle) in enumerate(zip(problem.cycle, cycles, strict=False)):
        loads = [
            it for it in problem.load if table.ratio is not None and it.acts_in(cycle.cases[0])
        ]
        if any((it.case is None and len(problem.cases) > 1) or it.on_body for it in loads):
            warnings.append(
                f"cycle.{i}.ratio: scales all loads of its case, also weight, heat and those that "
                "act in every case; if some are steady, give two cases and `between`"
            )
        bears = any(it.bearing for it in loads) or any(it.joint for it in problem.support)
        if bears and (table.ratio or 0) < 0:
            warnings.append(
                f"cycle.{i}.ratio: reverses the stress, but a reversed load presses on the other "
                "side of a bore; give it as a second case, and use `between`"
            )
    return warnings
