"""From a run's stored design to the part that is exported."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fxto.cutfem.cut import cut_mesh
from fxto.design.stored import DesignFile, StoredDesign
from fxto.errors import InputError
from fxto.formats.cad.envelope import Envelope
from fxto.geometry.cad_part import cad_part
from fxto.geometry.primitives import without_shapes
from fxto.geometry.smoothing import RINGS, on_finer_cells
from fxto.geometry.surface import Surface, extruded, shell_volumes, solid_surface
from fxto.mesh.ancestry import original_cells
from fxto.mesh.cover import cover_cells
from fxto.mesh.flaws import place
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import symmetry_planes
from fxto.mesh.regions import is_shape, past_the_mesh
from fxto.output.mirror import mirrored
from fxto.output.part import ExportedPart
from fxto.problem.problem import Problem
from fxto.problem.rules import Design
from fxto.problem.structure import Region


def exported_part(
    folder: Path,
    file: DesignFile,
    problem: Problem,
    mirror: bool,
    thickness: float | None,
    fixed_parts: bool,
    closely: bool = False,
) -> ExportedPart:
    """Make it from a design in or below a run's folder. Curves need to follow it `closely`."""
    smooth, every = bool(problem.design.smooth), np.arange(file.mesh.cell_count)
    design = file.read(every) if problem.part else file.around_surface(RINGS * smooth)
    shapes, mesh = [] if fixed_parts else _cut_parts(problem, design.mesh), design.mesh
    whole = fixed_parts or not (design.fixed.any() or shapes)
    for shape in shapes:  # these are left out along their own bounds, and not along the cells'
        design.fixed[cover_cells(mesh, shape, "part", False).rows] = False
    surface = printable_surface(design, thickness, fixed_parts, problem.design, closely)
    surface, *sockets = without_shapes(surface, shapes, mesh.dim) if shapes else [surface]
    warnings = _warnings(folder, design, surface, whole, problem.design.max_pieces or 1)
    planes = symmetry_planes(problem.support, mesh) if mirror else []
    if mirror and not planes:
        raise InputError(
            f"{folder}: the problem has no symmetry plane, that is, a flat support that holds "
            "only its normal component; leave out --mirror"
        )
    surface = mirrored(surface, planes) if planes else surface
    height = None if mesh.dim == 3 else thickness or 1.0
    return ExportedPart(design, surface, height, sockets, planes, warnings, _summary(file), smooth)


def _summary(file: DesignFile) -> dict[str, Any]:
    path = file.path.with_name("summary.json")
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _cut_parts(problem: Problem, mesh: Mesh) -> list[Region]:
    """The boxes, spheres and cylinders of fixed parts that end within cells."""
    members = (it for table in problem.part for _, it in table.where.members("part"))
    shapes = [it for it in members if is_shape(it) and not problem.snaps]
    return [
        past_the_mesh(mesh, it)
        for it in shapes
        if cover_cells(mesh, it, "part", False).partial.any()
    ]


def printable_surface(
    design: StoredDesign,
    thickness: float | None,
    fixed_parts: bool,
    rules: Design,
    closely: bool = False,
) -> Surface:
    """The solid that the supports hold. A 2D one is extruded, by default by the analysis's 1."""
    mesh = design.mesh
    if mesh.dim == 3 and thickness is not None:
        raise InputError("--thickness: the design is 3D already; leave it out")
    if thickness is not None and not 0 < thickness < np.inf:
        raise InputError("--thickness: give a positive length")
    level_set = np.where(design.attached, design.level_set, np.abs(design.level_set))
    left_out = design.fixed & (not fixed_parts)
    if level_set[mesh.cells[~left_out]].min() >= 0:
        raise InputError("no solid is attached to the supports, so there is nothing to export")
    envelope = _without_solids(mesh, left_out) if isinstance(mesh, Grid) else None
    if rules.smooth:
        mesh, level_set = on_finer_cells(mesh, level_set, rules.extrude, closely)
        left_out = left_out[np.searchsorted(design.mesh.cell_id, original_cells(mesh)[0])]
    if isinstance(mesh, Grid):
        return cad_part(mesh, _without_cells(mesh, level_set, left_out), thickness or 1.0, envelope)
    if left_out.any():
        level_set, mesh = level_set[np.unique(mesh.cells[~left_out])], mesh.without(left_out)
    if mesh.dim == 3:
        return solid_surface(mesh, level_set)
    return extruded(mesh, level_set, thickness or 1.0)


def _without_solids(grid: Grid, left_out: np.ndarray) -> Envelope:
    """Leave whole solids out along their own faces, and take their cells out of that mask."""
    solids, cells = grid.envelope.solids, left_out.copy()
    for name, group in grid.cell_groups.items():
        if len(group) and cells[group].all():
            solids, left_out[group] = np.setdiff1d(solids, grid.envelope.solid_groups[name]), False
    return grid.envelope.only(solids)


def _without_cells(grid: Grid, level_set: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Make other cells void, along the grid's faces."""
    touched, remains = (np.zeros(len(level_set), dtype=bool) for _ in range(2))
    touched[grid.cells[left_out]] = remains[grid.cells[~left_out]] = True
    level_set = np.where(touched & (level_set < 0), -1e-9 * grid.lattice.spacing, level_set)
    return np.where(remains, level_set, grid.lattice.spacing)


def _warnings(
    folder: Path, design: StoredDesign, surface: Surface, whole: bool, most_pieces: int
) -> list[str]:
    """What is wrong with the part. It is found from the design, whichever release made it."""
    warnings = []
    solid = np.zeros(len(design.level_set), dtype=bool)
    cut = cut_mesh(design.mesh, design.level_set)
    solid[cut.vertices_of(np.ones(len(cut.cell), dtype=bool))] = True
    if (loose := solid & ~design.attached).any():
        warnings.append(
            f"the design has loose solid near {place(design.mesh.points[loose][0])}, which nothing "
            f"joins to the supports; it is missing from this file. See {folder / 'report.html'}"
        )
    pieces = int((shell_volumes(surface)[1] > 0).sum())
    if pieces > most_pieces:
        hint = "" if whole else "; --fixed-parts adds what may join them"
        warnings.append(f"the exported part is in {pieces} separate pieces{hint}")
    return warnings
