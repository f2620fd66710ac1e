"""The part's surface in even triangles that do not cross, as a mesher or a slicer wants it."""

from collections.abc import Callable

import numpy as np

from fxto.geometry.faces import FREE, Faced, unit
from fxto.geometry.remeshing.edits import moved
from fxto.geometry.remeshing.remesh import Remesher, Sizes

_ROUNDS, _REPAIRS = 8, 6


def evened(source: Faced, cell: Callable[[np.ndarray], np.ndarray]) -> Faced | None:
    """Remesh a surface. None if its triangles keep crossing, as those of a fine film may."""
    remesher = Remesher(
        source, Sizes(cell, angle=0.25, wall_angle=0.1, least=0.35, most=2.0, tiny=0.03)
    )
    surface = remesher.run(_ROUNDS)
    for _ in range(_REPAIRS):
        fitted = _without_sag(surface, remesher)
        for _ in range(3):  # at a knife's edge there may be no room for that
            if not len(crossing := fitted.crossings()):
                return fitted
            back = np.isin(np.arange(len(surface.points)), surface.faces[crossing])[:, None]
            fitted = Faced(
                np.where(back, surface.points, fitted.points), fitted.faces, fitted.label
            )
        remesher.refine(crossing)
        surface = remesher.run(2)
    return None


def _without_sag(surface: Faced, remesher: Remesher) -> Faced:
    """Lift the free points by the mean gap around them, since chords would lose volume."""
    inner = (surface.creases_at == 0) & np.isin(
        np.arange(len(surface.points)), surface.faces[surface.label == FREE]
    )
    for _ in range(2):
        middles = surface.points[surface.edges].mean(axis=1)
        gaps = remesher.source.onto_edges(surface, np.arange(len(middles)), middles) - middles
        lost = np.sum(gaps[surface.edge_of].mean(axis=1) * surface.normals, axis=1)
        share = inner[surface.faces].sum(axis=1).clip(1) / 3
        volume, area = surface.at_points(np.column_stack([lost / share, surface.areas()])).T
        lift = unit(surface.at_points(surface.normals)) * (inner * volume / area)[:, None]
        surface = moved(surface, surface.points + lift)
    return surface
