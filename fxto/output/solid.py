"""The cut solid as simplices, with displacement, stress and anisotropy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.marching import Fragments, clip, crossing, positions
from fxto.geometry.surface import merge_corners
from fxto.mesh.distance import distance_to
from fxto.mesh.grid import Grid
from fxto.mesh.reference import shape_gradients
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
    cut, model = solution.system.cut, solution.system.model
    subdomain, mesh, level_set = model.subdomain, model.domain.mesh, cut.level_set
    if isinstance(mesh, Grid):
        level_set = np.maximum(level_set, _envelope_level_set(mesh, subdomain))
    outer = np.isin(subdomain.cell_row, mesh.boundary.cell)
    cells = np.unique(cut.cell[subdomain.owns[cut.cell]])
    for first in range(0, max(len(cells), 1), _CELLS):
        some = cells[first : first + _CELLS]
        fragments = clip(subdomain.cells, subdomain.split, level_set, some, solid=True)
        yield _solid(solution, level_set, fragments, outer)


def swatches_of(solid: Solid) -> Swatches:
    corners = solid.points[solid.simplices[solid.shown]].astype(np.float32)
    places = corners if corners.shape[2] == 2 else corners.mean(axis=1, keepdims=True)
    fields = {name: values[solid.shown] for name, values in solid.cell_data.items()}
    for name, values in solid.point_data.items():
        if not name.startswith("displacement"):
            fields[name] = values[solid.simplices[solid.shown]].mean(axis=1)
    return Swatches(places, fields)


def joined(parts: Sequence[Swatches]) -> Swatches:
    fields = {name: np.concatenate([p.fields[name] for p in parts]) for name in parts[0].fields}
    return Swatches(np.concatenate([part.places for part in parts]), fields)


def field_name(field: str, cases: Sequence[str], case: str) -> str:
    """The first load case's fields have no suffix."""
    plain = "".join(c if c.isalnum() else "_" for c in case)
    return field if case == cases[0] else f"{field} {plain}"


def _solid(
    solution: Solution, level_set: np.ndarray, fragments: Fragments, outer: np.ndarray
) -> Solid:
    system, layout = solution.system, solution.layout
    subdomain, piece = system.model.subdomain, system.cut.piece_of(fragments)
    ends, dim = fragments.nodes(subdomain.cells), subdomain.dim
    edges, simplices = merge_corners(ends)
    along, unknowns = crossing(level_set, ends), system.space.of_piece
    vertices = subdomain.reference.vertices
    centres = in_chunks(lambda e, t: _between(vertices, e, t).mean(axis=1), fragments.ends, along)

    entry, ratio = (
        layout.entry[fragments.cell],
        layout.stiffness[:, 0, 0] / layout.stiffness[:, 1, 1],
    )
    point_data, cell_data = {}, {"C1111/C2222": ratio[entry], "island": system.loose[piece] * 1}
    one = np.empty(len(edges), np.int64)  # for each point, a corner that lies there
    one[simplices.ravel()] = np.arange(simplices.size)
    pairs = unknowns[piece[one // (dim + 1), None], fragments.ends.reshape(-1, 2)[one]]
    for case, u in solution.displacement.items():
        moved = np.pad(_between(u, pairs, along.ravel()[one]), ((0, 0), (0, 3 - dim)))

        def stress(piece: np.ndarray, centres: np.ndarray, u: np.ndarray = u) -> np.ndarray:
            cell = system.cut.cell[piece]
            return _von_mises(subdomain, cell, centres, u[unknowns[piece]], layout[cell])

        cases = list(solution.displacement)
        point_data[field_name("displacement", cases, case)] = moved
        cell_data[field_name("von_mises", cases, case)] = in_chunks(stress, piece, centres)

    for case, values in solution.extremes.stress.items():
        name = field_name("mean_stress", list(solution.displacement), case)
        point_data[name] = _between(values[:, None], pairs, along.ravel()[one])[:, 0]
    for kind, mode in solution.extremes.modes.items():
        point_data[f"{kind}_mode"] = np.pad(
            _between(mode, pairs, along.ravel()[one]), ((0, 0), (0, 3 - dim))
        )

    middles = subdomain.points[edges].mean(axis=1)  # between which no simplex is flat
    inverted = in_chunks(lambda s: np.linalg.det(np.diff(middles[s], axis=1)) < 0, simplices)
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    shown = np.ones(len(piece), dtype=bool)
    if dim == 3:
        shown = (np.diff(piece, prepend=-1) != 0) & (
            system.cut.partial[piece] | outer[fragments.cell]
        )
    points = positions(subdomain.points, level_set, edges)
    return Solid(points, simplices, point_data, cell_data, shown)


def _between(values: np.ndarray, ends: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Rows of `values`, interpolated between the pairs `ends` (..., 2)."""
    inner = values[ends[..., 0]]
    return inner + along[..., None] * (values[ends[..., 1]] - inner)


def _envelope_level_set(grid: Grid, subdomain: Subdomain) -> np.ndarray:
    """The signed distance from the envelope. Its zero rounds sharp edges off, within one cell."""
    envelope = grid.envelope
    triangles = envelope.points[envelope.triangles[envelope.outer]]
    distance = distance_to(triangles, subdomain.points, BAND * subdomain.node_size)
    return np.where(grid.inside[subdomain.node_row], -distance, distance)


def _von_mises(
    subdomain: Subdomain, cell: np.ndarray, points: np.ndarray, u: np.ndarray, stiffness: np.ndarray
) -> np.ndarray:
    """At one reference point in each cell, from its vertex displacements and its tensor."""
    slopes = shape_gradients(subdomain.reference, points)
    jacobian = subdomain.points[subdomain.cells[cell]].swapaxes(1, 2) @ slopes
    gradient = u.swapaxes(1, 2) @ slopes @ np.linalg.inv(jacobian)
    i, j = np.array(VOIGT_PAIRS[subdomain.dim]).T
    strain = (gradient[:, i, j] + gradient[:, j, i]) * np.where(i == j, 0.5, 1.0)
    stress = np.einsum("sab,sb->sa", stiffness, strain)
    square = 1.5 * stress**2 @ np.where(i == j, 1, 2) - 0.5 * stress[:, i == j].sum(axis=1) ** 2
    return np.sqrt(np.maximum(square, 0))
