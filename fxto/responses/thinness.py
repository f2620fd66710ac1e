"""A penalty that keeps members and gaps from growing thinner than the filter can draw them.

The filter bounds the second derivatives of φ. So where φ passes through zero with a slope, it must
go on for some way before it can turn back: a steep interface has thick solid behind it, a wide gap
before it, and no sharp corner. A skin on a face of the domain can be steep and still thin, so its
depth is measured from that face.

With t the thickness by either measure, over the least that is wanted, the penalty is the integral
of (1 − t)² over the interface where t < 1.
"""

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.surface_rule import InterfaceRule
from fxto.mesh.reference import shape_gradients, shape_values
from fxto.physics.model import Model
from fxto.responses.base import Shape, ShapeResponse

_WEIGHT = 2.0  # against the volume; an idle member then ends a sixth thinner than is wanted
_THINNEST = 0.1
_FACING = 4  # the power of the cosine with which the interface must look away from a face


class Thinness(ShapeResponse):
    """It counts as so much more volume, as a share of the design domain."""

    def __init__(self, model: Model, slope: np.ndarray, depth: np.ndarray) -> None:
        """At the owned nodes: the least `slope` of φ, and the `depth` below the domain's faces.

        That depth is in multiples of the least thickness. Collective.
        """
        subdomain = model.subdomain
        self._slope, self._depth = subdomain.halo.extend(slope), subdomain.halo.extend(depth)
        inwards = model.subcells.slopes.first(self._depth)
        self._inwards = inwards / (np.linalg.norm(inwards, axis=1, keepdims=True) + 1e-300)
        self._weight = _WEIGHT * model.domain.designable[subdomain.cell_row] / model.domain.volume

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        subdomain, cut = shape.subdomain, shape.smooth and shape.smooth.second_order
        assert isinstance(cut, NestedCut)
        rule = InterfaceRule(cut, np.flatnonzero(subdomain.near[cut.cell]))
        cell, slopes = cut.cell[rule.points.piece], cut.subcells.slopes
        nodes, shapes = subdomain.cells[cell], shape_values(subdomain.reference, rule.points.local)

        # For each point, the fields at its cell's vertices: ∇φ, the way inwards, and the depth.
        steepness = slopes.first(shape.cut.level_set) / self._slope[:, None]
        fields = np.column_stack([steepness, self._inwards, self._depth])[nodes]
        penalty, by_fields = _penalty((shapes[:, None] @ fields)[:, 0])
        penalty, weights = self._weight[cell] * penalty, self._weight[cell] * rule.weights
        value = subdomain.comm.allreduce(penalty @ (rule.weights * subdomain.owns[cell]))

        by_fields *= weights[:, None]
        changes = shape_gradients(subdomain.reference, rule.points.local)
        by_place = np.sum(fields @ by_fields[:, :, None] * changes, axis=1)
        by_slopes = np.zeros(steepness.shape)
        np.add.at(by_slopes, nodes, shapes[:, :, None] * by_fields[:, None, : subdomain.dim])
        by_slopes = (by_slopes / self._slope[:, None])[: subdomain.owned_nodes]
        return value, rule.gradient(penalty, by_place) + slopes.transposed(by_slopes)


def _penalty(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the integrand at some points, and its derivatives by the fields there."""
    slope, inwards, depth = np.split(fields, [fields.shape[1] // 2, -1], axis=1)
    steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
    normal, (flat, by_steepness), (shallow, by_depth) = (
        slope / steepness,
        *map(_barrier, (steepness, depth)),
    )
    facing = np.sum(normal * inwards, axis=1, keepdims=True).clip(0)
    by_facing = _FACING * facing ** (_FACING - 1) * shallow
    by_slope = by_facing * (inwards - facing * normal) / steepness + by_steepness * normal
    by_fields = np.hstack([by_slope, by_facing * normal, by_depth * facing**_FACING])
    return (flat + shallow * facing**_FACING)[:, 0], by_fields


def _barrier(thickness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give (ln t)² for t < 1, and its derivative. Below `_THINNEST` it goes on as a line."""
    within = thickness.clip(_THINNEST, 1)
    slope = 2 * np.log(within) / within
    return np.log(within) ** 2 + slope * (thickness - within), slope
