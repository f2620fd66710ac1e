"""Flaws of a mesh that make it another structure than its picture shows."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.mesh.grid import Grid
from fxto.mesh.lattice import miswound_nodes
from fxto.mesh.locate import locate
from fxto.mesh.mesh import Mesh

_PROBE = 0.02  # in depths of its cell: how far outside a boundary facet no other cell should be
_MOST_PROBES = 20_000  # on a larger boundary, facets are tried at even intervals


def mesh_flaws(mesh: Mesh) -> list[str]:
    """Warn of cracks, of blocks that hang together by nodes or edges alone, and of overlaps."""
    if isinstance(mesh, Grid):
        return _overlaps(mesh)
    warnings = []
    if len(cracks := _cracks(mesh)):
        warnings.append(
            f"the mesh has a crack near {place(cracks[0])}: bodies touch or overlap there without "
            "sharing nodes, so no force passes. To join them, add `Coherence;` to a gmsh script, "
            "or merge the nodes"
        )
    if len(nodes := hinges(mesh, solid_blocks(mesh))):
        warnings.append(
            f"the mesh has a hinge at {place(mesh.points[nodes[0, 0]])}: bodies share only nodes "
            "or edges there, so the stiffness depends on the cell size. Let them share a face"
        )
    return warnings


def place(point: np.ndarray) -> str:
    """Coordinates for a message."""
    return f"({', '.join(f'{x + 0:.6g}' for x in point)})"


def solid_blocks(mesh: Mesh) -> np.ndarray:
    """(cells,): the block of each cell. Cells that share a facet cannot move apart."""
    cell, side = np.nonzero(mesh.joined)
    bridges = mesh.excerpt.bridges() if mesh.excerpt else cell[:0]
    ends = np.append(cell, bridges), np.append(mesh.neighbours[cell, side], bridges + 1)
    links = (np.ones(len(ends[0]), dtype=bool), ends)
    return connected_components(sparse.coo_array(links, shape=(len(mesh.cells),) * 2))[1]


def hinges(mesh: Mesh, block: np.ndarray) -> np.ndarray:
    """(hinges, 3): a node, and two blocks that share it."""
    count = block.max() + 1
    if count == 1 or mesh.trim is not None:  # a grid's blocks share only nodes outside the part
        return np.zeros((0, 3), dtype=np.int64)
    node, owner = np.divmod(np.unique(mesh.cells * count + block[:, None]), count)
    again = np.flatnonzero(np.diff(node) == 0)
    return np.column_stack([node[again], owner[again], owner[again + 1]])


def _overlaps(grid: Grid) -> list[str]:
    """Warn if the CAD surface cuts itself around any node of the grid."""
    envelope, lattice, sites = grid.envelope, grid.lattice, grid.excerpt.sites
    points = (envelope.points - lattice.origin) / lattice.spacing
    wrong = miswound_nodes(points[envelope.triangles[envelope.outer]], lattice.counts)
    if not len(wrong):
        return []
    where = lattice.origin + lattice.spacing * np.array(np.unravel_index(wrong[0], sites.shape))
    return [
        f"mesh.file: the part's surface passes through itself near {place(where)}, so the solid "
        "there is misread and no result holds. Unite what overlaps, and export it again"
    ]


def _cracks(mesh: Mesh) -> np.ndarray:
    """The midpoints of boundary facets that have a cell right in front of them."""
    boundary = mesh.boundary
    tried = slice(None, None, 1 + len(boundary.cell) // _MOST_PROBES)
    depth = mesh.volumes[boundary.cell[tried]] / boundary.area[tried]
    probes = boundary.midpoint[tried] + _PROBE * depth[:, None] * boundary.normal[tried]
    found = locate(mesh, probes)
    # A warped facet's own cell may reach past its midpoint.
    own = (found.nodes[:, :, None] == mesh.cells[boundary.cell[tried], None]).any(2).all(1)
    return boundary.midpoint[tried][(found.barycentric.min(axis=1) > -1e-9) & ~own]
