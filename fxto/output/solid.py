"""The cut solid as simplices, with displacement, stress and anisotropy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.carving import Carving, carving_of
from fxto.cutfem.marching import Fragments, clip, crossing, positions
from fxto.cutfem.samples import Points
from fxto.geometry.surface import merge_corners
from fxto.mesh.distance import distance_to, in_3d
from fxto.mesh.grid import Grid
from fxto.mesh.reference import shape_gradients, shape_values
from fxto.mesh.subdomain import BAND, Subdomain
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.runtime.chunks import in_chunks
from fxto.verify.fields import Solution

_CELLS = 30_000  # that make one share of the solid


@dataclass(frozen=True)
class Solid:
    """A part, or a share of one."""

    points: np.ndarray  # (points, dim)
    simplices: np.ndarray  # (simplices, dim + 1), positively oriented
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    shown: np.ndarray  # (simplices,) bool: enough of them to colour a picture


@dataclass(frozen=True)
class Swatches:
    """The fields where they can be seen: on each triangle in 2D, and in 3D near the surface."""

    places: np.ndarray  # the corners (n, 3, 2) of triangles, or points (n, 1, 3)
    fields: dict[str, np.ndarray]


def solid_shares(solution: Solution) -> Iterator[Solid]:
    """This rank's solid. The fields of a second or later load case carry that case's name."""
    subdomain, mesh = solution.shape.subdomain, solution.shape.model.domain.mesh
    carved = carving_of(subdomain, solution.shape.solid)
    cut, level_set = carved.cut, carved.cut.level_set
    if isinstance(mesh, Grid):
        level_set = np.maximum(level_set, _envelope_level_set(mesh, carved))
    outer = np.isin(subdomain.cell_row, mesh.boundary.cell)
    cells = np.unique(cut.cell[subdomain.owns[carved.parent[cut.cell]]])
    for first in range(0, max(len(cells), 1), _CELLS):
        fragments = clip(cut.cells, cut.split, level_set, cells[first : first + _CELLS], solid=True)
        yield _solid(solution, carved, level_set, fragments, outer)


def swatches_of(solid: Solid) -> Swatches:
    corners = solid.points[solid.simplices[solid.shown]].astype(np.float32)
    places = corners if corners.shape[2] == 2 else corners.mean(axis=1, keepdims=True)
    fields = {name: values[solid.shown] for name, values in solid.cell_data.items()}
    for name, values in solid.point_data.items():
        own = values[solid.simplices[solid.shown]].astype(np.float32)
        # A stress is highest at the surface, and that is where it is seen.
        fields[name] = own.max(axis=1) if name.startswith("mean_stress") else own.mean(axis=1)
    return Swatches(places, fields)


def joined(parts: Sequence[Swatches]) -> Swatches:
    fields = {name: np.concatenate([p.fields[name] for p in parts]) for name in parts[0].fields}
    return Swatches(np.concatenate([part.places for part in parts]), fields)


def field_name(field: str, cases: Sequence[str], case: str) -> str:
    """The first load case's fields have no suffix."""
    plain = "".join(c if c.isalnum() else "_" for c in case)
    return field if case == cases[0] else f"{field} {plain}"


def _solid(
    solution: Solution,
    carved: Carving,
    level_set: np.ndarray,
    fragments: Fragments,
    outer: np.ndarray,
) -> Solid:
    system, layout, cases = solution.shape.system, solution.layout, list(solution.displacement)
    subdomain, part = system.model.subdomain, carved.cut.piece_of(fragments)
    piece, cell, dim = carved.piece[part], carved.parent[fragments.cell], subdomain.dim
    ends = fragments.nodes(carved.cut.cells)
    edges, simplices = merge_corners(ends)
    along, nodes = (
        crossing(level_set, ends),
        carved.node[fragments.cell[:, None, None], fragments.ends],
    )
    local = _between(carved.local, nodes, along)
    one = np.empty(len(edges), np.int64)  # for each point, a corner that lies there
    one[simplices.ravel()] = np.arange(simplices.size)
    corners = Points(piece[one // (dim + 1)], local.reshape(-1, dim)[one])

    def vectors(field: np.ndarray) -> np.ndarray:
        return in_3d(corners.values(system.space, field))

    ratio = layout.stiffness[:, 0, 0] / layout.stiffness[:, 1, 1]
    point_data = {}
    cell_data = {"C1111/C2222": ratio[layout.entry[cell]], "island": system.loose[piece] * 1}
    # On sub-cells, one stress serves all the simplices of a piece.
    starts = np.diff(part, prepend=-1) != 0
    own = starts | (solution.shape.smooth is None)
    first, run = np.flatnonzero(own), np.cumsum(own) - 1
    centres = np.add.reduceat(local.mean(axis=1), first) / np.bincount(run)[:, None]
    for case, u in solution.displacement.items():

        def stress(piece: np.ndarray, centres: np.ndarray, case: str = case) -> np.ndarray:
            cell, u = system.cut.cell[piece], solution.displacement[case]
            strain = _strain(subdomain, cell, centres, u[system.space.of_piece[piece]])
            strain -= solution.swelling[case][cell] if solution.swelling else 0
            return _von_mises(np.einsum("sab,sb->sa", layout[cell], strain), dim)

        point_data[field_name("displacement", cases, case)] = vectors(u)
        stresses = in_chunks(stress, piece[first], centres)
        cell_data[field_name("von_mises", cases, case)] = stresses[run]
    pairs = corners.piece[:, None] * len(carved.local) + nodes.reshape(-1, 2)[one]
    for case, values in solution.extremes.stress.items():
        found = _between(values.reshape(-1, 1), pairs, along.ravel()[one])
        point_data[field_name("mean_stress", cases, case)] = found[:, 0]
    if (shares := solution.extremes.failure) is not None:
        around = shares[subdomain.cells[system.cut.cell[corners.piece]]]
        point_data["failure_share"] = np.sum(
            shape_values(subdomain.reference, corners.local) * around, axis=1
        )
    point_data |= {f"{kind}_mode": vectors(it) for kind, it in solution.extremes.modes.items()}

    middles = carved.points[edges].mean(axis=1)  # between which no simplex is flat
    inverted = in_chunks(lambda s: np.linalg.det(np.diff(middles[s], axis=1)) < 0, simplices)
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    shown = starts & (carved.cut.partial[part] | outer[cell]) | (dim == 2)
    points = positions(carved.points, level_set, edges)
    return Solid(points, simplices, point_data, cell_data, shown)


def _between(values: np.ndarray, ends: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Rows of `values`, interpolated between the pairs `ends` (..., 2)."""
    inner = values[ends[..., 0]]
    return inner + along[..., None] * (values[ends[..., 1]] - inner)


def _envelope_level_set(grid: Grid, carved: Carving) -> np.ndarray:
    """The signed distance from the envelope. Its zero rounds sharp edges off, within one cell."""
    envelope, limit = grid.envelope, np.full(len(carved.points), BAND * grid.typical_size)
    assert carved.cut.trim
    triangles = envelope.points[envelope.triangles[envelope.outer]]
    distance = distance_to(triangles, carved.points, limit)
    return np.where(carved.cut.trim.inside, -distance, distance)


def _strain(
    subdomain: Subdomain, cell: np.ndarray, points: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """At one reference point in each cell, from its vertex displacements."""
    slopes = shape_gradients(subdomain.reference, points)
    jacobian = subdomain.points[subdomain.cells[cell]].swapaxes(1, 2) @ slopes
    gradient = u.swapaxes(1, 2) @ slopes @ np.linalg.inv(jacobian)
    i, j = np.array(VOIGT_PAIRS[subdomain.dim]).T
    return (gradient[:, i, j] + gradient[:, j, i]) * np.where(i == j, 0.5, 1.0)


def _von_mises(stress: np.ndarray, dim: int) -> np.ndarray:
    i, j = np.array(VOIGT_PAIRS[dim]).T
    square = 1.5 * stress**2 @ np.where(i == j, 1, 2) - 0.5 * stress[:, i == j].sum(axis=1) ** 2
    return np.sqrt(np.maximum(square, 0))
