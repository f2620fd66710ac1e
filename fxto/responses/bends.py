"""The concave faces of a grid's envelope: fillets and bores, which are made of flat triangles."""

from dataclasses import dataclass, field

import numpy as np

from fxto.mesh.distance import distance_to
from fxto.mesh.grid import Grid
from fxto.mesh.inner_edges import inner_edges
from fxto.mesh.mesh import Mesh
from fxto.responses.singular import along

_PER_RADIAN = 0.8  # the share by which the stress jumps in a kink that the cells resolve


@dataclass(frozen=True)
class Bends:
    """A mesh from a file has none, as its cells follow its faces."""

    # The edges of those that are tight beside the cells, by their radius in steps of √2.
    tight: dict[float, np.ndarray] = field(default_factory=dict)
    hollow: float = 0.0  # about the volume that those enclose
    # By the envelope's triangle: the greatest angle to a neighbour, and the greatest width.
    kink: np.ndarray | None = None
    width: np.ndarray | None = None

    def radius_at(self, points: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Find the radius of the tightest bend that is `near` each point, or within half that."""
        radius = np.full(len(points), np.inf)
        for r, edges in self.tight.items():
            reach = np.maximum(r / 2, near)
            beside = distance_to(edges, points, 2 * reach) < reach
            radius[beside] = np.minimum(radius[beside], r)
        return radius

    def in_kinks(self, mesh: Mesh) -> np.ndarray:
        """(cells,): the relative error that comes from the triangles, and that no cells lessen."""
        error = np.zeros(len(mesh.cells))
        if isinstance(mesh, Grid) and self.kink is not None and self.width is not None:
            resolved = (self.width[mesh.facet_triangle] / mesh.typical_size).clip(max=1)
            np.maximum.at(error, mesh.boundary.cell, self.kink[mesh.facet_triangle] * resolved)
        return _PER_RADIAN * error


def bends_of(mesh: Mesh) -> Bends:
    if not isinstance(grid := mesh.original, Grid):
        return Bends()
    edges, size = inner_edges(grid), grid.typical_size
    kink, width = np.zeros((2, len(grid.envelope.triangles)))
    triangles, curved = grid.facet_triangle[edges.facets[~edges.sharp]], ~edges.sharp
    np.maximum.at(kink, triangles, edges.angle[curved, None])
    np.maximum.at(width, triangles, (edges.angle * edges.radius)[curved, None])

    tight = curved & (edges.radius < size)
    radius = size * 2 ** (np.rint(2 * np.log2(edges.radius / size)) / 2)
    by_radius = {r: along(edges.ends[tight & (radius == r)]) for r in set(radius[tight].tolist())}
    length = np.linalg.norm(edges.ends[:, 1] - edges.ends[:, 0], axis=1) if grid.dim == 3 else 1.0
    return Bends(
        by_radius, float((edges.radius**2 * edges.angle * length) @ tight / 2), kink, width
    )
