"""The finished design of a run, as its folder holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.stored import mesh_arrays, read_mesh
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.files import read_rows
from fxto.runtime.ranks import even_share
from fxto.runtime.spool import Rows, write_rows
from fxto.runtime.stored import FORMAT

_NODAL = {"theta": np.float64, "level_set": np.float64, "attached": np.bool_}


@dataclass(frozen=True)
class StoredDesign:
    """A shape on a mesh, or on an excerpt of one."""

    mesh: Mesh
    theta: np.ndarray  # (nodes,)
    level_set: np.ndarray  # (nodes,)
    attached: np.ndarray  # (nodes,) bool: solid, and held by the supports
    fixed: np.ndarray  # (cells,) bool: in a fixed part


@dataclass(frozen=True)
class DesignFile:
    """A design.npz, from which excerpts can be read."""

    path: Path
    mesh: Mesh  # of a lattice, the shell

    @property
    def volume(self) -> float | None:
        """That of the solid, with its fixed parts. Earlier releases did not store it."""
        with np.load(self.path) as arrays:
            return float(arrays["volume"]) if "volume" in arrays else None

    def read(self, cells: np.ndarray) -> StoredDesign:
        """On at least the cells with these numbers."""
        mesh = self.mesh.with_cells(cells)
        theta, level_set, attached = (read_rows(self.path, name, mesh.node_id) for name in _NODAL)
        fixed = read_rows(self.path, "fixed", mesh.cell_id)
        return StoredDesign(mesh, theta, level_set, attached, fixed)

    def within(self, low: np.ndarray, high: np.ndarray) -> StoredDesign:
        """On at least the cells that reach into a box."""
        excerpt = self.mesh.excerpt
        return self.read(excerpt.sites.cells_within(low, high) if excerpt else self.mesh.cell_id)

    def around_surface(self, rings: int = 0) -> StoredDesign:
        """On at least the cells of the part's surface, and so many `rings` of cells around them."""
        mesh, cells = self.mesh, np.arange(self.mesh.cell_count)
        if mesh.excerpt is None or mesh.dim == 2 or read_rows(self.path, "fixed", cells).any():
            return self.read(cells)
        solid = read_rows(self.path, "level_set", np.arange(mesh.node_count)) < 0
        vertices = mesh.excerpt.sites.vertices
        chosen = in_chunks(lambda some: np.ptp(1 * solid[vertices(some)], axis=1) > 0, cells)
        for _ in range(rings):
            reached = np.zeros(len(solid), dtype=bool)
            reached[vertices(cells[chosen])] = True
            chosen = in_chunks(lambda some, at=reached: at[vertices(some)].any(axis=1), cells)
        return self.read(cells[chosen])


def open_design(folder: Path) -> DesignFile:
    path = folder / "design.npz"
    if not path.exists():
        started = (folder / "run.json").exists()
        mend = "finish it with `fxto run --resume`" if started else "give the folder of a run"
        raise InputError(f"{folder}: holds no finished design; {mend}")
    return DesignFile(path, read_mesh(path))


def read_design(folder: Path) -> StoredDesign:
    """All of it."""
    file = open_design(folder)
    return file.read(np.arange(file.mesh.cell_count))


def write_design(path: Path, share: StoredDesign, volume: float, ownership: Ownership) -> None:
    """`share` has its nodal values at the owned nodes alone. Collective."""
    mesh, comm = share.mesh, ownership.comm
    nodes, cells = even_share(mesh.node_count, comm), even_share(mesh.cell_count, comm)
    rows = {
        name: Rows((mesh.node_count,), dtype, [ownership.fetch(getattr(share, name), nodes)])
        for name, dtype in _NODAL.items()
    }
    if mesh.excerpt is None:
        fixed = share.fixed[cells]
    else:  # on a lattice, a cell's lowest vertex can stand for it
        sites, at_nodes = mesh.excerpt.sites, np.zeros(len(mesh.points), dtype=bool)
        at_nodes[mesh.cells[share.fixed, 0]] = True
        lowest = sites.nodes.numbers(sites.cells.members(cells))
        fixed = ownership.fetch(at_nodes[ownership.mine], lowest)
        points, vertices = map(sites.points, chunks(nodes)), map(sites.vertices, chunks(cells))
        rows["points"] = Rows((mesh.node_count, mesh.dim), np.float64, points)
        rows["cells"] = Rows((mesh.cell_count, 2**mesh.dim), np.int64, vertices)
    rows["fixed"] = Rows((mesh.cell_count,), np.bool_, [fixed])
    write_rows(comm, path, {"format": FORMAT, "volume": volume, **mesh_arrays(mesh)}, rows)
