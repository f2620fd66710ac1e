"""A mesh with its cells halved along every edge. Its new nodes follow the curved faces."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fxto.mesh.ancestry import original_facets
from fxto.mesh.box import box_shell
from fxto.mesh.curving import curved_points
from fxto.mesh.grid import Grid, Lattice, immerse
from fxto.mesh.mesh import Mesh, Origin
from fxto.mesh.reference import reference

# Children by the parent's vertices between which their own lie. Tetrahedra follow Bey's rule.
_TRIANGLES = "0 01 02, 01 1 12, 02 12 2, 01 02 12"
_TETRAHEDRA = (
    "0 01 02 03, 01 1 12 13, 02 12 2 23, 03 13 23 3, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23"
)
_DIAGONALS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])  # orders that make 02-13 each one


@dataclass(frozen=True, kw_only=True)
class Refined(Mesh):
    """The children of a mesh from a file, in the order of their parents."""

    origin: Origin
    between: np.ndarray  # (nodes, 2): each lies midway on this edge of the last mesh's split

    @cached_property
    def boundary_groups(self) -> dict[str, np.ndarray]:
        return {name: self._on(f) for name, f in self.origin.mesh.boundary_groups.items()}

    @cached_property
    def boundary_faces(self) -> dict[int, np.ndarray]:
        return {face: self._on(f) for face, f in self.origin.mesh.boundary_faces.items()}

    @cached_property
    def _original_facets(self) -> np.ndarray:
        return original_facets(self)

    def _on(self, facets: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._original_facets, facets))


def refine(mesh: Mesh) -> Mesh:
    """Of a lattice it gives the shell."""
    level = mesh.origin.level + 1 if mesh.origin else 1
    origin = Origin(mesh.origin.mesh if mesh.origin else mesh.shell(), level)
    if mesh.excerpt is None:
        return _refined_cells(mesh, origin)
    sites = mesh.excerpt.sites
    if isinstance(mesh, Grid):
        lattice = Lattice(mesh.lattice.origin, mesh.lattice.spacing / 2, 2 * mesh.lattice.counts)
        finer: Mesh = immerse(mesh.envelope, lattice)
    else:
        finer = box_shell(mesh.bounds[1].tolist(), [2 * (nodes - 1) for nodes in sites.shape])
    return replace(finer.folded_at({a: 2 * p for a, p in sites.folds.items()}), origin=origin)


def _refined_cells(mesh: Mesh, origin: Origin) -> Refined:
    cells, members = mesh.cells, _children(mesh.cell_type)
    if mesh.cell_type == "tetrahedron":  # cut along the shortest diagonal
        x = mesh.points[cells[:, _DIAGONALS]]
        lengths = np.linalg.norm(x[:, :, 0] + x[:, :, 2] - x[:, :, 1] - x[:, :, 3], axis=2)
        shortest = np.round(lengths / mesh.cell_size[:, None], 6).argmin(axis=1)
        cells = np.take_along_axis(cells, _DIAGONALS[shortest], 1)
    kinds, kind = np.unique(members.reshape(-1, cells.shape[1]), axis=0, return_inverse=True)
    # A new node is known by the sum of its parents' random marks. The old ones come first.
    marks = np.random.default_rng(0).integers(2**59, size=len(mesh.points)) + 2**59
    marks.sort()
    keys, first, number = np.unique(marks[cells] @ kinds.T, return_index=True, return_inverse=True)
    cell, own = np.divmod(first, len(kinds))
    parents, used = cells[cell], kinds[own].astype(bool)
    points = np.einsum("nv,nvi->ni", used, mesh.points[parents]) / used.sum(axis=1, keepdims=True)

    rows, lowest = np.arange(len(cell)), np.where(used, parents, len(marks)).argmin(axis=1)
    vertices = np.arange(cells.shape[1])
    other = lowest ^ np.where(used, vertices, 0).max(axis=1) ^ used.argmax(axis=1)
    between = np.column_stack([parents[rows, lowest], parents[rows, other]])
    children = number.reshape(len(cells), -1)[:, kind.ravel()].reshape(-1, cells.shape[1])
    points = curved_points(
        mesh, points, children, lambda it: np.searchsorted(keys, marks[it].sum(1))
    )
    each = np.arange(len(members))
    groups = {n: (len(each) * c[:, None] + each).ravel() for n, c in mesh.cell_groups.items()}
    return Refined(
        mesh.cell_type,
        points,
        children,
        groups,
        point_groups=mesh.point_groups,
        origin=origin,
        between=between,
    )


@cache
def _children(cell_type: str) -> np.ndarray:
    """(children, vertices, the parent's vertices): 1 for those that a vertex is the mean of."""
    cell = reference(cell_type)
    if not cell.is_simplex:
        places = (cell.vertices[:, None] + cell.vertices) / 2
        return (np.abs(places[:, :, None] - cell.vertices) < 1).all(axis=3).astype(np.int64)
    table = [child.split() for child in (_TRIANGLES, _TETRAHEDRA)[cell.dim - 2].split(",")]
    digits = "0123"[: cell.dim + 1]
    return np.array([[[int(d in vertex) for d in digits] for vertex in child] for child in table])
