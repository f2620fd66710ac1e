"""Lagrange elements with evenly spaced nodes, in Basix's numbering."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fxto.mesh.reference import Reference, reference, shape_values
from fxto.mesh.shape_functions import ShapeFunctions, shape_functions


@dataclass(frozen=True, eq=False)
class Element:
    """The vertices are its first nodes. Those on edges, on faces and inside follow."""

    reference: Reference

    @property
    def degree(self) -> int:
        return self.reference.degree

    @cached_property
    def points(self) -> np.ndarray:
        """(nodes, dim): their reference coordinates."""
        return np.rint(self.degree * self._functions.nodes) / self.degree

    @cached_property
    def from_vertices(self) -> np.ndarray:
        """(nodes, vertices): the matrix of first-order interpolation."""
        return shape_values(self.reference, self.points).round(12)

    @cached_property
    def on_facet(self) -> np.ndarray:
        """The nodes of facet 0."""
        return np.flatnonzero(self.from_vertices[:, self.reference.facets[0]].sum(axis=1) > 0.99)

    def node_at(self, points: np.ndarray) -> np.ndarray:
        """Find the nodes that have these reference coordinates (…, dim)."""
        steps = max(self.degree, 2)
        radix = (steps + 1) ** np.arange(self.reference.dim)
        table = np.full((steps + 1) * radix[-1], -1, np.int8)
        table[np.rint(steps * self.points @ radix).astype(int)] = np.arange(len(self.points))
        return table[np.rint(steps * points @ radix).astype(int)]

    def reordered(self, order: np.ndarray) -> np.ndarray:
        """Extend orders of the vertices (…, vertices) to orders of all nodes."""
        if self.degree == 1:
            return order
        return self.node_at(self.from_vertices @ self.reference.vertices[order])

    def values(self, points: np.ndarray) -> np.ndarray:
        """(points, nodes): evaluate the shape functions."""
        return self._functions.values(points)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """(points, nodes, dim): evaluate their gradients on the reference cell."""
        return self._functions.gradients(points)

    @property
    def _functions(self) -> ShapeFunctions:
        return shape_functions(self.reference.name, self.degree)


@cache
def element(cell_type: str, degree: int) -> Element:
    return Element(reference(cell_type, degree))
