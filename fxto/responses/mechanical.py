"""Responses of the displacement. Each is a UFL functional, and needs no derivative by hand."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from fxto.cutfem.lumping import covered_facets
from fxto.cutfem.patch import Patch, facet_patch
from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_cells, cover_facets
from fxto.mesh.regions import is_surface
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.problem.base import suggest
from fxto.problem.goals import Quantity
from fxto.responses.base import Integral, StateResponse


def strain_energy(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """Ψ = ∫ σ:ε, taken as the work of the loads and supports.

    In this form it includes what the ghost penalty and the springs store, so the optimizer gains
    nothing by leaning on them.
    """
    return replace(_work(model, quantity, key, of_supports=1), never_negative=True)


def compliance(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The work of the loads less that of the supports, which is least for the stiffest part.

    It is −2 times the potential energy, so more solid never raises it, even in a heated part.
    """
    return _work(model, quantity, key, of_supports=-1)


def _work(model: Model, quantity: Quantity, key: str, of_supports: int) -> StateResponse:
    f = model.forms
    integrals = [Integral(f, f.surface_load(f.u), lambda system: system.loaded)]
    if model.has_body_load:
        integrals.append(Integral(f, f.body_load(f.u), lambda system: system.solid))
    if model.moves_supports:
        work = of_supports * f.support_work(f.u)
        integrals.append(Integral(f, work, lambda system: system.supported))
    if model.is_heated:
        integrals.append(Integral(f, -of_supports * f.misfit(f.u), lambda system: system.solid))
    self_adjoint = model.symmetric and not model.imposes_strain
    return StateResponse(
        integrals,
        case_weights(model, quantity, key),
        self_adjoint=self_adjoint,
        is_work=True,
        refined_side=int(of_supports < 0 or not model.imposes_strain),
    )


def displacement(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The mean of u along `direction` over a region, or else the root mean square of |u|."""
    mesh, f = model.domain.mesh, model.forms
    if quantity.where is None:
        raise InputError(f"{key}.where: a displacement needs a region; add it")
    if quantity.direction is None:
        integrand, power = ufl.dot(f.u, f.u), 2
    elif any(quantity.direction[mesh.dim :]):
        raise InputError(f"{key}.direction: the mesh is 2D and has no z; remove it")
    else:
        along = np.array(quantity.direction[: mesh.dim]) / np.linalg.norm(quantity.direction)
        integrand, power = ufl.dot(f.u, ufl.as_vector(along.tolist())), 1
    surface = is_surface(mesh, quantity.where, f"{key}.where")
    patch, size = (on_facets if surface else on_cells)(model, quantity, key)
    integral = Integral(f, integrand * (f.ds if surface else f.dx), patch)
    return StateResponse([integral], case_weights(model, quantity, key) / size, power)


def case_weights(model: Model, quantity: Quantity, key: str) -> np.ndarray:
    """The problem's weights, or 1 for the quantity's own case alone."""
    if quantity.case is None:
        return np.array(list(model.cases.values()))
    if quantity.case not in model.cases:
        mend = suggest(quantity.case, model.cases)
        raise InputError(f"{key}.case: no load has the case '{quantity.case}'; {mend}")
    return np.array([float(name == quantity.case) for name in model.cases])


def counted_cases(model: Model, quantity: Quantity, key: str) -> np.ndarray:
    """The mask of the cases that an extreme is taken over. Their weights have no say in that."""
    return (case_weights(model, quantity, key) > 0) | (quantity.case is None)


def on_cells(model: Model, quantity: Quantity, key: str) -> tuple[Callable[[System], Patch], float]:
    """The held solid in the quantity's region (by default the design domain), and its volume."""
    mesh, chosen = model.domain.mesh, model.domain.designable
    if quantity.where is not None:
        cover = cover_cells(mesh, quantity.where, f"{key}.where", model.domain.problem.snaps)
        chosen = cover.spread(len(mesh.cells))
    shares = chosen[model.subdomain.cell_row]
    reached, scale = shares > 0, shares if (shares % 1).any() else None

    def patch(system: System) -> Patch:
        return replace(system.solid[reached[system.solid.cell]], scale=scale)

    return patch, mesh.total(mesh.volumes * chosen)


def on_facets(
    model: Model, quantity: Quantity, key: str
) -> tuple[Callable[[System], Patch], float]:
    """The held solid on the region's boundary facets (by default all), and their area."""
    mesh, count = model.domain.mesh, len(model.domain.mesh.boundary.cell)
    cover = Cover(np.arange(count), np.ones(count), mesh.boundary.midpoint)
    if quantity.where is not None:
        cover = cover_facets(mesh, quantity.where, f"{key}.where", model.domain.problem.snaps)
    facets = covered_facets(mesh, model.subdomain, cover, model.degree)

    def patch(system: System) -> Patch:
        solid = facet_patch(system.pieces, facets)
        return solid[~system.loose[solid.piece]]

    return patch, float(mesh.boundary.area[cover.rows] @ cover.share)
