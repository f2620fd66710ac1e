"""The cut solid as simplices, with displacement, stress and anisotropy, for ParaView."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.geometry.cut import cut_mesh
from fxto.geometry.marching import Fragments, clip, crossing, positions
from fxto.mesh.distance import distance_to
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import shape_gradients
from fxto.mesh.subdomain import BAND
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.output.surface import merge_corners
from fxto.runtime.files import atomic
from fxto.verify.fields import Solution

_CHUNK = 20_000


@dataclass(frozen=True)
class Solid:
    points: np.ndarray  # (points, dim)
    simplices: np.ndarray  # (simplices, dim + 1), positively oriented
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]


def make_solid(mesh: Mesh, level_set: np.ndarray, solution: Solution) -> Solid:
    """With several load cases, the fields of the second and later carry the case's name."""
    cut = cut_mesh(mesh, level_set)
    if isinstance(mesh, Grid):
        level_set = np.maximum(level_set, _envelope_level_set(mesh))
    solid = clip(mesh.cells, mesh.split, level_set, np.unique(cut.cell), solid=True)
    piece = cut.piece_of(solid)
    edges, simplices = merge_corners(solid.nodes(mesh.cells))
    entry, ratio = solution.entry[piece], solution.stiffness[:, 0, 0] / solution.stiffness[:, 1, 1]
    point_data, cell_data = {}, {"C1111/C2222": ratio[entry], "island": solution.loose[piece] * 1}
    fields = []
    for number, (case, displacement) in enumerate(solution.displacement.items()):
        suffix = f" {''.join(c if c.isalnum() else '_' for c in case)}" if number else ""
        moved = point_data[f"displacement{suffix}"] = np.zeros((len(edges), 3))
        stress = cell_data[f"von_mises{suffix}"] = np.zeros(len(piece))
        fields.append((displacement, moved, stress))

    vertices = mesh.reference.vertices
    for first in range(0, len(piece), _CHUNK):
        rows = slice(first, first + _CHUNK)
        some = solid[rows]
        ends = some.nodes(mesh.cells)
        along = crossing(level_set, ends)
        centres = _at_corners(some, along, np.broadcast_to(vertices, (len(ends), *vertices.shape)))
        for displacement, moved, stress in fields:
            u, tensors = displacement[piece[rows]], solution.stiffness[entry[rows]]
            moved[simplices[rows], : mesh.dim] = _at_corners(some, along, u)
            stress[rows] = _von_mises(mesh, some.cell, centres.mean(axis=1), u, tensors)
        inverted = first + np.flatnonzero(
            np.linalg.det(np.diff(mesh.points[ends].mean(axis=2), axis=1)) < 0
        )
        simplices[inverted, :2] = simplices[inverted, 1::-1]
    return Solid(positions(mesh.points, level_set, edges), simplices, point_data, cell_data)


def _at_corners(simplices: Fragments, along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From values (simplices, vertices of the cell, dim), linear along the edges."""
    rows, ends = np.arange(len(along))[:, None], simplices.ends
    inner, outer = values[rows, ends[..., 0]], values[rows, ends[..., 1]]
    return inner + along[..., None] * (outer - inner)


def write_vtu(path: Path, solid: Solid) -> None:
    import pyvista

    dim = solid.points.shape[1]
    kind = pyvista.CellType.TRIANGLE if dim == 2 else pyvista.CellType.TETRA
    grid = pyvista.UnstructuredGrid(
        {kind: solid.simplices}, np.pad(solid.points, ((0, 0), (0, 3 - dim)))
    )
    grid.point_data.update(solid.point_data)
    grid.cell_data.update(solid.cell_data)
    with atomic(path) as scratch:
        grid.save(scratch)


def _envelope_level_set(grid: Grid) -> np.ndarray:
    """The signed distance from the envelope. Its zero rounds sharp edges off, within one cell."""
    envelope = grid.envelope
    triangles = envelope.points[envelope.triangles[envelope.outer]]
    distance = distance_to(triangles, grid.points, BAND * grid.node_size)
    return np.where(grid.inside, -distance, distance)


def _von_mises(
    mesh: Mesh, cell: np.ndarray, points: np.ndarray, u: np.ndarray, stiffness: np.ndarray
) -> np.ndarray:
    """At one reference point in each cell, from its vertex displacements and its tensor."""
    slopes = shape_gradients(mesh.reference, points)
    jacobian = mesh.points[mesh.cells[cell]].swapaxes(1, 2) @ slopes
    gradient = u.swapaxes(1, 2) @ slopes @ np.linalg.inv(jacobian)
    i, j = np.array(VOIGT_PAIRS[mesh.dim]).T
    strain = (gradient[:, i, j] + gradient[:, j, i]) * np.where(i == j, 0.5, 1.0)
    stress = np.einsum("sab,sb->sa", stiffness, strain)
    square = 1.5 * stress**2 @ np.where(i == j, 1, 2) - 0.5 * stress[:, i == j].sum(axis=1) ** 2
    return np.sqrt(np.maximum(square, 0))
