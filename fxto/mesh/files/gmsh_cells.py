"""From the contents of a .msh file to a mesh, with its physical groups."""

from collections import defaultdict
from collections.abc import Sequence, Set

import numpy as np

from fxto.formats.meshes.listing import FACET, SOLIDS, VERTEX_COUNT, VERTICES, rows_of
from fxto.formats.meshes.msh import Block, Contents
from fxto.formats.refusals import damaged, place, surface_only
from fxto.mesh.files.cells import Body, choose_cell_type, make_body
from fxto.mesh.files.midside import read_arcs
from fxto.mesh.mesh import FileNotes, Mesh
from fxto.runtime.remarks import remark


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
    arcs = read_arcs(cell_type, body, (it.nodes for it in blocks), contents.tags, contents.points)
    _remark_on_the_rest(contents, cell_type, body)

    members = defaultdict(list)
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for block, numbers in zip(blocks, np.split(body.number, ends[:-1]), strict=True):
        for name in _names(contents, block, dim):
            members[name].append(numbers)
    facet_groups = _groups(contents, facet_type, dim - 1)
    point_groups, warnings = _point_groups(contents, dim, members.keys() | facet_groups.keys())
    return Mesh(
        cell_type,
        body.points,
        body.cells,
        {name: np.unique(np.concatenate(parts)) for name, parts in members.items()},
        {name: body.facets(_vertices(group)) for name, group in facet_groups.items()},
        point_groups,
        {n: body.facets(face[:, VERTICES[facet_type]]) for n, face in enumerate(faces, start=1)},
        notes=FileNotes(on_groups=warnings),
        arcs=arcs,
    )


def _remark_on_the_rest(contents: Contents, cell_type: str, body: Body) -> None:
    """Warn of surfaces that lie on no cell, and of such curves if they are in a group."""
    for kinds, noun in ((("triangle", "quadrilateral"), "surface"), (("line",), "line")):
        blocks = [
            block
            for block in contents.blocks
            if block.cell_type in kinds and cell_type not in kinds
            if block.groups or noun == "surface"
        ]
        tags = [block.nodes[:, : VERTEX_COUNT[block.cell_type]].ravel() for block in blocks]
        off = np.setdiff1d(np.concatenate([body.tags[:0], *tags]), body.tags)
        if len(off := np.intersect1d(off, contents.tags)):
            where = place(contents.points[rows_of(off[:1], contents.tags)[0]])
            remark(
                f"mesh.file: {noun} elements such as the one at {where} lie on no cell, and are "
                "left out; if they bound a body, put that in a physical group too"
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


def _point_groups(
    contents: Contents, dim: int, taken: Set[str]
) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
    """Give each group of points, in 3D also the vertices of curves, and warnings by name.

    gmsh numbers the groups of each dimension on their own, so a name may be `taken` already.
    """
    groups: dict[str, np.ndarray] = {}
    warnings: dict[str, tuple[str, ...]] = {}
    for its_dim, (kind, noun) in enumerate([("point", "points"), ("line", "curves")][: dim - 1]):
        for name, blocks in _groups(contents, kind, its_dim).items():
            tags = np.concatenate([block.nodes[:, : VERTEX_COUNT[kind]] for block in blocks])
            rows = rows_of(np.intersect1d(tags, contents.tags), contents.tags)
            if not np.isfinite(contents.points[rows]).all():
                raise damaged("a coordinate is not a finite number")
            if name in taken or name in groups:
                text = f"does not hold the {noun} of that name, which are '{name}.{noun}'"
                warnings[name] = (*warnings.get(name, ()), text)
                name = f"{name}.{noun}"
            groups[name] = contents.points[rows, :dim]
    return groups, warnings
