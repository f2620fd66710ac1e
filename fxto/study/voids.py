"""Closed voids, from which powder could not get out. They get a vent, or are filled."""

from dataclasses import replace

import numpy as np

from fxto.cutfem.bodies import label_bodies
from fxto.cutfem.cut import cut_cells
from fxto.cutfem.space import make_space
from fxto.design.parametrization import Variables
from fxto.mesh.planes import symmetry_facets
from fxto.study.paths import distance_from, shortest_path
from fxto.study.study import Study

_VENT = 1.0  # cells: a vent's radius, unless half the least thickness is more
_WORTH_A_VENT = 30  # nodes; a smaller void is filled
_THROUGH_VOID = 0.05  # the cost of a vent's way there, against 1 in the solid


def with_vents(study: Study, variables: Variables, most: int) -> Variables | None:
    """With a floor that opens the `most` largest closed voids, if there are any. Collective."""
    subdomain, parametrization = study.subdomain, study.parametrization
    size = subdomain.node_size[: len(variables.theta)]
    radius = np.maximum(_VENT * size, (study.problem.design.min_thickness or 0) / 2)
    reach = max(subdomain.comm.allgather((radius + parametrization.band).max(initial=0)))
    vented, tried = None, set()
    for _ in range(most):
        level_set = parametrization.level_set(vented or variables)
        void, closed = _closed_voids(study, level_set)
        large = [n for n, count in closed.items() if count >= _WORTH_A_VENT and n not in tried]
        if not large:
            break
        tried.add(largest := max(large, key=closed.__getitem__))
        cost = np.where(level_set < 0, 1.0, _THROUGH_VOID)
        cost[parametrization.upper < 0] = np.inf
        outside = _openings(study) | ((void >= 0) & ~np.isin(void, list(closed)))
        path = shortest_path(subdomain, void == largest, outside, cost)
        floor = radius - np.minimum(distance_from(subdomain, path, reach), reach)
        before = (vented or variables).floor
        floor = parametrization.ties.highest(floor if before is None else np.maximum(floor, before))
        vented = replace(variables, floor=floor)
    return vented


def with_voids_filled(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes, without closed voids, as far as the zones allow it. Collective."""
    void, closed = _closed_voids(study, level_set)
    filled = -level_set - 1e-3 * study.parametrization.band
    filled = np.where(np.isin(void, list(closed)), filled, level_set)
    return np.maximum(filled, study.parametrization.lower)


def _closed_voids(study: Study, level_set: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    """The void of each owned node, or -1; and the nodes that each closed one has."""
    subdomain, comm = study.subdomain, study.subdomain.comm
    sides = np.where(subdomain.halo.extend(level_set) < 0, 1.0, -1.0)
    cut = cut_cells(subdomain.reference, subdomain.cells, subdomain.split, sides)
    labels = np.append(label_bodies(subdomain, cut, make_space(subdomain, cut)), -1)
    void: np.ndarray = np.full(len(sides), -1)
    void[subdomain.cells[subdomain.near]] = labels[cut.piece_at[subdomain.near]]
    void = void[: len(level_set)]
    closed: dict[int, int] = {}
    opened = np.concatenate(comm.allgather(np.unique(void[_openings(study)])))
    mine = np.unique(void[~np.isin(void, [-1, *opened])], return_counts=True)
    for names, counts in comm.allgather(mine):
        for name, count in zip(names.tolist(), counts.tolist(), strict=True):
            closed[name] = closed.get(name, 0) + count
    return void, dict(sorted(closed.items()))


def _openings(study: Study) -> np.ndarray:
    """Mask of the owned nodes on or beyond the domain's boundary, its planes of symmetry apart."""
    mesh, subdomain = study.domain.mesh, study.subdomain
    facets = ~symmetry_facets(study.problem.support, mesh)
    outer = np.zeros(len(mesh.points), dtype=bool)
    if mesh.trim is None:
        outer[mesh.boundary.nodes[facets]] = True
    else:
        outer[mesh.cells[mesh.boundary.cell[facets]]] = True
        outer &= ~mesh.trim.inside
    return outer[subdomain.node_row[: subdomain.owned_nodes]]
