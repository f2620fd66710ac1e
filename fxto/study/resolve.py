"""From a problem to its domain. Nearly every refusal of bad input happens here.

All ranks fail together: each has the whole boundary, and they agree on what they find in the cells.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fxto.design.thickness import ball_reach, filter_reach
from fxto.design.ties import with_folds
from fxto.design.zones import make_zones, void_groups, without_groups
from fxto.errors import InputError
from fxto.mesh.coarseness import too_coarse
from fxto.mesh.cover import cover_boundary
from fxto.mesh.flaws import mesh_flaws
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import share_out
from fxto.mesh.regions import (
    select_cells,
)
from fxto.mesh.subdomain import BAND
from fxto.micro.flaws.population import Population, populations_of
from fxto.micro.library import check_material
from fxto.micro.phases import check_phase
from fxto.physics.couplings import refined_couplings, resolve_couplings
from fxto.physics.domain import Domain
from fxto.physics.loads import resolve_loads
from fxto.physics.parts import resolve_parts
from fxto.physics.supports import Supports, resolve_supports
from fxto.problem.problem import Problem
from fxto.problem.rules import Design
from fxto.problem.structure import Region
from fxto.responses.registry import check_response
from fxto.runtime.collective import on_root
from fxto.runtime.ranks import Ranks, split_ranks
from fxto.runtime.remarks import collecting_remarks
from fxto.study.cautions import idle_settings, of_flaws, of_freedom
from fxto.study.defaults import with_defaults
from fxto.study.kept import attachments_of, in_parts, loaded_and_measured, skins_of
from fxto.study.memory import check_memory, size_of
from fxto.study.meshing import load_mesh
from fxto.study.quantities import quantities_of
from fxto.study.symmetry import lopsided

_ZONES = ("prefer_solid", "prefer_void")  # those that a response reads
_NO_NODES = np.zeros(0, np.int64)


Sized = Callable[[int, int], None]
"""Is told the mesh's cells and dimension before anything is written, and may then raise."""


def any_size_will_do(cells: int, dim: int) -> None:
    """The `Sized` that lets every run go on."""


def make_domain(problem: Problem, comm: MPI.Comm, sized: Sized = any_size_will_do) -> Domain:
    """Each rank gets equally many nodes. Collective."""
    for named in quantities_of(problem):
        check_response(problem, named.quantity, named.key)
    with collecting_remarks() as remarks:
        source = load_mesh(problem, comm)
        on_root(comm, lambda: check_material(problem.material, source.dim))
        for named in quantities_of(problem):
            if (phase := named.quantity.phase) is not None:
                check_phase(problem.material, source.dim, phase, f"{named.key}.phase")
        populations = on_root(comm, lambda: populations_of(problem, source.dim))
    memory = check_memory(problem, size_of(source), comm)
    mesh = source
    if groups := void_groups(source, problem.design):
        mesh = without_groups(source, groups)
        _refuse_removing_solid(problem, source, groups, comm)
    sized(mesh.cell_count, mesh.dim)
    problem, mesh = with_defaults(problem, mesh), with_folds(mesh, problem.design)
    supports = resolve_supports(mesh, problem, resolve_couplings(mesh, problem))
    warnings = comm.bcast(remarks) + idle_settings(problem, mesh.dim) + lopsided(problem, mesh)
    warnings += of_freedom(problem, supports)
    if isinstance(mesh, Grid):
        warnings += too_coarse(mesh, _selected(problem, mesh)) + mesh_flaws(mesh)
    elif problem.mesh.box is None:
        warnings += mesh_flaws(mesh)
    ranks = _ranks(problem, mesh, comm, problem.run.groups)
    warnings += of_flaws(problem, populations)
    known = supports, warnings, memory, populations
    return _on_cells(problem, source, mesh, ranks, _NO_NODES, *known)


def reshared(domain: Domain, busy: np.ndarray, groups: int | None = None) -> Domain:
    """The domain with equal work for each rank, given how often each owned node is busy."""
    problem, mesh, before = domain.problem, domain.mesh, domain.ranks
    ranks = _ranks(problem, mesh, before.world, groups) if groups else before
    nodes = domain.owned(mesh.node_id).repeat(busy) if before.across.rank == 0 else _NO_NODES
    if mesh.excerpt is None:
        return replace(domain, ranks=ranks, ownership=share_out(mesh, ranks, nodes, 0)[1])
    known = domain.supports, domain.warnings, domain.memory, domain.populations
    return _on_cells(problem, domain.source, mesh.shell(), ranks, nodes, *known)


def on_refined(domain: Domain, mesh: Mesh, busy: np.ndarray) -> Domain:
    """The same mechanics on a refined mesh, without the design's rules. All ranks share it.

    `busy` is as for `share_out`.
    """
    problem, world = domain.problem, domain.ranks.world
    zones = {name: getattr(problem.design, name) for name in _ZONES}
    zones["smooth"] = problem.design.smooth
    design = Design(**zones, filter_radius=0, min_thickness=0, nucleation=0)
    problem = problem.model_copy(update={"design": design})
    anchors = domain.mesh.boundary.midpoint[domain.supports.anchors]
    supports = resolve_supports(mesh, problem, refined_couplings(mesh, problem, anchors))
    ranks = Ranks(world, world, MPI.COMM_SELF)
    known = domain.memory, domain.populations
    return _on_cells(problem, domain.source, mesh, ranks, busy, supports, [], *known)


def _ranks(problem: Problem, mesh: Mesh, comm: MPI.Comm, groups: int | None) -> Ranks:
    ranks = split_ranks(comm, groups, mesh.cell_count, problem.optimizer.samples)
    if 2 * ranks.group.size > mesh.node_count:
        raise InputError(f"mesh: its {mesh.node_count} nodes are too few for so many ranks")
    return ranks


def _on_cells(
    problem: Problem,
    source: Mesh,
    mesh: Mesh,
    ranks: Ranks,
    busy: np.ndarray,
    supports: Supports,
    warnings: list[str],
    memory: float,
    populations: tuple[Population, ...],
) -> Domain:
    """Share the mesh out, and resolve all that concerns its cells and nodes."""
    size = np.array(mesh.typical_size)
    reach = max(BAND * float(size), float(filter_reach(problem.design, mesh.dim, size)))
    reach = max(reach, float(ball_reach(problem.design.max_thickness or 0.0, size)))
    mesh, ownership = share_out(mesh, ranks, busy, reach)
    loads = resolve_loads(mesh, problem.load, problem.snaps)
    acts = any(it.density.any() or it.load.temperature or it.load.spin for it in loads)
    acts = acts or bool(supports.prescribed.any())
    if not acts and "frequency" not in (e.quantity.response for e in quantities_of(problem)):
        raise InputError("load: nothing acts on the part; add a [[load]] that is not zero")

    parts = resolve_parts(mesh, problem.part, problem.snaps)
    fixed = parts.blend([0] + [1] * len(problem.part))
    if not mesh.anywhere(fixed < 1):
        raise InputError("part: the fixed parts fill the mesh; leave cells to design")
    densities = [problem.material.density or 1.0]
    densities += [densities[0] if p.density is None else p.density for p in problem.part]
    loads = [
        replace(it, cover=replace(it.cover, share=parts.mass_share(mesh, it.cover, densities)))
        if it.load.on_mass and it.load.where
        else it
        for it in loads
    ]
    kept, regions = loaded_and_measured(problem, mesh, loads, supports)
    kept = in_parts(problem, mesh, parts) | kept
    zones = make_zones(
        mesh, problem.design, kept, skins_of(problem, mesh, loads, supports), problem.snaps
    )
    return Domain(
        problem=problem,
        source=source,
        mesh=mesh,
        ranks=ranks,
        ownership=ownership,
        volume=source.volume - mesh.total(mesh.volumes * fixed),
        parts=parts,
        density=parts.blend(densities),
        supports=supports,
        loads=loads,
        zones=zones,
        attachments=attachments_of(problem, mesh, zones, regions, loads),
        warnings=warnings,
        memory=memory,
        populations=populations,
    )


def _selected(problem: Problem, grid: Grid) -> dict[str, np.ndarray]:
    """The facets of each surface that is held or loaded."""
    tables = [(f"support.{i}", table.where) for i, table in enumerate(problem.support)]
    tables += [
        (f"load.{i}", t.where) for i, t in enumerate(problem.load) if t.where and not t.on_body
    ]
    return {
        key: cover_boundary(grid, region, f"{key}.where", problem.snaps)[0].rows
        for key, region in tables
    }


def _refuse_removing_solid(
    problem: Problem, source: Mesh, groups: list[tuple[str, Region]], comm: MPI.Comm
) -> None:
    source = share_out(source, Ranks(comm, comm, MPI.COMM_SELF), _NO_NODES, 0)[0]
    removed = np.any([select_cells(source, region, key) for key, region in groups], axis=0)
    regions = {f"design.keep_solid.{i}": r for i, r in enumerate(problem.design.keep_solid)}
    regions |= {f"part.{i}": table.where for i, table in enumerate(problem.part)}
    for key, region in regions.items():
        if source.anywhere(removed[select_cells(source, region, key)]):
            raise InputError(f"design.keep_void: overlaps {key}, which is kept solid; move one")
