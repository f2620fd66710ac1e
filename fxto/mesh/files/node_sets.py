"""Turn a file's sets of nodes into groups of boundary facets and of points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fxto.formats.meshes.listing import NO_NODE, Listing, rows_of
from fxto.formats.refusals import damaged, place
from fxto.mesh.mesh import Mesh


@dataclass(frozen=True)
class _Nodes:
    """How the nodes of a file lie in its mesh. They go by their rows in the listing."""

    vertices: np.ndarray  # (the mesh's nodes,): the row of each
    is_vertex: np.ndarray  # (rows,)
    facets: sparse.csr_array  # (rows, boundary facets): the facets that each is a vertex of
    cells: sparse.csr_array  # (rows, listed cells): the cells that each is a mid-side node of
    corners: np.ndarray  # (listed cells, vertices): rows


def with_node_sets(
    mesh: Mesh, tags: np.ndarray, listing: Listing, sets: dict[str, np.ndarray]
) -> Mesh:
    """Add a group for each set: the boundary facets within it, and its other nodes as points.

    `tags` holds the file's number of each of the mesh's nodes, and `sets` such numbers.
    """
    if not sets:
        return mesh
    nodes = _nodes(mesh, tags, listing)
    facet_groups, point_groups = dict(mesh.facet_groups), {}
    warnings = {name: list(texts) for name, texts in mesh.notes.on_groups.items()}
    ends = np.cumsum([len(members) for members in sets.values()])
    every = np.split(rows_of(np.concatenate(list(sets.values())), listing.tags), ends[:-1])
    for name, rows in zip(sets, every, strict=True):
        if not len(rows) or _repeats_a_group(mesh, name, nodes, rows):
            continue
        facets, points, lost = _split(mesh, nodes, rows)
        if name in mesh.facet_groups:
            if name not in listing.node_sets:  # lines or points that share a number with facets
                facets, points, lost = facets[:0], rows, lost[:0]
            other = f"{name}.nodes"
            while other in sets or other in facet_groups:
                other += "_"
            text = f"is the file's surface; its node set of that name is '{other}'"
            warnings.setdefault(name, []).append(text)
            name = other
        if not np.isfinite(listing.points[rows]).all():
            raise damaged("a coordinate is not a finite number")
        if len(facets):
            facet_groups[name] = facets
        if len(points):
            point_groups[name] = listing.points[points, : mesh.dim]
        if len(lost):
            warnings.setdefault(name, []).append(
                f"is only the boundary within its set of nodes. Those inside the body or on no "
                f"cell are left out ({len(lost):,} of {len(rows):,}, such as at "
                f"{place(listing.points[lost[0], : mesh.dim])}); for a volume, give a set of cells"
            )
    notes = replace(mesh.notes, on_groups={name: tuple(texts) for name, texts in warnings.items()})
    return replace(mesh, facet_groups=facet_groups, point_groups=point_groups, notes=notes)


def _nodes(mesh: Mesh, tags: np.ndarray, listing: Listing) -> _Nodes:
    count, vertices = len(listing.tags), rows_of(tags, listing.tags)
    corners, cells = [mesh.cells[:0]], [sparse.csr_array((count, 0))]
    for block in listing.blocks:
        if block.cell_type == mesh.cell_type and block.midside is not None and block.midside.size:
            exist = np.isin(block.midside, listing.tags)
            midside = np.full(exist.shape, NO_NODE)
            midside[exist] = rows_of(block.midside[exist], listing.tags)
            corners.append(rows_of(block.vertices, listing.tags))
            cells.append(_incidence(midside, count))
    return _Nodes(
        vertices,
        np.isin(listing.tags, tags),
        _incidence(vertices[mesh.boundary.nodes], count),
        sparse.hstack(cells, format="csr"),
        np.concatenate(corners),
    )


def _incidence(table: np.ndarray, count: int) -> sparse.csr_array:
    """Tell for each of `count` nodes which rows of a table have it."""
    listed = table != NO_NODE
    ends = table[listed], np.nonzero(listed)[0]
    return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, len(table)))


def _repeats_a_group(mesh: Mesh, name: str, nodes: _Nodes, rows: np.ndarray) -> bool:
    """Preprocessors give a set of cells or facets its nodes too, under the same name."""
    groups = [mesh.facet_groups[name]] if name in mesh.facet_groups else []
    groups += [mesh.cells[mesh.cell_groups[name]]] if name in mesh.cell_groups else []
    if not groups:
        return False
    own, each = np.unique(rows[nodes.is_vertex[rows]]), [nodes.vertices[g].ravel() for g in groups]
    return any(np.array_equal(own, np.unique(some)) for some in (*each, np.concatenate(each)))


def _split(mesh: Mesh, nodes: _Nodes, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Split a set into its facets, the rows that become points, and those that cannot."""
    at_rows, cells = nodes.facets[rows], nodes.cells[rows].tocoo()
    touched, counts = np.unique(at_rows.indices, return_counts=True)
    facets = mesh.boundary.nodes[touched[counts == mesh.boundary.nodes.shape[1]]]
    on_boundary, is_midside = np.diff(at_rows.indptr) > 0, np.isin(np.arange(len(rows)), cells.row)
    if not on_boundary.any():  # such as a reference node: whether it lies on the part is seen later
        return facets, rows, rows[:0]
    is_lost = ~on_boundary & (nodes.is_vertex[rows] | ~is_midside)
    if not len(facets) and not is_lost.any():  # a line or some points, with their mid-side nodes
        return facets, rows, rows[:0]
    # A mid-side node goes with the vertices of its cell, if the set has any of them.
    alone = is_midside & ~nodes.is_vertex[rows]
    alone[cells.row[np.isin(nodes.corners[cells.col], rows).any(axis=1)]] = False
    is_point = alone | (on_boundary & ~np.isin(rows, nodes.vertices[facets]))
    return facets, rows[is_point], rows[is_lost]
