"""A penalty that keeps members and gaps from growing thinner than the filter can draw them.

The filter bounds the second derivatives of φ. So where φ passes through zero with a slope, it must
go on for some way before it can turn back: a steep interface has thick solid behind it, a wide gap
before it, and no sharp corner. A skin on a face of the domain can be steep and still thin, so its
depth is measured from that face. Faces that look along different axes each have their own depth, or
a skin on one could run out to a knife's edge beside another.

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
        self._slope, self._faces = subdomain.halo.extend(slope), []
        self._factors = np.maximum(thickness / mesh.typical_size / np.array(_HEAVIER_FROM), 1)
        normals = mesh.boundary.normal[free]
        side = np.hstack([normals, -normals]).argmax(axis=1)
        for facets in (free[side == it] for it in np.unique(side)):
            depth = depth_in_domain(mesh, subdomain, facets, wanted + 3 * size) / wanted
            depth = subdomain.halo.extend(depth)
            inwards = model.subcells.slopes.first(depth)
            inwards /= np.linalg.norm(inwards, axis=1, keepdims=True) + 1e-300
            self._faces.append(np.column_stack([inwards, depth]))
        self._weight = _WEIGHT * model.domain.designable[subdomain.cell_row] / model.domain.volume

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        subdomain, cut = shape.subdomain, shape.smooth and shape.smooth.second_order
        assert isinstance(cut, NestedCut)
        rule = InterfaceRule(cut, np.flatnonzero(subdomain.near[cut.cell]))
        cell, slopes = cut.cell[rule.points.piece], cut.subcells.slopes
        nodes, shapes = subdomain.cells[cell], shape_values(subdomain.reference, rule.points.local)
        changes = shape_gradients(subdomain.reference, rule.points.local)
        weights = self._weight[cell] * rule.weights

        # ∇φ at the vertices of each point's cell, and at the point.
        steepness = slopes.first(shape.cut.level_set) / self._slope[:, None]
        slope = (shapes[:, None] @ steepness[nodes])[:, 0]
        size = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
        penalty, by_size = self._factors[0] * _barrier(size[:, 0])
        by_slope, by_place = by_size[:, None] * slope / size, np.zeros(slope.shape)
        for face in self._faces:
            near = np.flatnonzero((face[:, -1] < 1)[nodes].any(axis=1))
            fields = face[nodes[near]]
            skin = _skin(slope[near], (shapes[near, None] @ fields)[:, 0])
            more, more_by_slope, by_fields = (self._factors[1] * it for it in skin)
            penalty[near] += more
            by_slope[near] += more_by_slope
            by_place[near] += np.sum(fields @ by_fields[:, :, None] * changes[near], axis=1)
        value = subdomain.comm.allreduce(penalty @ (weights * subdomain.owns[cell]))

        by_place += np.sum(steepness[nodes] @ by_slope[:, :, None] * changes, axis=1)
        by_slope *= weights[:, None]
        by_slopes = np.column_stack(
            [
                np.bincount(nodes.ravel(), (shapes * it[:, None]).ravel(), len(steepness))
                for it in by_slope.T
            ]
        )
        by_slopes = (by_slopes / self._slope[:, None])[: subdomain.owned_nodes]
        explicit = rule.gradient(self._weight[cell] * penalty, weights[:, None] * by_place)
        return value, explicit + slopes.transposed(by_slopes)


def _skin(slope: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a face's share of the integrand, and its derivatives by ∇φ and by the face's `fields`.

    Those are the way inwards from it, and the depth below it.
    """
    inwards, depth = np.split(fields, [-1], axis=1)
    steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
    normal = slope / steepness
    shallow, by_depth = _barrier(depth)
    facing = np.sum(normal * inwards, axis=1, keepdims=True).clip(0)
    by_facing = _FACING * facing ** (_FACING - 1) * shallow
    by_slope = by_facing * (inwards - facing * normal) / steepness
    by_fields = np.hstack([by_facing * normal, by_depth * facing**_FACING])
    return (shallow * facing**_FACING)[:, 0], by_slope, by_fields


def _barrier(thickness: np.ndarray) -> np.ndarray:
    """Give (ln t)² for t < 1, and its derivative."""
    within = thickness.clip(_THINNEST, 1)
    slope = 2 * np.log(within) / within
    return np.array([np.log(within) ** 2 + slope * (thickness - within), slope])
