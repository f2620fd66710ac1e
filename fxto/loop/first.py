"""The variables from which the loop starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fxto.design.parametrization import Variables
from fxto.loop.notches import WIDTH, notch_distance, with_notches
from fxto.loop.nucleation import nucleate
from fxto.physics.system import System
from fxto.study.attachment import Cohesion, cohesion_of
from fxto.study.paths import shortest_path
from fxto.study.progress import Progress
from fxto.study.start import Start, first_variables
from fxto.study.study import Study

_OUTSIDE = 50.0  # the cost of a way through nodes outside an envelope, against 1 in the void
_MOST_LINKS = 40
_SHIFTS = (0.0, 0.2, 0.4, 0.6, 0.8)  # of θ
_SOUND, _TOLERANCE = 1.5, 1e-2  # a start may cost this much more than the best; of its solve


def starting_variables(study: Study, start: Start, progress: Progress) -> Variables:
    """Nucleated if the problem says so. A given pattern of holes is eroded slowly. Collective."""
    full = Variables(np.full(len(start.theta), -1.0), erosion=0.0)
    fullest = cohesion_of(study.shape(full).analysed.system)
    distance = notch_distance(study)
    void = np.zeros(len(start.theta), dtype=bool) if distance is None else distance < WIDTH
    variables = _unpinned(study, start, void, fullest, progress)
    if distance is not None:
        notched = with_notches(variables, distance)
        cohesion = cohesion_of(study.shape(notched).analysed.system)
        if not cohesion.is_worse_than(fullest, study.allowed_pieces):
            return notched
    return variables


def _unpinned(
    study: Study, start: Start, void: np.ndarray, fullest: Cohesion, progress: Progress
) -> Variables:
    design = study.problem.design
    if design.nucleation and start.stored is None:
        given = start.theta if design.holes or design.void else None
        nucleated, gentle = nucleate(study, given, void, progress), design.filter_passes == 2
        nucleated = _filled_in(study, nucleated, fullest) if gentle else nucleated
        if joined := _joined(study, nucleated, fullest):
            return joined if study.erosion or gentle else _with_unit_slope(study, joined)
    variables = first_variables(study, start)
    if study.erosion and start.stored is not None:
        cohesion = cohesion_of(study.shape(variables).analysed.system)
        if not cohesion.is_worse_than(fullest, study.allowed_pieces):
            return variables
    return replace(variables, erosion=0.0 if study.erosion else 1.0)


def _filled_in(study: Study, variables: Variables, fullest: Cohesion) -> Variables:
    """With the members that a wide filter has left too faint to be cut out.

    Strain energy times volume stays about the same as a truss thickens, unless a member is missing.
    """
    trials, costs = [], []
    for shift in _SHIFTS:
        trials.append(replace(variables, theta=np.maximum(variables.theta - shift, -1)))
        shape = study.shape(trials[-1])
        if cohesion_of(shape.analysed.system).is_worse_than(fullest, study.allowed_pieces):
            costs.append(np.inf)
            continue
        values = study.evaluate(shape, lambda _: study.sampler.mean(), 1, _TOLERANCE).values
        costs.append(values["strain_energy"][0] * values["volume"][0])
    return trials[int(np.argmax(np.array(costs) <= _SOUND * min(costs)))]


def _with_unit_slope(study: Study, variables: Variables) -> Variables:
    """The same shape with φ near a signed distance. A steep φ would move in jerks."""
    parametrization, shape = study.parametrization, study.shape(variables)
    distance = shape.target[: len(variables.theta)]
    level_set = np.clip(distance, parametrization.lower, parametrization.upper)
    return parametrization.fit(level_set, level_set / parametrization.band)


def _joined(study: Study, variables: Variables, fullest: Cohesion) -> Variables | None:
    """With a member to each region that must stay attached and carries too little to have one."""
    subdomain, parametrization = study.subdomain, study.parametrization
    cost = np.where(parametrization.lower > 0, np.inf, 1.0)
    if subdomain.trim is not None:
        cost *= np.where(subdomain.trim.inside[: len(cost)], 1.0, _OUTSIDE)
    if study.erosion:
        cost *= np.where(study.erosion.floor >= 0, _OUTSIDE, 1.0)
    for _ in range(_MOST_LINKS):
        system = study.shape(variables).analysed.system
        cohesion = cohesion_of(system)
        if not cohesion.is_worse_than(fullest, study.allowed_pieces):
            return variables
        for sources, targets in _gaps(system, cohesion):
            solid = system.cut.level_set[: len(cost)] < 0
            path = shortest_path(subdomain, sources, targets, np.where(solid, 0.05 * cost, cost))
            changed = parametrization.reaching(path & ~solid) & (variables.theta > -1)
            if subdomain.comm.allreduce(changed.sum()):
                offset = None if variables.offset is None else variables.offset * ~changed
                variables = Variables(np.where(changed, -1.0, variables.theta), offset)
                break
        else:
            break
    return None


def _gaps(system: System, cohesion: Cohesion) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks of the owned nodes, between which a member would help."""
    model, cut = system.model, system.cut
    subdomain, near = model.subdomain, model.subdomain.near[cut.cell]

    def mask(nodes: np.ndarray) -> np.ndarray:
        return np.bincount(nodes.ravel(), minlength=len(cut.level_set))[: subdomain.owned_nodes] > 0

    needed = mask(cut.vertices_of(near & np.isin(system.body, cohesion.needed)))
    for body in cohesion.needed:
        own = mask(cut.vertices_of(near & (system.body == body)))
        yield own, needed & ~own
    for fixities in filter(len, (it.fixities for it in model.domain.supports.tables)):
        facets = np.isin(model.supported.index, fixities)
        yield needed, mask(model.supported.nodes[facets])
    for attachment, (cells, at) in zip(
        model.domain.attachments, model.attached_vertices, strict=True
    ):
        if any(attachment is other for other in cohesion.severed):
            yield mask(cut.vertices_of(near & ~system.loose)), mask(subdomain.cells[cells, at])
