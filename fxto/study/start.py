"""The design that a run starts from: holes, voids, or the result of another run."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.cutfem.cut import cut_mesh
from fxto.design.parametrization import Variables
from fxto.design.seeding import hole_pattern, void_region
from fxto.design.stored import open_design
from fxto.design.transfer import Transfer, transfer_design
from fxto.errors import InputError
from fxto.mesh.subdomain import BAND
from fxto.physics.domain import Domain
from fxto.problem.rules import Holes
from fxto.study.attachment import broken, cohesion_of
from fxto.study.guard import examine
from fxto.study.restore import restored_level_set
from fxto.study.study import Study

# fxto's own holes: their size, and one in how many is made. They are tried until some may stay.
_PATTERNS = ((1.0, 1), (0.8, 1), (1.0, 2), (0.6, 1))
_REPAIRS = 6  # rounds of closing the holes that cut something off


NO_INTERFACE = (
    "the start design has no hole, so there is no interface that the optimizer could move; give "
    "design.holes or design.void that span a few cells, or a finer mesh"
)


@dataclass(frozen=True)
class Start:
    """The start design at the owned nodes, as far as it is known before there is a study."""

    theta: np.ndarray
    stored: Transfer | None  # the shape of `design.start`
    voids: np.ndarray  # a level set that is positive in `design.void`
    own_holes: bool  # fxto chose the holes, and so may close some


def start_design(domain: Domain, seed_holes: bool) -> Start:
    """If the problem names no start, it is the full solid, or with `seed_holes` a pattern."""
    mesh, design = domain.mesh, domain.problem.design
    level_set, stored = -BAND * domain.owned(mesh.node_size), None
    regions = [void_region(mesh, r, f"design.void.{i}") for i, r in enumerate(design.void)]
    voids = np.max([np.full(len(level_set), -np.inf), *map(domain.owned, regions)], axis=0)
    own_holes = seed_holes and not (design.start or design.holes or design.void)
    if design.start is not None:
        try:
            stored = transfer_design(open_design(design.start), mesh, domain.ownership)
        except InputError as error:
            raise InputError(f"design.start: {error}") from None
        level_set = stored.level_set
    elif design.holes or own_holes:
        level_set = domain.owned(hole_pattern(mesh, design.holes or Holes()))
    return Start(_as_theta(domain, np.maximum(level_set, voids)), stored, voids, own_holes)


def first_variables(study: Study, start: Start, as_part: bool = False) -> Variables:
    """Collective. A start that is checked or delivered as it is, is taken `as_part`."""
    parametrization = study.parametrization
    if start.stored is not None:
        as_part |= not study.problem.optimizer.iterations
        level_set = np.maximum(restored_level_set(study, start.stored, as_part), start.voids)
        guess = start.theta if start.stored.theta is None else start.stored.theta
        return parametrization.fit(np.minimum(level_set, parametrization.upper), guess)
    return Variables(_holes_that_cut_nothing_off(study) if start.own_holes else start.theta)


def near_solid(theta: np.ndarray) -> np.ndarray:
    """The nodes within a cell of the solid, if θ is a signed distance."""
    return theta < 1 / BAND


def has_holes(study: Study, level_set: np.ndarray) -> bool:
    """Whether any owned node is void that the zones would allow to be solid. Collective."""
    void = (level_set >= 0) & (study.parametrization.lower < 0)
    return study.ranks.group.allreduce(bool(void.any()), MPI.LOR)


def start_warnings(study: Study, variables: Variables) -> list[str]:
    """What would make a run from these variables pointless. Collective."""
    level_set = study.parametrization.level_set(variables)
    cohesion = cohesion_of(study.shape_of(level_set).system)
    warnings = [f"in the start design, {text}" for text in broken(cohesion, study.allowed_pieces)]
    return warnings if has_holes(study, level_set) else [*warnings, NO_INTERFACE]


def check_volume_limit(domain: Domain) -> None:
    """Refuse a limit on the volume that the keep zones alone already break."""
    mesh, zones = domain.mesh, domain.zones
    for i, limit in enumerate(domain.problem.constraint):
        if limit.response != "volume":
            continue
        cuts = (cut_mesh(mesh, bound) for bound in (zones.upper, zones.lower))
        share = mesh.whole_volumes * domain.designable / domain.volume
        least, most = (
            mesh.total(np.bincount(c.cell, c.fraction, len(share)) * share) for c in cuts
        )
        if limit.relation != "min" and least > limit.limit + 1e-9:
            raise InputError(
                f"constraint.{i}.{limit.relation}: the zones kept solid fill {least:.3g} of the "
                f"domain, which exceeds the volume limit {limit.limit:g}; shrink them or raise it"
            )
        if limit.relation != "max" and most < limit.limit - 1e-9:
            raise InputError(
                f"constraint.{i}.{limit.relation}: the zones kept void leave {most:.3g} of the "
                f"domain, which is below the volume limit {limit.limit:g}; shrink them or lower it"
            )


def _as_theta(domain: Domain, level_set: np.ndarray) -> np.ndarray:
    bounded = np.clip(level_set, domain.owned(domain.zones.lower), domain.owned(domain.zones.upper))
    return np.clip(bounded / (BAND * domain.owned(domain.mesh.node_size)), -1, 1)


def _holes_that_cut_nothing_off(study: Study) -> np.ndarray:
    domain, parametrization = study.model.domain, study.parametrization
    solid = np.full(study.subdomain.owned_nodes, -1.0)
    full = examine(study, study.shape(Variables(solid, erosion=0.0)))[0]
    for size, every in _PATTERNS:
        theta = _as_theta(domain, domain.owned(hole_pattern(domain.mesh, Holes(), size, every)))
        for _ in range(_REPAIRS):
            held = examine(study, study.shape(Variables(theta, erosion=0.0)), full)[1]
            if held is None:
                break
            theta = np.where(parametrization.reaching(held), solid, theta)
        if held is None and has_holes(study, parametrization.level_set(Variables(theta))):
            return theta
    return solid
