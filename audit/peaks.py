"""The peak stress of a CalculiX result, outside the bands that a run's summary reports."""

import re

import numpy as np
from scipy.spatial import KDTree

from audit.calculix import von_mises

_SHARP = np.cos(np.radians(40))
_WARM = 0.3  # of the highest stress outside the bands: cooler cells are not looked into


def outside_bands(model, case, tables, summary):
    """Give the function from points to whether each counts. `tables` are the problem file's."""
    bands = [
        (KDTree(places), band["width"])
        for band in summary["stress_margin"]["bands"]
        if len(places := _singular(model, band["key"], case, tables, band["width"]))
    ]

    def counts(points):
        clear = [
            tree.query(points, distance_upper_bound=width)[0] >= width for tree, width in bands
        ]
        return np.all([np.ones(len(points), bool), *clear], axis=0)

    return counts


def peak_stress(model, step, case, tables, summary):
    """Give its value and its place."""
    counts = outside_bands(model, case, tables, summary)
    at_nodes = von_mises(step.stress)
    warm = at_nodes[model.cells].max(axis=1) >= (1 - _WARM) * at_nodes[counts(model.points)].max()
    places = model.within_cells(warm, model.points)
    values = von_mises(model.within_cells(warm, step.stress)) * counts(places)
    return values.max(), places[values.argmax()]


def _singular(model, key, case, tables, width):
    """Give points all along the places around which a band lies."""
    if not (match := re.search(r"(support|load|mass)\.(\d+)", key)):
        return _along(model, _inner_corners(model), width)
    table, name = tables[match[1]][int(match[2])], f"{match[1].upper()}_{match[2]}"
    acts = table.get("rigid") or case in np.atleast_1d(table.get("case", case))
    if not acts or name not in model.sets:
        return []
    facets = model.facets_of(name)
    if not key.startswith(("the rim", "the rigid")) and (match[1] == "load" or not len(facets)):
        return model.points[model.sets[name]]
    edges, _, count = _edges(model, facets)
    rim = edges[count == 1]
    for i, other in enumerate(tables.get("support", ())):
        if (
            other.get("symmetry")
            and f"SUPPORT_{i}" in model.sets
            and np.linalg.matrix_rank(_spread(model, f"SUPPORT_{i}"), 1e-6) < model.dim
        ):
            rim = rim[~np.isin(rim, model.sets[f"SUPPORT_{i}"]).all(axis=1)]
    return _along(model, rim, width)


def _spread(model, name):
    points = model.points[model.sets[name]]
    return (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()


def _edges(model, facets):
    """List the edges of facets as their ends and their middle, with their sides and counts."""
    nodes = [[0, 0, 0], [1, 1, 1]] if model.dim == 2 else [[0, 1, 3], [1, 2, 4], [2, 0, 5]]
    every = facets[:, nodes].reshape(-1, 3)
    _, first, count = np.unique(every[:, 2], True, return_counts=True)
    return every[first], np.argsort(every[:, 2], kind="stable") // len(nodes), count


def _inner_corners(model):
    edges, sides, count = _edges(model, model.facets)
    assert (count == 2).all()
    normals = model.area_vectors(model.facets)
    first, second = (normals / np.linalg.norm(normals, axis=1, keepdims=True))[
        sides.reshape(-1, 2).T
    ]
    centres = model.points[model.facets[:, : model.dim]].mean(axis=1)[sides.reshape(-1, 2).T]
    is_concave = np.sum((centres[1] - centres[0]) * first, axis=1) > 0
    return edges[is_concave & (np.sum(first * second, axis=1) < _SHARP)]


def _along(model, edges, width):
    a, b, middle = model.points[edges.T]
    t = np.linspace(0, 1, 2 + int(10 * np.linalg.norm(b - a, axis=1).max(initial=0) / width))
    t = t[:, None, None]
    return ((1 - t) * (1 - 2 * t) * a + t * (2 * t - 1) * b + 4 * t * (1 - t) * middle).reshape(
        -1, 3
    )
