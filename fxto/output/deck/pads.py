"""The pads of a problem on a deck's mesh, and the forces that act through them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.cover import Cover
from fxto.output.deck.cells import Cells
from fxto.physics.couplings import PointMass
from fxto.physics.pads import Pad
from fxto.physics.rigid_motions import Frame

_MOST_NODES = 300  # in one equation, since CalculiX couples them all


@dataclass(frozen=True)
class DeckPad:
    """A pad at the Gauss points of a deck's facets."""

    cells: Cells
    rows: np.ndarray  # of the facets
    pad: Pad

    def on_nodes(self, traction: np.ndarray) -> np.ndarray:
        """(nodes, dim, …): the consistent forces of a traction (points, dim, …)."""
        rule, cells = self.cells.over_facets(self.rows), self.cells
        found = np.zeros((len(cells.points), *traction.shape[1:]))
        by_facet = traction.reshape(*rule.weights.shape, *traction.shape[1:])
        shares = np.einsum("nq,qa,nq...->na...", rule.weights, rule.shapes, by_facet)
        np.add.at(found, cells.facets[self.rows], shares)
        return found

    def measure(self) -> np.ndarray:
        """(nodes, dim, modes): the weights of the nodes in the mean motion.

        On a large pad only some nodes have one, each for the area around it.
        """
        nodes = np.unique(self.cells.facets[self.rows])
        if len(nodes) <= _MOST_NODES:
            return self.on_nodes(self.pad.even)
        nodes = nodes[_far_apart(self.cells.points[nodes])]
        places = self.cells.points[nodes]
        areas = np.bincount(
            KDTree(places).query(self.pad.cover.centre)[1], self.pad.areas, len(nodes)
        )
        few = replace(self.pad, cover=Cover(nodes, np.ones(len(nodes)), places), areas=areas)
        found = np.zeros((len(self.cells.points), *few.even.shape[1:]))
        found[nodes] = areas[:, None, None] * few.even
        return found

    def weight(self, mass: PointMass, per_mass: np.ndarray) -> np.ndarray:
        """(nodes, dim): the forces of a point mass, under a force `per_mass` (dim,)."""
        return self.on_nodes(self.pad.even @ (mass.mass * per_mass @ mass.moving))


def on_deck(pad: Pad, cells: Cells, rows: np.ndarray) -> DeckPad:
    """Carry a pad over to some facets. It keeps its centre and its kind."""
    rule = cells.over_facets(rows)
    places, normals = (it.reshape(-1, cells.dim) for it in (rule.places, rule.normals))
    cover = Cover(np.arange(len(places)), np.ones(len(places)), places)
    inward = None if pad.inward is None else -normals
    return DeckPad(
        cells, rows, replace(pad, cover=cover, areas=rule.weights.ravel(), inward=inward)
    )


def resultant(frame: Frame, points: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """(modes,): the work of some forces on the rigid motions of a frame."""
    return np.einsum("nik,ni->k", frame.modes(points), forces)


def _far_apart(places: np.ndarray) -> list[int]:
    chosen, distance = [], np.full(len(places), np.inf)
    for _ in range(_MOST_NODES):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return chosen
