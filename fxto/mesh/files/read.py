"""Read a mesh from a file of any kind that users bring."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import MappingProxyType

from fxto.errors import InputError
from fxto.formats.cad import triangle_file
from fxto.formats.refusals import about, read_bytes, refuse_parameters, refuse_size
from fxto.mesh.files import gmsh_file
from fxto.mesh.files.sets import to_mesh
from fxto.mesh.mesh import Mesh

# Suffix → the module whose read_MODULE gives a Listing. Each loads its library only when needed.
_READERS = {
    ".inp": "abaqus",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".fem": "nastran",
    ".dat": "nastran",
    ".vtu": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}


def read_mesh_file(
    path: Path, size: float | None = None, parameters: Mapping[str, float] = MappingProxyType({})
) -> Mesh:
    """Read a mesh, or make one from a script or a STEP file as `read_gmsh` does, on one rank."""
    suffix = path.suffix.lower()
    if suffix in gmsh_file.SUFFIXES:
        return gmsh_file.read_gmsh(path, size, parameters)
    with about(path):
        if suffix not in _READERS:
            read_bytes(path)
            if suffix in triangle_file.SUFFIXES:
                raise InputError("holds only a surface, with no cells; give `grid`, a cell size")
            known = ", ".join([*gmsh_file.SUFFIXES, *_READERS])
            raise InputError(f"is of a kind that fxto does not read; give {known}")
        refuse_parameters(parameters)
        refuse_size(size)
        name = _READERS[suffix]
        return to_mesh(getattr(import_module(f"fxto.formats.meshes.{name}"), f"read_{name}")(path))
