"""A submodel: a few cells around a hot spot, halved and solved on their own.

Its rim is moved as the model around it has it. That displacement is far more accurate than the
stress, and so is the submodel's stress, a little way in from the rim. One rank does this alone.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from fxto.cutfem.element import Element
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.samples import sample_points
from fxto.cutfem.subcells import make_subcells
from fxto.errors import RunError
from fxto.mesh.flaws import place
from fxto.mesh.grid import Grid
from fxto.mesh.reference import inverses
from fxto.mesh.subdomain import alone_with
from fxto.physics.materials import Materials, Sample
from fxto.physics.matrices import Matrices
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.solvers.choice import matrices_of
from fxto.solvers.frontal import factorize_frontal
from fxto.solvers.petsc import Krylov, direct_options
from fxto.solvers.rigid import moved_clamp
from fxto.study.accuracy.neighbourhood import Neighbourhood, Solved
from fxto.study.accuracy.submodel_mesh import SubmodelMesh, submodel_mesh

_NEWTON_STEPS = 4
_REFINEMENTS = 5  # rounds, at most
_REFINED = 1e-10  # of the displacement: the error that is left, as the last two changes foretell it


def solve_submodel(
    outer: Solved, around: Neighbourhood, centre: np.ndarray, reach: np.ndarray
) -> tuple[Solved, np.ndarray]:
    """Solve the same states. Also returns the row in `around` of each cell's parent."""
    submodel = submodel_mesh(outer, around, centre, reach)
    mesh, parent = submodel.domain.mesh, submodel.parent
    stiffness = np.concatenate([around.stiffness[:1], around.stiffness])
    strains = (
        np.concatenate([around.expansion[:1], around.expansion]) if around.expansion.size else None
    )
    materials = Materials(stiffness, 1, parent, around.density[parent], strains)
    subdomain = alone_with(mesh)
    model = Model(submodel.domain, subdomain, materials, make_subcells(mesh, subdomain))
    known = np.isfinite(around.level_set)
    nearest = KDTree(around.points[known]).query(mesh.points)[1]
    cut = model.nested_cut(around.level_set[known][nearest])

    on_rim = _on_rim(submodel, cut)
    has_held = np.isin(parent[cut.cell], around.cell_of(around.piece))
    system = System(model, cut, anchored=on_rim.any(axis=1) & has_held)
    fixed, moved = _rim_displacements(system, on_rim, around, parent)
    states, loads, mean = [], [], materials.mean()
    for (case, _), turns, carried in zip(outer.states, outer.turns, submodel.carried, strict=True):
        data = {"C": mean, **model.support_data[model.set_of[case]]}
        states.append((case, data := data | model.load_data(Sample(mean, turns), case, carried)))
        loads.append(system.load(data))
        for number, (shift, slope) in enumerate(carried.motions):
            loads[-1] += moved_clamp(system, number, data, shift + system.space.points @ slope.T)
    _solve(system, states, loads, fixed, moved)
    inherited = around.counted[parent], around.origin[parent], submodel.real, outer.depth + 1
    return Solved(system, list(states), outer.turns, submodel.carried, *inherited), parent


def _on_rim(submodel: SubmodelMesh, cut: NestedCut) -> np.ndarray:
    """(pieces, nodes) bool"""
    mesh, subcells = submodel.domain.mesh, cut.subcells
    if isinstance(mesh, Grid):
        lattice = mesh.lattice
        places = np.rint(2 * (subcells.node_points(cut.cell) - lattice.origin) / lattice.spacing)
        return ((places == 0) | (places == 2 * lattice.counts)).any(axis=2)
    cell, order = mesh.boundary.cell[~submodel.real], mesh.boundary.order[~submodel.real]
    nodes = subcells.element.reordered(order)[:, subcells.element.on_facet]
    return np.isin(subcells.keys[cut.cell], subcells.keys[cell[:, None], nodes])


def _rim_displacements(
    system: System[NestedCut], on_rim: np.ndarray, around: Neighbourhood, parent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the unknowns on the rim, and their displacements (unknowns, states, dim).

    Each piece follows the nearest one of the outer model, and if it can, one in its own parent.
    """
    cut, space = system.cut, system.space
    pieces = np.flatnonzero(on_rim.any(axis=1))
    if not len(pieces):  # the submodel has the whole part
        return pieces, around.displacement[:0, 0]
    centres = around.points.mean(axis=1)
    places = cut.subcells.node_points(cut.cell).mean(axis=1)
    samples = sample_points(cut, pieces)
    places[samples.piece] = samples.values(space, space.points)
    known = np.hstack([around.place, centres[around.cell_of(around.sample)]])
    distance, nearest = KDTree(known).query(np.hstack([places, centres[parent[cut.cell]]])[pieces])
    order = np.argsort(distance, kind="stable")  # an unknown takes its best match
    row, node = np.nonzero(on_rim[pieces[order]])
    fixed, first = np.unique(space.of_piece[pieces[order][row], node], return_index=True)
    source = around.sample[nearest[order][row[first]]]
    shapes = _shapes_at(space.element, around.points[around.cell_of(source)], space.points[fixed])
    outer = around.displacement[np.searchsorted(around.piece, source)]
    return fixed, np.einsum("na,nasi->nsi", shapes, outer)


def _shapes_at(element: Element, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Evaluate the shape functions at one point in each curved cell (n, nodes, dim)."""
    local = np.tile(element.points.mean(axis=0), (len(points), 1))
    for _ in range(_NEWTON_STEPS):
        gap = points - np.einsum("na,nai->ni", element.values(local), nodes)
        jacobian = nodes.swapaxes(1, 2) @ element.gradients(local)
        local += np.einsum("nki,ni->nk", inverses(jacobian), gap)
    return element.values(local)


def _solve(
    system: System[NestedCut],
    states: list[tuple[str, dict]],
    loads: list[np.ndarray],
    fixed: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Add its displacement "u" to each state."""
    model, matrices = system.model, matrices_of(system)
    free = np.setdiff1d(np.arange(system.space.owned), fixed)
    for number in sorted({model.set_of[case] for case, _ in states}):
        rows = [i for i, (case, _) in enumerate(states) if model.set_of[case] == number]
        held, u = matrices.for_supports(model.support_data[number]), np.zeros_like(loads)[rows]
        u[:, fixed] = moved[:, rows].swapaxes(0, 1)
        problem = held, held.blocks(model.materials.mean()), np.array(loads)[rows], u, free
        solved = _by_cholesky(*problem) if model.symmetric else None
        for i, displacement in zip(
            rows, _by_lu(*problem) if solved is None else solved, strict=True
        ):
            states[i][1]["u"] = displacement


def _by_cholesky(
    matrices: Matrices, blocks: np.ndarray, loads: np.ndarray, u: np.ndarray, free: np.ndarray
) -> np.ndarray | None:
    """Complete some displacements at the `free` unknowns. None if single precision will not do."""
    if factor := factorize_frontal(*matrices.terms(blocks), matrices.system.space.points, free):
        before = np.zeros(len(u))
        for _ in range(_REFINEMENTS):
            change = factor.precondition(loads - [matrices.apply(blocks, it) for it in u])
            u, size = u + change, np.abs(change).max(axis=(1, 2))
            if (size**2 <= _REFINED * before * np.abs(u).max(axis=(1, 2))).all():
                return u
            before = size
    return None


def _by_lu(
    matrices: Matrices, blocks: np.ndarray, loads: np.ndarray, u: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The same for any matrix."""
    system, dim, u = matrices.system, u.shape[2], u.copy()
    is_free = np.isin(np.arange(u.shape[1]), free).repeat(dim)
    rows, options = matrices.rows(blocks)[is_free], direct_options(dim, "lu", MPI.COMM_SELF)
    krylov = Krylov(system, rows[:, is_free], {**options, "ksp_type": "preonly"}, spd=False)
    try:
        for load, own in zip(loads, u, strict=True):
            residual = load[free] - (rows @ own.ravel()).reshape(-1, dim)
            own[free], failure = krylov.solve(residual, False)
            if failure or not np.isfinite(own).all():
                raise RunError(
                    f"the finer cells around {place(system.space.points.mean(axis=0))} could "
                    f"not be solved ({failure}); set verify.refinements = 0 to do without them"
                )
    finally:
        krylov.destroy()
    return u
