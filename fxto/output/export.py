"""A run's part as a printable STL file, or as a file for ParaView."""

from pathlib import Path

import numpy as np

from fxto.design.stored import StoredDesign, read_design
from fxto.errors import InputError
from fxto.mesh.mesh import Mesh, area_vectors
from fxto.mesh.regions import select_facets
from fxto.output.surface import Surface, extruded, mirrored, solid_surface
from fxto.problem.problem import Problem
from fxto.problem.toml import load
from fxto.runtime.files import write_bytes


def export_part(
    folder: Path, path: Path, mirror: bool, thickness: float | None, fixed_parts: bool
) -> None:
    design = read_design(folder)
    if path.suffix.lower() not in (".stl", ".vtu"):
        raise InputError(f"{path}: fxto writes .stl and .vtu; end the name with one of them")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it")
    if path.suffix.lower() == ".vtu":
        if mirror or thickness is not None:
            raise InputError(f"{path}: --mirror and --thickness are for .stl files; leave them out")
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
        for origin, normal in planes:
            surface = mirrored(surface, origin, normal)
    write_stl(path, surface)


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


def symmetry_planes(problem: Problem, mesh: Mesh) -> list[tuple[np.ndarray, np.ndarray]]:
    """A point and the normal, in 3D, of each plane of symmetry.

    That is a support marked `symmetry`, or one that holds the normal on a whole face of the mesh.
    """
    planes, boundary = [], mesh.boundary
    for i, support in enumerate(problem.support):
        facets = select_facets(mesh, support.where, f"support.{i}.where")
        origin, normal = boundary.midpoint[facets[0]], boundary.normal[facets[0]]
        height = (boundary.midpoint - origin) @ normal / mesh.extent.max()
        flat = np.abs(height[facets]).max() < 1e-9 and height.max() < 1e-9
        whole = len(facets) == np.sum(np.abs(height) < 1e-9)
        along = {axis for axis, n in zip("xyz", normal, strict=False) if abs(n) > 1 - 1e-9}
        holds_normal = set(support.fix or "xyz") == along and not any(support.value or ())
        if flat and (support.symmetry or (whole and holds_normal)):
            planes.append((np.append(origin, 0.0)[:3], np.append(normal, 0.0)[:3]))
    return planes


def write_stl(path: Path, surface: Surface) -> None:
    corners = surface.points[surface.faces]
    normals = area_vectors(corners)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    records = np.zeros(len(corners), dtype=[("n", "<f4", 3), ("x", "<f4", (3, 3)), ("", "<u2")])
    records["n"], records["x"] = normals, corners
    write_bytes(path, b"fxto".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes())
