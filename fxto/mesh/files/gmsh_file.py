"""Read a gmsh mesh, or make one from a gmsh script or a STEP file."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

from fxto.errors import InputError
from fxto.formats.gmsh.process import SOURCES, run_gmsh
from fxto.formats.meshes.msh import parse
from fxto.formats.refusals import about, read_bytes, refuse_parameters, refuse_size
from fxto.mesh.files.gmsh_cells import to_mesh
from fxto.mesh.mesh import Mesh

SUFFIXES = (".msh", *SOURCES)


def read_gmsh(
    path: Path, size: float | None = None, parameters: Mapping[str, float] = MappingProxyType({})
) -> Mesh:
    """Read a .msh, .geo, .step or .stp file, on one rank.

    `size` is the target edge length. A script may refine below it, and so do the curved faces of
    a STEP file, where it defaults to what gives some 50,000 cells. Lengths are in the file's own
    unit. Several solids in a STEP file are joined, and become the groups solid_1, solid_2 and on.
    `parameters` sets a script's DefineConstant values. As in gmsh, once any body is in a physical
    group, those that are in none are left out.
    """
    with about(path):
        suffix = path.suffix.lower()
        if suffix in SOURCES:
            _, arrays = run_gmsh("cells", path, size, parameters)
            contents = parse(arrays.pop("msh").tobytes())
            return to_mesh(contents, list(arrays.values()))
        data = read_bytes(path)
        if suffix not in SUFFIXES:
            raise InputError(f"is of a kind that fxto does not read; give {', '.join(SUFFIXES)}")
        refuse_parameters(parameters)
        refuse_size(size)
        return to_mesh(parse(data))
