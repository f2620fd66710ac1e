"""From a problem to its domain. Nearly every refusal of bad input happens here.

All ranks do the same work on the same data, so they fail together.
"""

import numpy as np
from mpi4py import MPI

from fxto.design.zones import Zones, make_zones, without_void_groups
from fxto.errors import InputError
from fxto.mesh.coarseness import too_coarse
from fxto.mesh.flaws import mesh_flaws
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import (
    covering_cells,
    is_surface,
    select_boundary,
    select_cells,
    select_facets,
)
from fxto.micro.library import check_material
from fxto.problem.problem import Problem
from fxto.responses.registry import check_response
from fxto.runtime.collective import on_root
from fxto.study.cautions import idle_settings
from fxto.study.memory import check_memory
from fxto.study.meshing import load_mesh
from fxto.study.quantities import quantities_of
from fxto.xfem.domain import Attachment, Domain
from fxto.xfem.loads import Loading, resolve_loads
from fxto.xfem.supports import resolve_supports


def make_domain(problem: Problem, comm: MPI.Comm) -> Domain:
    for named in quantities_of(problem):
        check_response(named.quantity, named.key)
    source = load_mesh(problem, comm)
    on_root(comm, lambda: check_material(problem.material, source.dim))
    memory = check_memory(problem, len(source.cells), source.dim, source.reference.is_simplex, comm)

    mesh, removed = without_void_groups(source, problem.design)
    if removed.any():
        _refuse_removing_solid(problem, source, removed)
    supports = resolve_supports(mesh, problem.support, list(problem.cases))
    loads = resolve_loads(mesh, problem.load)
    if not any(loading.density.any() for loading in loads) and not supports.prescribed.any():
        raise InputError("load: nothing acts on the part; add a [[load]] that is not zero")

    part, kept = _parts(problem, mesh)
    if part.min() >= 0:
        raise InputError("part: the fixed parts fill the mesh; leave cells to design")
    densities = [problem.material.density or 1.0]
    densities += [densities[0] if p.density is None else p.density for p in problem.part]
    volume = source.volumes.sum() - mesh.volumes[part >= 0].sum()
    surfaces, regions = _loaded_and_measured(problem, mesh, loads)
    skins = _skins(problem, mesh, loads) if isinstance(mesh, Grid) else {}
    zones = make_zones(mesh, problem.design, kept | surfaces, skins)
    attachments = _attachments(problem, mesh, zones, regions, loads)
    warnings = idle_settings(problem, mesh.dim)
    if isinstance(mesh, Grid):
        warnings += too_coarse(mesh, _selected(problem, mesh))
    elif problem.mesh.box is None:
        warnings += mesh_flaws(mesh)
    density = np.array(densities)[part + 1]
    return Domain(
        problem,
        source,
        mesh,
        volume,
        part,
        density,
        supports,
        loads,
        zones,
        attachments,
        warnings,
        memory,
    )


def _parts(problem: Problem, mesh: Mesh) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    part, cells = np.full(len(mesh.cells), -1), {}
    for i, table in enumerate(problem.part):
        chosen = select_cells(mesh, table.where, f"part.{i}.where")
        cells[f"part.{i}"] = covering_cells(mesh, table.where, f"part.{i}.where")
        if (other := part[chosen].max()) >= 0:
            raise InputError(f"part.{i}.where: overlaps part.{other}; move one of them")
        part[chosen] = i
    return part, cells


def _loaded_and_measured(
    problem: Problem, mesh: Mesh, loads: list[Loading]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Cells by key: those that must not be cut away, and regions that must keep some solid."""
    kept, regions = {}, {}
    for i, loading in enumerate(loads):
        if not loading.load.on_body:
            kept[f"load.{i}"] = mesh.boundary.cell[loading.where]
        elif loading.load.where is not None:
            regions[f"load.{i}"] = loading.where
    for i, support in enumerate(problem.support):
        if spots := select_boundary(mesh, support.where, f"support.{i}.where")[1]:
            kept[f"support.{i}"] = mesh.boundary.cell[np.concatenate([s.facets for s in spots])]
        elif any(support.value or ()):
            facets = select_facets(mesh, support.where, f"support.{i}.where")
            regions[f"support.{i}"] = mesh.boundary.cell[facets]
    for named in quantities_of(problem):
        where, key = named.quantity.where, f"{named.key}.where"
        if where is None:
            continue
        if is_surface(mesh, where, key):
            cells = mesh.boundary.cell[select_facets(mesh, where, key)]
        else:
            cells = select_cells(mesh, where, key)
        (kept if named.quantity.response == "displacement" else regions)[named.key] = cells
    return kept, regions


def _skins(problem: Problem, grid: Grid, loads: list[Loading]) -> dict[str, np.ndarray]:
    """The facets of a grid that keep solid behind them: those of loads, and of clamps and bolts."""
    skins = {f"load.{i}": it.where for i, it in enumerate(loads) if not it.load.on_body}
    for i, support in enumerate(problem.support):
        if not support.symmetry and len(set(support.fix or "xyz"[: grid.dim])) == grid.dim:
            skins[f"support.{i}"] = select_facets(grid, support.where, f"support.{i}.where")
    return skins


def _selected(problem: Problem, grid: Grid) -> dict[str, np.ndarray]:
    """The facets of each surface that is held or loaded."""
    tables = [(f"support.{i}", table.where) for i, table in enumerate(problem.support)]
    tables += [
        (f"load.{i}", t.where) for i, t in enumerate(problem.load) if t.where and not t.on_body
    ]
    return {key: select_boundary(grid, region, f"{key}.where")[0] for key, region in tables}


def _attachments(
    problem: Problem, mesh: Mesh, zones: Zones, regions: dict[str, np.ndarray], loads: list[Loading]
) -> list[Attachment]:
    weighed = np.zeros(len(mesh.points), dtype=bool)
    for loading in loads:
        if loading.load.on_body:
            weighed[mesh.cells[loading.where]] = True
    acting = {f"load.{i}" for i in range(len(loads))}
    acting |= {f"support.{i}" for i, table in enumerate(problem.support) if any(table.value or ())}
    attachments = [
        Attachment(key, nodes, True, key in acting or bool(weighed[nodes].any()))
        for key, nodes in zones.kept.items()
    ]
    attachments += [
        Attachment(key, np.unique(mesh.cells[cells]), False, key in acting)
        for key, cells in regions.items()
    ]
    if not any(attachment.loaded for attachment in attachments):  # only its own weight acts
        attachments.append(Attachment("load", np.flatnonzero(weighed), False, True))
    return attachments


def _refuse_removing_solid(problem: Problem, source: Mesh, removed: np.ndarray) -> None:
    regions = {f"design.keep_solid.{i}": r for i, r in enumerate(problem.design.keep_solid)}
    regions |= {f"part.{i}": table.where for i, table in enumerate(problem.part)}
    for key, region in regions.items():
        if removed[select_cells(source, region, key)].any():
            raise InputError(f"design.keep_void: overlaps {key}, which is kept solid; move one")
