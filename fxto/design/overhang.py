"""The overhang rule: layer by layer, solid needs solid below it.

φ at a node must not be below the least φ on a ring under it, which slopes at the rule's angle.
While holes nucleate, φ is raised to that, as a printer would leave it. The loop pays a penalty for
the shortfall instead, since there all that stands on a vanishing prop would vanish at once.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fxto.design.interpolation import as_matrix, weights_at
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.problem.rules import Overhang
from fxto.runtime.halo import Halo

_ON_RING = 8  # points, in 3D
# In cell sizes:
_SOFTNESS = 0.05
_FIRM = 0.5  # a prop about this deep in the solid carries anything


@dataclass(frozen=True)
class _Layer:
    nodes: np.ndarray  # owned ones that need support
    below: sparse.csr_array  # (nodes · points, the halo's rows): φ on their rings
    present: np.ndarray  # (nodes, points) bool: the point is in the domain
    size: np.ndarray  # (nodes,)

    def support(self, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A smooth least φ on each ring, in cell sizes, and its derivatives (nodes, points)."""
        ring = (self.below @ phi).reshape(self.present.shape) / self.size[:, None]
        above = np.where(self.present, ring, np.inf)
        weights = np.exp((above.min(axis=1, keepdims=True) - above) / _SOFTNESS)
        weights /= weights.sum(axis=1, keepdims=True)
        least = np.sum(weights * ring, axis=1)
        return least, weights * (1 + (least[:, None] - ring) / _SOFTNESS)

    def add_to_rings(self, total: np.ndarray, values: np.ndarray) -> None:
        """The transpose of `below`, for values (nodes, points)."""
        entries = self.below.data * np.repeat(values.ravel(), np.diff(self.below.indptr))
        np.add.at(total, self.below.indices, entries)


@dataclass(frozen=True)
class Printed:
    """The result of the rule, with its derivatives."""

    level_set: np.ndarray
    halo: Halo
    layers: list[_Layer]
    own: np.ndarray  # (owned nodes,): by the given φ
    by_ring: list[np.ndarray]  # for each layer, (nodes, points)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """From a derivative by the result to one by the given φ. Collective."""
        total = np.zeros(len(self.halo.extend(gradient)))
        total[: len(gradient)] = gradient
        for layer, slopes in zip(self.layers[::-1], self.by_ring[::-1], strict=True):
            layer.add_to_rings(total, total[layer.nodes, None] * slopes)
            if self.halo.is_parallel:
                total[: len(gradient)], total[len(gradient) :] = self.halo.collect(total), 0
        return total[: len(gradient)] * self.own


@dataclass(frozen=True)
class Printer:
    """Applies the rule to φ at the owned nodes."""

    halo: Halo
    layers: list[_Layer]  # from the bottom up, equally many on all ranks

    def shortfall(self, level_set: np.ndarray) -> tuple[float, np.ndarray]:
        """This rank's sum of the squares, in cell sizes, and the derivative of all ranks' sum."""
        phi, total = self.halo.extend(level_set), 0.0
        gradient = np.zeros(len(phi))
        for layer in self.layers:
            support, slopes = layer.support(phi)
            (below, by_below), (own, by_own) = _firm(support), _firm(phi[layer.nodes] / layer.size)
            lack = np.maximum(below - own, 0)
            total += lack @ lack
            gradient[layer.nodes] -= 2 * lack * by_own / layer.size
            layer.add_to_rings(gradient, (2 * lack * by_below / layer.size)[:, None] * slopes)
        return total, self.halo.collect(gradient)

    def print(self, level_set: np.ndarray, leak: float) -> Printed:
        """With a `leak`, in cell sizes, the rule is smoother and no longer strict. Collective."""
        phi, own, by_ring = self.halo.extend(level_set), np.ones(len(level_set)), []
        for layer in self.layers:
            support, slopes = layer.support(phi)
            gap = phi[layer.nodes] / layer.size - support
            blend = np.clip((gap + leak) / (2 * leak + _SOFTNESS), 0, 1)
            raised = blend * (gap + leak - blend * (leak + _SOFTNESS / 2))
            phi[layer.nodes], own[layer.nodes] = (
                layer.size * (support + raised - leak / 4),
                blend,
            )
            by_ring.append((1 - own[layer.nodes, None]) * slopes)
            if self.halo.is_parallel:
                phi = self.halo.extend(phi)
        return Printed(phi[: len(level_set)], self.halo, self.layers, own, by_ring)


def _firm(phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """φ, levelling off in the solid; and the derivative."""
    level = np.tanh(np.minimum(phi, 0) / _FIRM)
    return np.maximum(phi, 0) + _FIRM * level, 1 - level**2


def make_printer(rule: Overhang, mesh: Mesh, ownership: Ownership) -> Printer:
    """Where the domain itself has nothing below a node, that counts as support. Collective."""
    up = np.array(rule.direction[: mesh.dim]) / np.linalg.norm(rule.direction)
    points, size = mesh.points[ownership.mine], mesh.node_size[ownership.mine]
    if mesh.excerpt and np.abs(up).max() == 1:
        rise = pitch = float(mesh.excerpt.sites.spacing @ np.abs(up))
    else:  # the nodes form no layers, so they are sorted into thin ones
        rise, pitch = 1.5 * size[:, None, None], mesh.typical_size / 3
    offsets = np.vstack([0 * up, _ring(up) / np.tan(np.radians(rule.angle))]) - up
    nodes, weights = weights_at(mesh, (points[:, None] + rise * offsets).reshape(-1, mesh.dim))

    def layer_of(places: np.ndarray) -> np.ndarray:
        return np.floor((places - mesh.lowest_node) @ up / pitch + 0.4321).astype(int)

    layer = layer_of(points)
    others = (
        mesh.excerpt.sites.points(nodes.ravel()) if mesh.excerpt else mesh.points[nodes.ravel()]
    )
    weights *= layer_of(others).reshape(nodes.shape) < layer.repeat(len(offsets))[:, None]
    total = weights.sum(axis=1, keepdims=True)
    present = (total > 0).reshape(len(points), len(offsets))
    rings = as_matrix(ownership, nodes, weights / np.where(total > 0, total, 1))

    first = ownership.comm.allreduce(layer.min(initial=2**30), MPI.MIN)
    last, layers = ownership.comm.allreduce(layer.max(initial=first), MPI.MAX), []
    for number in range(first, last + 1):
        some = np.flatnonzero((layer == number) & present[:, 0])
        rows = (some[:, None] * len(offsets) + np.arange(len(offsets))).ravel()
        layers.append(_Layer(some, rings.matrix[rows], present[some], size[some]))
    return Printer(rings.halo, layers)


def _ring(up: np.ndarray) -> np.ndarray:
    """Unit vectors all around, at right angles to `up`."""
    if len(up) == 2:
        return np.outer([1, -1], [up[1], -up[0]])
    first = np.cross(up, np.eye(3)[np.abs(up).argmin()])
    first /= np.linalg.norm(first)
    turn = 2 * np.pi * np.arange(_ON_RING) / _ON_RING
    return np.outer(np.cos(turn), first) + np.outer(np.sin(turn), np.cross(up, first))
