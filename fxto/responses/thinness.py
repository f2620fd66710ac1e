"""A penalty that keeps members and gaps from growing thinner than the filter can draw them.

The filter bounds the second derivatives of φ. So where φ passes through zero with a slope, it must
go on for some way before it can turn back: a steep interface has thick solid behind it, a wide gap
before it, and no sharp corner. A skin on a face of the domain can be steep and still thin, so its
depth is measured from that face.

With t the thickness by either measure, over the least that is wanted, the penalty is the integral
of (ln t)² over the interface where t < 1. A bounded one would let an idle member be pinched off.
That least thickness is the filter's width, or `min_thickness` if that is more.
"""

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.surface_rule import InterfaceRule
from fxto.design.thickness import depth_in_domain, filter_width
from fxto.mesh.reference import shape_gradients, shape_values
from fxto.mesh.subdomain import BAND
from fxto.physics.model import Model
from fxto.responses.base import Shape, ShapeResponse

_WEIGHT = 2.0  # against the volume
# For two thicknesses over the filter's width: the least slope, over the steepest that it leaves.
_THICKNESSES, _LEAST_SLOPES = (0.9, 1.4), (0.5, 0.85)
_SPARE = 1.1  # on a stated thickness, since an idle skin ends a little thinner than is wanted
# Cells: with a stated thickness beyond these, the weights of slope and depth grow with it.
_HEAVIER_FROM = (1.5, 0.375)
_THINNEST = 0.1  # below which the barrier goes on as a line
_FACING = 4  # the power of the cosine with which the interface must look away from a face


class Thinness(ShapeResponse):
    """It counts as so much more volume, as a share of the design domain."""

    def __init__(self, model: Model, free: np.ndarray) -> None:
        """`free` numbers the facets of the domain along which a skin could grow. Collective."""
        subdomain, mesh, design = model.subdomain, model.domain.mesh, model.domain.problem.design
        size, thickness = subdomain.node_size[: subdomain.owned_nodes], design.min_thickness or 0.0
        width = filter_width(design, mesh.dim, size)
        steepest = 2 * (BAND * size) / (np.sqrt(2 * np.pi) * width)
        slope = np.interp(thickness / width, _THICKNESSES, _LEAST_SLOPES) * steepest
        wanted = np.maximum(width, _SPARE * thickness)
        depth = depth_in_domain(mesh, subdomain, free, wanted + 3 * size) / wanted
        self._slope, self._depth = subdomain.halo.extend(slope), subdomain.halo.extend(depth)
        self._factors = np.maximum(thickness / mesh.typical_size / np.array(_HEAVIER_FROM), 1)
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
        penalty, by_fields = _penalty((shapes[:, None] @ fields)[:, 0], *self._factors)
        penalty, weights = self._weight[cell] * penalty, self._weight[cell] * rule.weights
        value = subdomain.comm.allreduce(penalty @ (rule.weights * subdomain.owns[cell]))

        by_fields *= weights[:, None]
        changes = shape_gradients(subdomain.reference, rule.points.local)
        by_place = np.sum(fields @ by_fields[:, :, None] * changes, axis=1)
        by_slopes = np.zeros(steepness.shape)
        np.add.at(by_slopes, nodes, shapes[:, :, None] * by_fields[:, None, : subdomain.dim])
        by_slopes = (by_slopes / self._slope[:, None])[: subdomain.owned_nodes]
        return value, rule.gradient(penalty, by_place) + slopes.transposed(by_slopes)


def _penalty(fields: np.ndarray, of_slope: float, of_depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the integrand at some points, and its derivatives by the fields there."""
    slope, inwards, depth = np.split(fields, [fields.shape[1] // 2, -1], axis=1)
    steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
    normal = slope / steepness
    flat, by_steepness = of_slope * _barrier(steepness)
    shallow, by_depth = of_depth * _barrier(depth)
    facing = np.sum(normal * inwards, axis=1, keepdims=True).clip(0)
    by_facing = _FACING * facing ** (_FACING - 1) * shallow
    by_slope = by_facing * (inwards - facing * normal) / steepness + by_steepness * normal
    by_fields = np.hstack([by_slope, by_facing * normal, by_depth * facing**_FACING])
    return (flat + shallow * facing**_FACING)[:, 0], by_fields


def _barrier(thickness: np.ndarray) -> np.ndarray:
    """Give (ln t)² for t < 1, and its derivative."""
    within = thickness.clip(_THINNEST, 1)
    slope = 2 * np.log(within) / within
    return np.array([np.log(within) ** 2 + slope * (thickness - within), slope])
