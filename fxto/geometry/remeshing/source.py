"""The surface that a remeshed one follows."""

import numpy as np

from fxto.geometry.faces import Faced
from fxto.geometry.tree import Tree


class Source:
    """Finds the nearest places on its faces, and on the creases between them."""

    def __init__(self, surface: Faced) -> None:
        self._labels = int(surface.label.max()) + 1
        self._faces = Tree(surface.points[surface.faces], surface.label)
        creases = np.flatnonzero(surface.is_crease)
        segments = surface.points[surface.edges[creases][:, [0, 1, 1]]]
        self._creases = Tree(segments, self._between(surface, creases))

    def onto_faces(self, points: np.ndarray, label: np.ndarray, facing: np.ndarray) -> np.ndarray:
        """`facing` is about the normal there, and tells the two sides of a thin wall apart."""
        return self._faces.nearest(points, label, facing).place

    def onto_edges(self, surface: Faced, edges: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Take a point on each of some edges of a remeshed surface to its face or its crease."""
        places, on_crease = points.copy(), surface.is_crease[edges]
        pairs = surface.sides[edges[~on_crease]] // 3
        places[~on_crease] = self.onto_faces(
            points[~on_crease], surface.label[pairs[:, 0]], surface.normals[pairs].sum(axis=1)
        )
        between = self._between(surface, edges[on_crease])
        places[on_crease] = self._creases.nearest(points[on_crease], between).place
        # Where a tiny face has been given up, the source may have that crease only far away.
        astray = np.linalg.norm(places - points, axis=1) > surface.lengths[edges]
        return np.where(astray[:, None], points, places)

    def _between(self, surface: Faced, creases: np.ndarray) -> np.ndarray:
        return np.sort(surface.label[surface.sides[creases] // 3], axis=1) @ [self._labels, 1]
