"""From the elements and sets of another program's file to a mesh with groups."""

import logging
from collections import defaultdict
from dataclasses import replace

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.listing import FACET, VERTICES, Elements, Listing, rows_of
from fxto.formats.refusals import place
from fxto.mesh.files.cells import Body, choose_cell_type, make_body
from fxto.mesh.mesh import Mesh


def to_mesh(listing: Listing) -> Mesh:
    """Sets of cells and facets become groups of them, and other sets groups of facets or points."""
    blocks = [block for block in listing.blocks if len(block.vertices)]
    cell_type = choose_cell_type({block.cell_type for block in blocks})
    listed, cell_sets = _joined(blocks, cell_type)
    body = make_body(cell_type, listed, listing.tags, listing.points)
    _check_the_rest(listing, blocks, body)
    facets, facet_sets = _joined(blocks, FACET[cell_type])
    mesh = Mesh(
        cell_type,
        body.points,
        body.cells,
        {name: np.unique(body.number[rows]) for name, rows in cell_sets.items()},
        {name: body.facets(facets[rows]) for name, rows in facet_sets.items()},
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
    return _with_node_sets(mesh, body, listing, parts)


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


def _check_the_rest(listing: Listing, blocks: list[Elements], body: Body) -> None:
    """A shell or beam that stands off the cells would be left out of the analysis."""
    for block in blocks:
        off = block.vertices[~np.isin(block.vertices, body.tags)]
        if len(off) and block.cell_type != "point":
            where = place(listing.points[rows_of(off[:1], listing.tags)[0]])
            if block.cell_type != "line":
                raise InputError(
                    f"has surface elements that lie on no volume cell, such as at {where}; "
                    "remove the shells, or export it again if it is truncated"
                )
            logging.getLogger("fxto").warning(
                f"mesh.file: line elements such as the one at {where} lie on no cell, and are left "
                "out; fxto analyses no beams"
            )


def _with_node_sets(mesh: Mesh, body: Body, listing: Listing, sets: dict[str, np.ndarray]) -> Mesh:
    facet_groups, point_groups = dict(mesh.facet_groups), {}
    for name, tags in sets.items():
        points = listing.points[rows_of(tags, listing.tags), : mesh.dim]
        if name in facet_groups or not len(tags):
            continue
        inside = np.isin(body.tags, tags)
        cells = mesh.cell_groups.get(name)
        if cells is not None and inside[mesh.cells[cells]].all():
            continue  # Abaqus gives a set of cells its nodes too
        facets = mesh.boundary.nodes[inside[mesh.boundary.nodes].all(axis=1)]
        if len(facets):
            facet_groups[name] = facets
        else:
            point_groups[name] = points
    return replace(mesh, facet_groups=facet_groups, point_groups=point_groups)
