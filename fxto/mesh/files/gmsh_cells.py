"""From the contents of a .msh file to a mesh, with its physical groups."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fxto.formats.meshes.listing import FACET, SOLIDS, VERTICES, rows_of
from fxto.formats.meshes.msh import Block, Contents
from fxto.formats.refusals import surface_only
from fxto.mesh.files.cells import choose_cell_type, make_body
from fxto.mesh.mesh import Mesh


def to_mesh(contents: Contents, faces: Sequence[np.ndarray] = ()) -> Mesh:
    """Keep the cells of the highest dimension, their vertices, and the groups of both.

    `faces` holds the elements on each CAD face in turn, as (elements, nodes) node tags.
    """
    present = {block.cell_type for block in contents.blocks}
    if contents.has_volumes and present & FACET.keys() and not present & SOLIDS:
        raise surface_only()
    cell_type = choose_cell_type(present)
    blocks = [block for block in contents.blocks if block.cell_type == cell_type]
    body = make_body(cell_type, _vertices(blocks), contents.tags, contents.points)
    dim, facet_type = body.points.shape[1], FACET[cell_type]

    members = defaultdict(list)
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for block, numbers in zip(blocks, np.split(body.number, ends[:-1]), strict=True):
        for name in _names(contents, block, dim):
            members[name].append(numbers)
    facet_groups = _groups(contents, facet_type, dim - 1)
    return Mesh(
        cell_type,
        body.points,
        body.cells,
        {name: np.unique(np.concatenate(parts)) for name, parts in members.items()},
        {name: body.facets(_vertices(group)) for name, group in facet_groups.items()},
        _point_groups(contents, dim),
        {n: body.facets(face[:, VERTICES[facet_type]]) for n, face in enumerate(faces, start=1)},
    )


def _vertices(blocks: list[Block]) -> np.ndarray:
    return np.concatenate([block.nodes[:, VERTICES[block.cell_type]] for block in blocks])


def _names(contents: Contents, block: Block, dim: int) -> list[str]:
    return [contents.names.get((dim, tag)) or str(tag) for tag in block.groups]


def _groups(contents: Contents, cell_type: str, dim: int) -> dict[str, list[Block]]:
    members = defaultdict(list)
    for block in contents.blocks:
        if block.cell_type == cell_type:
            for name in _names(contents, block, dim):
                members[name].append(block)
    return dict(sorted(members.items()))


def _point_groups(contents: Contents, dim: int) -> dict[str, np.ndarray]:
    groups = {}
    for name, blocks in _groups(contents, "point", 0).items():
        tags = np.intersect1d(np.concatenate([block.nodes for block in blocks]), contents.tags)
        groups[name] = contents.points[rows_of(tags, contents.tags), :dim]
    return groups
