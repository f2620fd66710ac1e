"""What the loads, parts and responses of a problem need to stay solid, and to stay attached."""

import numpy as np

from fxto.design.zones import Kept, Zones
from fxto.mesh.cover import Cover, cover_cells, cover_facets
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import (
    is_surface,
    select_boundary,
    select_facets,
    solids_of,
)
from fxto.physics.domain import Attachment
from fxto.physics.loads import Loading
from fxto.physics.parts import FixedParts
from fxto.physics.supports import Supports
from fxto.problem.problem import Problem
from fxto.study.quantities import quantities_of


def in_parts(problem: Problem, mesh: Mesh, parts: FixedParts) -> dict[str, Kept]:
    """The cells that each fixed part keeps solid: on a grid, all that its solids touch."""
    kept = {}
    for i, (table, cover) in enumerate(zip(problem.part, parts.covers, strict=True)):
        mostly = _in_cells(cover).mostly
        if isinstance(mesh, Grid):
            solids = solids_of(mesh, table.where, f"part.{i}.where").tolist()
            mostly = np.concatenate(
                [mostly, *(np.flatnonzero(mesh.filled_by(s) >= 0) for s in solids)]
            )
        kept[f"part.{i}"] = Kept(mostly, cover.rows)
    return kept


def _in_cells(cover: Cover) -> Kept:
    return Kept(cover.rows[cover.share > 0.5], cover.rows)


def _main_cells(mesh: Mesh, cells: Kept) -> np.ndarray:
    """Those in which solid counts as lying in the region. Collective."""
    return cells.mostly if mesh.anywhere(len(cells.mostly) > 0) else cells.reached


def _behind(mesh: Mesh, cover: Cover) -> Kept:
    return Kept(*(mesh.boundary.cell[rows] for rows in (cover.rows[cover.share > 0.5], cover.rows)))


def loaded_and_measured(
    problem: Problem, mesh: Mesh, loads: list[Loading], supports: Supports
) -> tuple[dict[str, Kept], dict[str, np.ndarray]]:
    """Cells by key: those that must not be cut away, and regions that must keep some solid."""
    kept, regions = {}, {}
    for i, loading in enumerate(loads):
        if not loading.load.on_body:
            kept[f"load.{i}"] = _behind(mesh, loading.cover)
        elif loading.load.where is not None and loading.load.temperature is None:
            regions[f"load.{i}"] = _main_cells(mesh, _in_cells(loading.cover))
    held = {"the solver's anchors": supports.anchors}
    for key, facets in (supports.surfaces | held).items():
        if len(cells := mesh.boundary.cell[facets]):
            kept[key] = Kept(cells, cells)
    for i, support in enumerate(problem.support):
        if f"support.{i}" in kept:
            continue
        if spots := select_boundary(mesh, support.where, f"support.{i}.where")[1]:
            cells = mesh.boundary.cell[np.concatenate([s.facets for s in spots])]
            kept[f"support.{i}"] = Kept(cells, cells)
        elif any(support.value or ()) or problem.is_heated:  # the part would gain by letting go
            facets = select_facets(mesh, support.where, f"support.{i}.where")
            regions[f"support.{i}"] = mesh.boundary.cell[facets]
    for named in quantities_of(problem):
        where, key = named.quantity.where, f"{named.key}.where"
        if where is None:
            continue
        if is_surface(mesh, where, key):
            found = _behind(mesh, cover_facets(mesh, where, key, problem.snaps))
        else:
            found = _in_cells(cover_cells(mesh, where, key, problem.snaps))
        if named.quantity.response == "displacement":
            kept[named.key] = found
        else:
            regions[named.key] = _main_cells(mesh, found)
    return kept, regions


def skins_of(
    problem: Problem, mesh: Mesh, loads: list[Loading], supports: Supports
) -> dict[str, np.ndarray]:
    """The facets that keep solid behind them: those that take forces, and on a grid clamps."""
    skins = {f"load.{i}": it.where for i, it in enumerate(loads) if not it.load.on_body}
    for i, support in enumerate(problem.support if mesh.trim else ()):
        if (
            not (support.symmetry or support.holds_mean)
            and len(set(support.fix or "xyz"[: mesh.dim])) == mesh.dim
        ):
            skins[f"support.{i}"] = select_facets(mesh, support.where, f"support.{i}.where")
    return skins | supports.surfaces


def attachments_of(
    problem: Problem, mesh: Mesh, zones: Zones, regions: dict[str, np.ndarray], loads: list[Loading]
) -> list[Attachment]:
    """List all that must stay joined to the supports."""
    weighed = np.zeros(len(mesh.points), dtype=bool)
    for loading in loads:
        if loading.load.on_body:
            weighed[mesh.cells[loading.where]] = True
    acting = {f"load.{i}" for i in range(len(loads))} | {
        f"mass.{i}" for i in range(len(problem.mass))
    }
    acting |= {f"support.{i}" for i, table in enumerate(problem.support) if any(table.value or ())}
    attachments = [
        Attachment(key, nodes, True, key in acting or mesh.anywhere(weighed[nodes]))
        for key, nodes in zones.kept.items()
    ]
    attachments += [
        Attachment(key, np.unique(mesh.cells[cells]), False, key in acting)
        for key, cells in regions.items()
    ]
    if loads and not any(
        attachment.loaded for attachment in attachments
    ):  # only its own weight acts
        attachments.append(Attachment("load", np.flatnonzero(weighed), False, True))
    return attachments
