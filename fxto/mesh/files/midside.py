"""The curved edges that the mid-side nodes of a file's elements describe."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from fxto.formats.meshes.left_out import remark_on_midside_nodes
from fxto.formats.meshes.listing import NO_NODE, VERTICES, rows_of
from fxto.formats.refusals import damaged
from fxto.mesh.files.cells import Body
from fxto.mesh.mesh import Arcs
from fxto.mesh.reference import reference

_STRAIGHT = 1e-4  # of an edge's length: a smaller sagitta is the rounding of a file's digits
_MOST = 0.5  # a larger one is that of a misplaced node


def read_arcs(
    cell_type: str, body: Body, blocks: Iterable[np.ndarray], tags: np.ndarray, points: np.ndarray
) -> Arcs | None:
    """Find them in blocks of elements, whose rows list the tags of all nodes, vertices first."""
    count, dim = len(VERTICES[cell_type]), body.points.shape[1]
    blocks = [block for block in blocks if (block[:, count:] != NO_NODE).any()]
    if not blocks:
        return None
    remark_on_midside_nodes()
    found = [_of_block(cell_type, body, block, tags, points[:, :dim]) for block in blocks]
    ends, sagitta = map(np.concatenate, zip(*found, strict=True))
    ends, first = np.unique(np.sort(ends, axis=1), return_index=True, axis=0)
    return Arcs(ends, sagitta[first]) if len(ends) else None


def _of_block(
    cell_type: str, body: Body, block: np.ndarray, tags: np.ndarray, points: np.ndarray
) -> Arcs:
    """Programs order these nodes differently, so each column goes to the edge that it fits best."""
    order = VERTICES[cell_type]
    ends = np.searchsorted(body.tags, block[:, order])[:, reference(cell_type).edges]
    given = np.isin(further := block[:, len(order) :], tags)
    rows = np.zeros(further.shape, np.int64)
    rows[given] = rows_of(further[given], tags)
    if not np.isfinite(points[rows[given]]).all():
        raise damaged("a coordinate is not a finite number")
    # Far from the mesh, a node is misplaced wherever it is, and its square could overflow.
    low, high = body.points.min(axis=0), body.points.max(axis=0)
    places = np.nan_to_num(points[rows]).clip(2 * low - high, 2 * high - low)
    middles, columns = body.points[ends].mean(axis=2), np.flatnonzero(given.any(axis=0))
    misfit = [
        np.sum((places[given[:, c], c, None] - middles[given[:, c]]) ** 2, axis=2).mean(axis=0)
        for c in columns
    ]
    column, edge = linear_sum_assignment(np.reshape(misfit, (len(columns), ends.shape[1])))
    some = given[:, columns[column]]
    ends, sagitta = ends[:, edge][some], (places[:, columns[column]] - middles[:, edge])[some]

    along = np.diff(body.points[ends], axis=1)[:, 0]
    squares = np.sum(along**2, axis=1)
    sagitta -= along * (np.sum(sagitta * along, axis=1) / squares)[:, None]  # as at a quarter point
    size = np.linalg.norm(sagitta, axis=1) / np.sqrt(squares)
    curved = (size > _STRAIGHT) & (size < _MOST)
    return Arcs(ends[curved], sagitta[curved])
