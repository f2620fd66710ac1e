"""Cubic patches that follow a part's facets, less their ripples, and meet almost without a kink."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fxto.errors import RunError
from fxto.formats.refusals import place
from fxto.geometry.curved.patches import CORNERS, Patches, shapes
from fxto.geometry.curved.quadrics import Quadric, onto_quadrics
from fxto.geometry.faces import FREE, Faced, unit
from fxto.geometry.remeshing.remesh import Remesher, Sizes
from fxto.geometry.remeshing.source import Source

# In cells:
_AIM, _MOST_GAP = 0.08, 0.3  # patches with a wider gap are made finer, and in the end refused
_ROUNDS, _TRIES, _STRAIGHTENINGS = 9, 8, 8
_SPARE, _COARSEST = 0.8, 1.7  # leaves room for those that are made finer; a factor on the sizes
_SAMPLES = np.array([(i + 1 / 3, j + 1 / 3) for i in range(5) for j in range(5 - i)]) / 5
_ALONG_EDGES = np.array([0.05, 0.5, 0.95])
_SMOOTHNESS = 0.3  # the weight of a kink in radians, against that of a gap over the patch's size
_DAMPING = 0.03  # likewise, of a node's move
_FOLDED = 0.15  # the least share of its flat triangle's area that a patch has anywhere


@dataclass(frozen=True)
class Fit:
    """Patches, and how well they follow their source."""

    patches: Patches
    gap: float  # the widest, apart from that to the chords of cylinders and cones
    kink: float  # degrees: the median angle between neighbouring free patches


def fit_patches(
    source: Faced,
    quadrics: dict[int, Quadric],
    cell: Callable[[np.ndarray], np.ndarray],
    most: float = np.inf,
) -> Fit:
    """Cover a surface with patches, which are made finer wherever they stray, fold or cross.

    They are made coarser at first if more than `most` would lie on no quadric.
    """
    remesher, valid = (
        Remesher(source, Sizes(cell, angle=0.6, wall_angle=0.6, least=0.7, most=3.0, tiny=0.05)),
        None,
    )
    count = np.sum(~np.isin(remesher.run(_ROUNDS).label, list(quadrics)))
    coarseness = float(np.clip(np.sqrt(count / (_SPARE * most)), 1, _COARSEST))
    if coarseness > 1:
        remesher.sizes = remesher.sizes.times(coarseness)
        remesher.run(_ROUNDS)
    for _ in range(_TRIES):
        flat = remesher.surface
        patches = _through_nodes(flat, remesher.source, quadrics)
        for _ in range(2):
            patches = _faired(_unfolded(patches, quadrics), remesher.source, quadrics)
        patches = _unfolded(patches, quadrics)
        rows = np.flatnonzero(~np.isin(flat.label, list(quadrics)))
        gaps, centres = np.zeros(len(flat.faces)), flat.points[flat.faces].mean(axis=1)
        offsets = np.abs(_offsets(patches, remesher.source, rows)[0])
        gaps[rows] = offsets.reshape(len(rows), len(_SAMPLES)).max(axis=1)
        wrong, in_cells = _invalid(patches), gaps / cell(centres)
        wrong = np.union1d(wrong, np.flatnonzero(in_cells > _MOST_GAP))
        astray = np.flatnonzero(in_cells > _AIM * coarseness)
        if not len(wrong):
            kinks = np.abs(_kinks(patches, flat.label == FREE)[1])
            fit = Fit(patches, gaps.max(), np.degrees(np.median(kinks)) if len(kinks) else 0.0)
            if valid or not len(astray):
                return fit
            valid = fit
        remesher.refine(np.union1d(wrong, astray))
        remesher.run(2)
    if valid:
        return valid
    raise RunError(
        f"the part's surface cannot be followed by smooth faces near {place(centres[wrong[0]])}, "
        "where it has a film, a hair or a slit; give design.min_thickness and run it again, or "
        "export an STL"
    )


def _through_nodes(flat: Faced, source: Source, quadrics: dict[int, Quadric]) -> Patches:
    start, end = flat.points[flat.edges.T]
    thirds = (start[:, None] + (end - start)[:, None] * [[1 / 3], [2 / 3]]).reshape(-1, 3)
    on_edges = source.onto_edges(flat, np.arange(len(start)).repeat(2), thirds)
    # The middle node starts where a quadratic would have it, so that the patch stretches evenly.
    bulge = (on_edges - thirds).reshape(-1, 2, 3)[flat.edge_of].sum(axis=(1, 2)) / 4
    middles = source.onto_faces(
        flat.points[flat.faces].mean(axis=1) + bulge, flat.label, flat.normals
    )
    return _on_walls(Patches(flat, np.vstack([flat.points, on_edges, middles])), quadrics)


def _on_walls(patches: Patches, quadrics: dict[int, Quadric]) -> Patches:
    on, label = patches.table.ravel(), patches.flat.label.repeat(10)
    return Patches(patches.flat, onto_quadrics(patches.nodes, on, label, quadrics))


def _offsets(patches: Patches, source: Source, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure from the samples of some patches to the source, and give the normals too."""
    nodes = patches.nodes[patches.table[rows]]
    points, du, dv = ((shapes(_SAMPLES, it) @ nodes).reshape(-1, 3) for it in (None, 0, 1))
    normals, label = unit(np.cross(du, dv)), patches.flat.label[rows].repeat(len(_SAMPLES))
    return np.sum((source.onto_faces(points, label, normals) - points) * normals, axis=1), normals


def _faired(patches: Patches, source: Source, quadrics: dict[int, Quadric]) -> Patches:
    """Move the nodes across the surface, to the least squares of the gaps and the kinks."""
    flat, count = patches.flat, len(patches.nodes)
    bends = ~np.isin(flat.label, list(quadrics))
    if not len(rows := np.flatnonzero(bends)):
        return patches
    size, each = flat.lengths[flat.edge_of].mean(axis=1), rows.repeat(len(_SAMPLES))
    offsets, normals = _offsets(patches, source, rows)
    weights = np.tile(shapes(_SAMPLES), (len(rows), 1)) / size[each, None]
    equations = [(patches.table[each], weights, normals, offsets / size[each])]
    (nodes, weights, normals), kinks = _kinks(patches, bends)
    equations.append((nodes, _SMOOTHNESS * weights, normals, -_SMOOTHNESS * kinks))

    ways, local, blocks = _ways(patches, bends), np.empty(count), []
    local[patches.table] = size[:, None]
    for nodes, weights, normals, _ in equations:
        entries = weights * np.einsum("nai,ni->na", ways[nodes], normals)
        starts = np.arange(len(nodes) + 1) * nodes.shape[1]
        blocks.append(
            sparse.csr_array((entries.ravel(), nodes.ravel(), starts), (len(nodes), count))
        )
    matrix, wanted = sparse.vstack(blocks), np.concatenate([it[-1] for it in equations])
    normal = (matrix.T @ matrix + sparse.diags_array((_DAMPING / local) ** 2)).tocsc()
    solver = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    moves = solver.solve(matrix.T @ wanted).clip(-local / 12, local / 12)
    return _on_walls(Patches(flat, patches.nodes + moves[:, None] * ways), quadrics)


def _ways(patches: Patches, bends: np.ndarray) -> np.ndarray:
    """(nodes, 3): how each may move. At the edge of the free surface, it stays in the wall."""
    flat, table, count = patches.flat, patches.table, len(patches.nodes)
    free, wall, is_free = np.zeros((count, 3)), np.zeros((count, 3)), flat.label == FREE
    np.add.at(free, table[is_free], unit(flat.normals[is_free, None]))
    np.add.at(wall, table[~is_free], unit(flat.normals[~is_free, None]))
    free, wall = unit(free), unit(wall)
    pairs = np.unique(
        np.column_stack([table[~is_free].ravel(), flat.label[~is_free].repeat(10)]), axis=0
    )
    ways = free - wall * np.sum(free * wall, axis=1, keepdims=True)
    within_wall = np.setdiff1d(table[bends & ~is_free], table[is_free])
    ways[within_wall] = wall[within_wall]
    return ways * (np.bincount(pairs[:, 0], minlength=count) < 2)[:, None]


def _kinks(patches: Patches, chosen: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Measure the angles across the edges within the faces of some patches.

    Each is a sum of nodes with weights, along a normal. Those three come first.
    """
    flat = patches.flat
    sides = flat.sides[~flat.is_crease & chosen[flat.sides[:, 0] // 3]]
    shares = np.tile(np.column_stack([_ALONG_EDGES, 1 - _ALONG_EDGES]), (len(sides), 1))
    nodes, weights, normals = [], [], []
    for side, share in zip(sides.repeat(len(_ALONG_EDGES), axis=0).T, shares.T, strict=True):
        start, step = CORNERS[side % 3], CORNERS[(side + 1) % 3] - CORNERS[side % 3]
        slopes = np.stack([shapes(start + share[:, None] * step, it) for it in (0, 1)], axis=1)
        nodes.append(patches.table[side // 3])
        tangents = slopes @ patches.nodes[nodes[-1]]
        normals.append(unit(np.cross(tangents[:, 0], tangents[:, 1])))
        inward = unit(np.cross(normals[-1], np.einsum("nk,nki->ni", step, tangents)))
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += 1e-9 * np.einsum("nkk->n", metric)[:, None, None] * np.eye(2)
        weights.append((np.linalg.solve(metric, tangents @ inward[..., None]) * slopes).sum(axis=1))
    terms = np.hstack(nodes), np.hstack(weights), unit(normals[0] + normals[1])
    return terms, np.einsum("na,nai,ni->n", terms[1], patches.nodes[terms[0]], terms[2])


def _unfolded(patches: Patches, quadrics: dict[int, Quadric]) -> Patches:
    """Straighten the patches that fold. They lie where a wall is grazed, and its outline frays."""
    straight = np.empty_like(patches.nodes)
    straight[patches.table] = patches.straight_nodes
    for _ in range(_STRAIGHTENINGS):
        if not len(folded := _folded(patches)):
            break
        nodes, own = patches.nodes.copy(), np.unique(patches.table[folded])
        nodes[own] += (straight[own] - nodes[own]) / 3
        patches = _on_walls(Patches(patches.flat, nodes), quadrics)
    return patches


def _folded(patches: Patches, least: float = 2 * _FOLDED) -> np.ndarray:
    flat, nodes = patches.flat, patches.nodes[patches.table]
    places = np.vstack([CORNERS, (CORNERS + np.roll(CORNERS, 1, axis=0)) / 2, CORNERS.mean(axis=0)])
    areas = np.cross(shapes(places, 0) @ nodes, shapes(places, 1) @ nodes) / 2
    shadows = np.einsum("tsi,ti->ts", areas, flat.normals).min(axis=1)
    return np.flatnonzero(shadows < least * np.sum(flat.normals**2, axis=1))


def _invalid(patches: Patches) -> np.ndarray:
    """List the patches that fold over, or cross another."""
    finer, patch = patches.faceted(1)
    return np.union1d(_folded(patches, _FOLDED), patch[finer.crossings()])
