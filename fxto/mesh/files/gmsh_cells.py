"""From the contents of a .msh file to a checked mesh in Basix's conventions."""

from collections import defaultdict

import numpy as np

from fxto.errors import InputError
from fxto.mesh.files.gmsh_format import Block, Contents, damaged
from fxto.mesh.mesh import Mesh
from fxto.problem import limits

_SOLIDS = {"tetrahedron", "hexahedron", "prism", "pyramid"}
_PLANE = {"triangle", "quadrilateral"}
_FACET = {
    "triangle": "line",
    "quadrilateral": "line",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}
# Where each of Basix's vertices stands among gmsh's nodes.
_VERTICES = {
    "line": [0, 1],
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
_FLAT = 1e-12  # a Jacobian below this, relative to the cell's extent, is zero


def to_mesh(contents: Contents) -> Mesh:
    """Keep the cells of the highest dimension, their vertices, and the groups of both."""
    shape = _cell_shape(contents)
    dim = 3 if shape in _SOLIDS else 2
    blocks = [block for block in contents.blocks if block.shape == shape]
    listed = _vertices(blocks)
    kept, number = _distinct(listed)
    if len(kept) > limits.MAX_CELLS:
        raise InputError(
            f"has {len(kept):,} cells, above the limit of {limits.MAX_CELLS:,}; use a coarser mesh"
        )
    tags, cells = np.unique(listed[kept].ravel(), return_inverse=True)
    cells = cells.reshape(len(kept), -1)
    points = _coordinates(contents, tags, dim)
    counts = [len(block.nodes) for block in blocks]
    if dim == 2:
        entities = np.repeat([block.entity for block in blocks], counts)[kept]
        _turn_clockwise_surfaces(points, cells, entities)
    _check_jacobians(points, cells)

    members = defaultdict(list)
    for block, numbers in zip(blocks, np.split(number, np.cumsum(counts)[:-1]), strict=True):
        for name in _names(contents, block, dim):
            members[name].append(numbers)
    cell_groups = {name: np.unique(np.concatenate(parts)) for name, parts in members.items()}
    return Mesh(shape, points, cells, cell_groups, _facet_groups(contents, shape, dim, tags))


def _cell_shape(contents: Contents) -> str:
    present = {block.shape for block in contents.blocks}
    shapes = sorted(present & _SOLIDS or present & _PLANE)
    if not shapes:
        raise InputError(
            "has no 2D or 3D cells; mesh the body, and put it in a Physical Surface or "
            "Physical Volume, since gmsh saves only the groups once there are any"
        )
    if contents.has_volumes and not present & _SOLIDS:
        raise _surface_only()
    if len(shapes) > 1:
        raise InputError(f"mixes cell types ({', '.join(shapes)}); mesh it with one type only")
    if shapes[0] not in _FACET:
        raise InputError(f"has {shapes[0]} cells; mesh it with tetrahedra or hexahedra")
    return shapes[0]


def _surface_only() -> InputError:
    return InputError(
        "holds only a surface in 3D, with no volume cells; mesh the volume (gmsh -3) and put it "
        "in a Physical Volume, or draw a 2D part in the plane z = 0"
    )


def _vertices(blocks: list[Block]) -> np.ndarray:
    return np.concatenate([block.nodes[:, _VERTICES[block.shape]] for block in blocks])


def _names(contents: Contents, block: Block, dim: int) -> list[str]:
    return [contents.names.get((dim, tag)) or str(tag) for tag in block.groups]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each set of nodes, in order; and each row's place among those.

    Version 2.2 lists an element once for every group that it is in.
    """
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    new = np.ones(len(rows), bool)
    new[1:] = (np.diff(keys[order], axis=0) != 0).any(axis=1)
    first = np.empty(len(rows), np.int64)
    first[order] = order[new][np.cumsum(new) - 1]
    return np.unique(first, return_inverse=True)


def _coordinates(contents: Contents, tags: np.ndarray, dim: int) -> np.ndarray:
    known, rows = np.unique(contents.tags, return_index=True)
    if len(known) < len(contents.tags):
        raise damaged("two nodes have the same number")
    missing = tags[~np.isin(tags, known)]
    if len(missing):
        raise damaged(f"a cell uses node {missing[0]}, which is not listed")
    points = contents.points[rows[np.searchsorted(known, tags)]]
    if not (np.abs(points) < 1e100).all():
        raise damaged("a coordinate is not a finite number")
    if dim == 2 and np.abs(points[:, 2]).max() > 1e-7 * np.ptp(points, axis=0).max():
        raise _surface_only()
    return np.ascontiguousarray(points[:, :dim])


def _jacobians(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The Jacobian at each corner over the cell's extent to the power dim: (cells, corners)."""
    x, dim = points[cells], points.shape[1]
    if cells.shape[1] == dim + 1:
        values = [np.linalg.det(x[:, 1:] - x[:, :1])]
    else:  # in tensor order, the bits of a vertex's number are its reference coordinates
        bits = 1 << np.arange(dim)
        values = [np.linalg.det(x[:, v | bits] - x[:, v & ~bits]) for v in range(2**dim)]
    scale = np.ptp(x, axis=1).max(axis=1) ** dim
    return np.stack(values, axis=1) / np.where(scale > 0, scale, 1.0)[:, None]


def _turn_clockwise_surfaces(points: np.ndarray, cells: np.ndarray, entities: np.ndarray) -> None:
    """Mirror, in place, the cells of each surface that was drawn clockwise."""
    _, surface = np.unique(entities, return_inverse=True)
    votes = np.bincount(surface, np.sign(_jacobians(points, cells).sum(axis=1)))
    turn = votes[surface] < 0
    cells[turn, 1:3] = cells[turn][:, [2, 1]]


def _check_jacobians(points: np.ndarray, cells: np.ndarray) -> None:
    least = _jacobians(points, cells).min(axis=1)
    for fault, bad in (("inverted", least < -_FLAT), ("degenerate", least <= _FLAT)):
        if bad.any():
            where = ", ".join(f"{x:.6g}" for x in points[cells[bad.argmax()]].mean(axis=0))
            raise InputError(
                f"has {fault} cells ({bad.sum():,} of {len(cells):,}, the first at ({where})); "
                "mesh it again, with smaller cells there"
            )


def _facet_groups(
    contents: Contents, shape: str, dim: int, tags: np.ndarray
) -> dict[str, np.ndarray]:
    members = defaultdict(list)
    for block in contents.blocks:
        if block.shape == _FACET[shape]:
            for name in _names(contents, block, dim - 1):
                members[name].append(block)
    groups = {}
    for name, blocks in sorted(members.items()):
        facets = _vertices(blocks)
        facets = facets[_distinct(facets)[0]]
        # A group may reach onto a body whose cells were not saved.
        groups[name] = np.searchsorted(tags, facets[np.isin(facets, tags).all(axis=1)])
    return groups
