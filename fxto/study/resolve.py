"""From a problem to its domain. Nearly every refusal of bad input happens here.

All ranks do the same work on the same data, so they fail together.
"""

import numpy as np
from mpi4py import MPI

from fxto.design.zones import Zones, make_zones, void_groups
from fxto.errors import InputError
from fxto.mesh.files.stored import read_mesh
from fxto.mesh.flaws import mesh_flaws
from fxto.mesh.mesh import Mesh, box_mesh
from fxto.mesh.regions import is_surface, select_cells, select_facets
from fxto.micro.library import check_material
from fxto.problem.problem import Problem
from fxto.responses.registry import check_response
from fxto.runtime.collective import on_root
from fxto.study.cautions import idle_settings
from fxto.study.memory import check_memory
from fxto.study.quantities import quantities_of
from fxto.xfem.conditions import Loading, resolve_loads, resolve_supports
from fxto.xfem.domain import Attachment, Domain


def load_mesh(problem: Problem, comm: MPI.Comm) -> Mesh:
    table = problem.mesh
    if table.box is not None and table.cells is not None:
        simplices = table.shape == "simplex"
        cells = int(np.prod(table.cells)) * ((2, 6)[len(table.box) - 2] if simplices else 1)
        check_memory(problem, cells, len(table.box), simplices, comm)
        return box_mesh(table.box, table.cells, simplices)
    assert table.file is not None
    path = table.file
    if path.suffix.lower() == ".npz":
        for key in ("size", "parameters"):
            if getattr(table, key):
                raise InputError(
                    f"mesh.{key}: cannot change {path}, which is a finished mesh; also set "
                    "mesh.file to the file that it was made from"
                )
        return on_root(comm, lambda: read_mesh(path))
    from fxto.mesh.files.read import read_mesh_file

    return on_root(comm, lambda: read_mesh_file(path, table.size, table.parameters))


def make_domain(problem: Problem, comm: MPI.Comm) -> Domain:
    for named in quantities_of(problem):
        check_response(named.quantity, named.key)
    source = load_mesh(problem, comm)
    on_root(comm, lambda: check_material(problem.material, source.dim))
    memory = check_memory(problem, len(source.cells), source.dim, source.reference.is_simplex, comm)

    removed = void_groups(source, problem.design)
    if removed.any():
        _refuse_removing_solid(problem, source, removed)
    mesh = source.without(removed) if removed.any() else source
    supports, loads = resolve_supports(mesh, problem.support), resolve_loads(mesh, problem.load)
    if not any(loading.density.any() for loading in loads) and not supports.prescribed.any():
        raise InputError("load: nothing acts on the part; add a [[load]] that is not zero")

    part, kept = _parts(problem, mesh)
    if part.min() >= 0:
        raise InputError("part: the fixed parts fill the mesh; leave cells to design")
    densities = [problem.material.density or 1.0]
    densities += [densities[0] if p.density is None else p.density for p in problem.part]
    volume = source.volumes.sum() - mesh.volumes[part >= 0].sum()
    surfaces, regions = _loaded_and_measured(problem, mesh, loads)
    zones = make_zones(mesh, problem.design, kept | surfaces)
    attachments = _attachments(mesh, zones, regions, loads)
    warnings = [*mesh_flaws(mesh, problem.mesh.box is None), *idle_settings(problem, mesh.dim)]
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
        chosen = cells[f"part.{i}"] = select_cells(mesh, table.where, f"part.{i}.where")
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
        if any(support.value or ()):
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


def _attachments(
    mesh: Mesh, zones: Zones, regions: dict[str, np.ndarray], loads: list[Loading]
) -> list[Attachment]:
    weighed = np.zeros(len(mesh.points), dtype=bool)
    for loading in loads:
        if loading.load.on_body:
            weighed[mesh.cells[loading.where]] = True
    acting = ("load.", "support.")
    attachments = [
        Attachment(key, nodes, True, key.startswith(acting) or bool(weighed[nodes].any()))
        for key, nodes in zones.kept.items()
    ]
    attachments += [
        Attachment(key, np.unique(mesh.cells[cells]), False, key.startswith(acting))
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
    if removed.all():
        raise InputError("design.keep_void: covers the whole mesh; leave cells to design")
