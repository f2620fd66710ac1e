"""Join the bodies that a deck ties together, by merging the nodes that coincide."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fxto.errors import InputError
from fxto.formats.meshes.listing import Listing, Tie, rows_of
from fxto.formats.refusals import place
from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh

# In shortest edges of the facets at a node:
_SAME_PLACE = 0.02  # nodes this close coincide
_WIDEST_GAP = 0.25  # and so do those this close, if the deck allows such a gap
_TOUCHING = 0.15  # a surface this close lies against the other, even if both are curved


def tied(listing: Listing, mesh: Mesh, tags: np.ndarray) -> Listing:
    """Give the listing with the tied nodes merged. `mesh` is its untied mesh, with these `tags`."""
    corners = mesh.points[mesh.boundary.nodes]
    first, second = np.triu_indices(corners.shape[1], 1)
    shortest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).min(axis=1)
    edge = np.full(len(tags), np.inf)  # of each node on the boundary
    np.minimum.at(edge, mesh.boundary.nodes, shortest[:, None])
    pairs = np.concatenate([_pairs(tie, mesh, tags, edge) for tie in listing.ties], axis=1)

    followers, leaders = rows_of(tags[pairs], listing.tags)
    links = sparse.coo_array(
        (np.ones(len(leaders)), (followers, leaders)), shape=(len(listing.tags),) * 2
    )
    label = connected_components(links, directed=False)[1]
    # Of the nodes that merge, one stays that follows no other, if there is one.
    order = np.argsort(np.isin(np.arange(len(label)), followers), kind="stable")
    kept = listing.tags[order[np.unique(label[order], return_index=True)[1]][label]]
    by_tag = np.argsort(listing.tags)

    def merged(nodes: np.ndarray) -> np.ndarray:
        return kept[by_tag[np.searchsorted(listing.tags, nodes, sorter=by_tag)]]

    return replace(
        listing,
        blocks=[replace(block, vertices=merged(block.vertices)) for block in listing.blocks],
        node_sets={name: merged(nodes) for name, nodes in listing.node_sets.items()},
        ties=[],
    )


def _pairs(tie: Tie, mesh: Mesh, tags: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Pair the nodes of a tie, as (2, pairs). Either surface may reach beyond the other."""
    ours, theirs = (np.flatnonzero(np.isin(tags, nodes)) for nodes in tie.nodes)
    if not len(ours) or not len(theirs):
        raise _refusal(tie, "one of its surfaces lies on no cell")
    distance, nearest = KDTree(mesh.points[theirs]).query(mesh.points[ours])
    size = np.minimum(edge[ours], edge[theirs[nearest]])
    size[np.isinf(size)] = 0  # inside the body, only a node that is shared already counts
    close = distance <= np.clip(tie.gap, _SAME_PLACE * size, _WIDEST_GAP * size)
    if not close.any():
        raise _refusal(tie, f"none of its nodes coincide, as near {place(mesh.points[ours[0]])}")
    pairs = np.stack([ours[close], theirs[nearest[close]]])

    partner, nodes = np.arange(len(tags)), mesh.boundary.nodes
    partner[pairs[0]] = pairs[1]
    facets = [np.flatnonzero(np.isin(nodes, side).all(axis=1)) for side in (ours, theirs)]
    keys = [list(map(frozenset, partner[nodes[some]].tolist())) for some in facets]
    shared = set(keys[0]) & set(keys[1])
    # What has no partner must stand clear of the other surface, or a crack would stay there.
    for this, side in enumerate((ours, theirs)):
        single = facets[this][np.array([key not in shared for key in keys[this]], bool)]
        loose = np.setdiff1d(side[np.isfinite(edge[side])], pairs[this])
        points = np.concatenate([mesh.points[loose], mesh.boundary.midpoint[single]])
        if len(points):
            size = np.concatenate([edge[loose], edge[nodes[single]].min(axis=1)])
            reach = np.clip(tie.gap, _TOUCHING * size, _WIDEST_GAP * size)
            touch = distance_to(mesh.simplices_of(facets[1 - this]), points, 2 * reach) < reach
            if touch.any():
                raise _refusal(tie, f"the two meshes do not match near {place(points[touch][0])}")
    return pairs


def _refusal(tie: Tie, cause: str) -> InputError:
    return InputError(
        f"has a {tie.name}, but {cause}. fxto ties only surfaces whose nodes and facets coincide; "
        "mesh both alike, or merge the bodies, so that they share their nodes"
    )
