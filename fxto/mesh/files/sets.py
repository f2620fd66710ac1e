"""From the elements and sets of another program's file to a mesh with groups."""

from collections import defaultdict
from collections.abc import Set

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.listing import FACET, VERTICES, Elements, Listing, rows_of
from fxto.formats.refusals import place
from fxto.mesh.files.cells import Body, choose_cell_type, make_body
from fxto.mesh.files.midside import read_arcs
from fxto.mesh.files.node_sets import with_node_sets
from fxto.mesh.files.ties import tied
from fxto.mesh.mesh import FileNotes, Mesh
from fxto.runtime.remarks import remark


def to_mesh(listing: Listing) -> Mesh:
    """Make the mesh. Sets of cells and facets become such groups, and others sets of nodes."""
    blocks = [block for block in listing.blocks if len(block.vertices)]
    cell_type = choose_cell_type({block.cell_type for block in blocks})
    listed, cell_sets = _joined(blocks, cell_type)
    body = make_body(cell_type, listed, listing.tags, listing.points)
    if listing.ties:
        return to_mesh(tied(listing, Mesh(cell_type, body.points, body.cells), body.tags))
    _check_the_rest(listing, blocks, cell_type, body)
    facets, facet_sets = _joined(blocks, FACET[cell_type])
    nodes = [
        np.hstack([block.vertices, block.midside])
        for block in blocks
        if block.cell_type == cell_type and block.midside is not None
    ]
    mesh = Mesh(
        cell_type,
        body.points,
        body.cells,
        {name: np.unique(body.number[rows]) for name, rows in cell_sets.items()},
        {name: body.facets(facets[rows]) for name, rows in facet_sets.items()},
        notes=FileNotes(
            _plane(listing.planes) if body.points.shape[1] == 2 else None,
            on_groups={name: (text,) for name, text in listing.on_sets.items()},
        ),
        arcs=read_arcs(cell_type, body, nodes, listing.tags, listing.points),
    )
    node_sets = defaultdict(list)
    for block in blocks:
        if block.cell_type in {"point", "line"} - {FACET[cell_type]}:
            for name, rows in block.sets.items():
                if len(rows) and name not in cell_sets:
                    node_sets[name].append(block.vertices[rows].ravel())
    for name, tags in listing.node_sets.items():
        node_sets[name].append(tags)
    parts = {name: np.unique(np.concatenate(tags)) for name, tags in node_sets.items()}
    return with_node_sets(mesh, body.tags, listing, parts)


def _joined(blocks: list[Elements], cell_type: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """All elements of a type, with their vertices in Basix's order, and the rows in each set."""
    order = VERTICES[cell_type]
    parts: list[np.ndarray] = [np.empty((0, len(order)), np.int64)]
    sets, count = defaultdict(list), 0
    for block in blocks:
        if block.cell_type == cell_type:
            parts.append(block.vertices[:, order].astype(np.int64))
            for name, rows in block.sets.items():
                if len(rows):
                    sets[name].append(rows + count)
            count += len(block.vertices)
    return np.concatenate(parts), {name: np.concatenate(rows) for name, rows in sets.items()}


def _check_the_rest(listing: Listing, blocks: list[Elements], cell_type: str, body: Body) -> None:
    """Refuse or warn of the shells and beams that the analysis would lack."""
    for block in blocks:
        if block.cell_type == cell_type:
            continue
        off = block.vertices[~np.isin(block.vertices, body.tags)]
        if len(off) and block.cell_type != "point":
            where = place(listing.points[rows_of(off[:1], listing.tags)[0]])
            if block.cell_type != "line":
                raise InputError(
                    f"has surface elements that lie on no volume cell, such as at {where}; "
                    "remove the shells, or export it again if it is truncated"
                )
            remark(
                f"mesh.file: line elements such as the one at {where} lie on no cell, and are left "
                "out; fxto analyses no beams"
            )
        elif block.stiffens:
            kind = "beams and rods" if block.cell_type == "line" else "shells"
            remark(
                f"mesh.file: the {kind} that lie on its cells only mark groups, so the structure "
                "lacks their stiffness; mesh them as cells"
            )


def _plane(planes: Set[str]) -> str | None:
    if len(planes) > 1:
        remark(
            "mesh.file: it mixes elements in plane stress and in plane strain. All are solved as "
            "material.plane says, by default in plane stress"
        )
    return min(planes) if len(planes) == 1 else None
