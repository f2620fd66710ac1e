"""From the [mesh] table to a mesh on every rank: all of a file's, or the shell of a lattice."""

import atexit
import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from fxto.errors import InputError
from fxto.formats.cad.envelope import Envelope
from fxto.mesh.box import box_mesh, box_shell
from fxto.mesh.grid import Grid, immerse, lattice_over
from fxto.mesh.mesh import Mesh
from fxto.mesh.stored import mesh_arrays, read_mesh
from fxto.problem import limits, structure
from fxto.problem.problem import Problem
from fxto.runtime.collective import on_root
from fxto.runtime.polygons import area_vectors
from fxto.runtime.remarks import remark
from fxto.runtime.stored import write_stored
from fxto.study.file_notes import file_warnings, notes_as_arrays, noting, with_stored_notes
from fxto.study.memory import Size, check_memory

_MOST_LATTICE_CELLS = 20 * limits.MAX_CELLS  # of the bounding box, most of which may be empty


def load_mesh(problem: Problem, comm: MPI.Comm) -> Mesh:
    """Make or read the mesh, and warn of what its file means for this problem. Collective.

    Only rank 0 reads files, and only it warns.
    """
    mesh = _mesh(problem, comm)
    for warning in file_warnings(problem, mesh.notes) if comm.rank == 0 else ():
        remark(warning)
    return mesh


def _mesh(problem: Problem, comm: MPI.Comm) -> Mesh:
    table = problem.mesh
    if table.box is not None and table.cells is not None:
        simplices = table.shape == "simplex"
        cells = math.prod(table.cells) * (math.factorial(len(table.box)) if simplices else 1)
        check_memory(problem, Size(cells, len(table.box), simplices), comm)
        return (
            box_mesh(table.box, table.cells, True)
            if simplices
            else box_shell(table.box, table.cells)
        )
    assert table.file is not None
    path = table.file
    if path.suffix.lower() == ".npz":
        return _stored(problem, path, comm)
    if table.grid is not None:
        from fxto.formats.cad.read import read_envelope

        envelope = on_root(comm, lambda: read_envelope(path, table.grid, table.parameters))
        return _grid(problem, envelope, table.grid, comm)
    from fxto.mesh.files.read import read_mesh_file

    return on_root(comm, lambda: noting(lambda: read_mesh_file(path, table.size, table.parameters)))


def as_table(make: Callable[[], Mesh], comm: MPI.Comm) -> structure.Mesh:
    """The [mesh] table for what rank 0 makes. Its file lasts as long as the process. Collective."""

    def store() -> Path:
        mesh, folder = noting(make), tempfile.mkdtemp(prefix="fxto-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        write_stored(
            path := Path(folder, "from_python.npz"), mesh_arrays(mesh) | notes_as_arrays(mesh.notes)
        )
        return path

    return structure.Mesh(file=on_root(comm, store))


def _stored(problem: Problem, path: Path, comm: MPI.Comm) -> Mesh:
    """A run folder's mesh. Its envelope, if it has one, can be laid over another grid."""
    mesh, table = on_root(comm, lambda: with_stored_notes(read_mesh(path), path)), problem.mesh
    for key in ("size", "parameters", *(() if isinstance(mesh, Grid) else ("grid",))):
        if getattr(table, key):
            raise InputError(
                f"mesh.{key}: cannot change {path}, which is a finished mesh; also set mesh.file "
                "to the file that it was made from"
            )
    if isinstance(mesh, Grid) and table.grid is not None:
        return _grid(problem, mesh.envelope, table.grid, comm)
    return mesh


def _grid(problem: Problem, envelope: Envelope, size: float, comm: MPI.Comm) -> Grid:
    extent = envelope.points.max(axis=0) - envelope.points.min(axis=0)
    corners = envelope.points[envelope.triangles[envelope.outer]] - envelope.points[0]
    volume = (area_vectors(corners) * corners[:, 0]).sum() / envelope.dim
    size_here = max(size, 1e-30 * extent.max())
    cells = volume / size_here**envelope.dim
    if cells > limits.MAX_CELLS or math.prod(extent / size_here) > _MOST_LATTICE_CELLS:
        raise InputError(
            f"mesh.grid: cells of {size:g} are too many for a part that is {extent.max():g} long; "
            "give a larger size, in the file's own unit"
        )
    if size > extent.max() / 2:
        raise InputError(
            f"mesh.grid: cells of {size:g} are as large as the part, which is {extent.max():g} "
            "long; give a smaller size, in the file's own unit"
        )
    check_memory(problem, Size(int(cells), envelope.dim, False, immersed=True), comm)
    return immerse(envelope, lattice_over(envelope, size))
