"""A run's part as a printable STL or 3MF file, or as a file for ParaView."""

from pathlib import Path

import numpy as np

from fxto.design.stored import StoredDesign, read_design
from fxto.errors import InputError
from fxto.output.mirror import mirrored, symmetry_planes
from fxto.output.stl import write_stl
from fxto.output.surface import Surface, extruded, solid_surface
from fxto.output.three_mf import write_3mf
from fxto.problem.toml import load
from fxto.runtime.files import write_bytes

_WRITERS = {".stl": write_stl, ".3mf": write_3mf}


def export_part(
    folder: Path, path: Path, mirror: bool, thickness: float | None, fixed_parts: bool
) -> None:
    design = read_design(folder)
    if path.suffix.lower() not in (*_WRITERS, ".vtu"):
        raise InputError(f"{path}: fxto writes .stl, .3mf and .vtu; end the name with one of them")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it")
    if path.suffix.lower() == ".vtu":
        if mirror or thickness is not None:
            raise InputError(
                f"{path}: --mirror and --thickness are for .stl and .3mf files; leave them out"
            )
        write_bytes(path, (folder / "solid.vtu").read_bytes())
        return
    surface = printable_surface(design, thickness, fixed_parts)
    if mirror:
        planes = symmetry_planes(load(folder / "problem.toml"), design.mesh)
        if not planes:
            raise InputError(
                f"{folder}: the problem has no symmetry plane, that is, a flat support that holds "
                "only its normal component; leave out --mirror"
            )
        surface = mirrored(surface, planes)
    _WRITERS[path.suffix.lower()](path, surface)


def printable_surface(design: StoredDesign, thickness: float | None, fixed_parts: bool) -> Surface:
    """The solid that the supports hold. A 2D one is extruded, by default by the analysis's 1."""
    mesh = design.mesh
    level_set = np.where(design.attached, design.level_set, np.abs(design.level_set))
    if design.fixed.any() and not fixed_parts:
        level_set = level_set[np.unique(mesh.cells[~design.fixed])]
        mesh = mesh.without(design.fixed)
    if level_set.min() >= 0:
        raise InputError("no solid is attached to the supports, so there is nothing to export")
    if mesh.dim == 3 and thickness is not None:
        raise InputError("--thickness: the design is 3D already; leave it out")
    if thickness is not None and not 0 < thickness < np.inf:
        raise InputError("--thickness: give a positive length")
    return (
        solid_surface(mesh, level_set)
        if mesh.dim == 3
        else extruded(mesh, level_set, thickness or 1.0)
    )
