"""Responses of the shape alone. All but the mass are free of units."""

import numpy as np
import ufl
from numba import njit

from fxto.cutfem.families import by_family
from fxto.cutfem.interface import interface_area
from fxto.design.regularization import Regularizer
from fxto.errors import InputError
from fxto.mesh.subdomain import BAND
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.base import Shape, ShapeResponse
from fxto.runtime.chunks import compact


class Volume(ShapeResponse):
    """The solid's share of the design domain."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        subdomain, f = model.subdomain, model.forms
        self._density = compact(self._per_volume(model)[subdomain.cell_row])
        self._point_volumes = by_family(subdomain, f, ufl.derivative(1 * f.dx, f.w))

    def _per_volume(self, model: Model) -> np.ndarray:
        return model.domain.designable / model.domain.volume

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        subdomain, cut = shape.subdomain, shape.solid
        cells = cut.cell[cut.cut_pieces]
        points = self._point_volumes[subdomain.family[cells]] * self._density[cells, None]
        gradient = cut.gradient(cut.cut_pieces, points)
        return self.value(shape), gradient[: subdomain.owned_nodes]

    def value(self, shape: Shape) -> float:
        """Collective."""
        subdomain, cut = shape.subdomain, shape.solid
        weights = cut.weights
        volumes = _row_products(
            self._point_volumes, subdomain.family[cut.cell], weights.table, weights.row
        )
        local = (self._density[cut.cell] * volumes) @ subdomain.owns[cut.cell]
        return subdomain.comm.allreduce(local)


class SolidVolume(Volume):
    """That of all the solid, with its fixed parts, in the user's units."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, Quantity(), "")

    def _per_volume(self, model: Model) -> np.ndarray:
        return np.ones(len(model.domain.mesh.cells))


class Mass(Volume):
    """The mass of the solid and the fixed parts. Its unit is that of the full design domain."""

    def _per_volume(self, model: Model) -> np.ndarray:
        self.unit = model.domain.volume * (model.domain.problem.material.density or 1.0)
        return model.domain.density


class Perimeter(ShapeResponse):
    """The interface's area over that of the mesh's boundary."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self._boundary = model.domain.mesh.boundary.area.sum()

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        area, gradient = interface_area(shape.subdomain, shape.cut)
        return shape.subdomain.comm.allreduce(area) / self._boundary, gradient / self._boundary


class Regularization(ShapeResponse):
    """How far φ and ∇φ are from those of a signed distance, which counts as constant."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self._regularizer = Regularizer(model.domain.mesh, model.subdomain, model.forms)

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        return self._regularizer(shape.cut.level_set - shape.target)


class BoltPenalty(ShapeResponse):
    """The squared mean, over the preferred zones, of |φ − φ̃| / (φ_max − φ_min).

    φ̃ is the end of φ's range on the preferred side, so the mean is linear in φ.
    """

    scale = 1.0

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        mesh = model.domain.mesh
        preferred = model.domain.zones.preferred
        if not mesh.anywhere(preferred):
            raise InputError(
                f"{key}: the bolt penalty needs zones; add design.prefer_solid or prefer_void"
            )
        share = preferred * mesh.volumes / mesh.total(np.abs(preferred) * mesh.volumes)
        vertices = mesh.cells.shape[1]
        nodal = np.bincount(mesh.cells.ravel(), np.repeat(share / vertices, vertices))
        self._slope = -model.domain.owned(nodal / (2 * BAND * mesh.node_size))

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        local = self._slope @ shape.cut.level_set[: len(self._slope)]
        mean = 0.5 + shape.subdomain.comm.allreduce(local)
        return mean**2, 2 * mean * self._slope


@njit(cache=True)
def _row_products(a: np.ndarray, in_a: np.ndarray, b: np.ndarray, in_b: np.ndarray) -> np.ndarray:
    """a[in_a[n]] · b[in_b[n]]"""
    products = np.zeros(len(in_a))
    for n in range(len(products)):
        for k in range(a.shape[1]):
            products[n] += a[in_a[n], k] * b[in_b[n], k]
    return products
