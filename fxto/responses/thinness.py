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
from numba import njit

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.samples import interpolated
from fxto.cutfem.surface_rule import InterfaceRule
from fxto.design.thickness import depth_in_domain, filter_width
from fxto.mesh.reference import shape_gradients, shape_values
from fxto.mesh.subdomain import BAND
from fxto.physics.model import Model
from fxto.responses.base import Shape, ShapeResponse
from fxto.runtime.shared import add_rows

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
        points, slopes = rule.points, cut.subcells.slopes

        # ∇φ at the vertices, and at the points. Where it is steep, only a face could add anything.
        steepness = slopes.first(shape.cut.level_set) / self._slope[:, None]
        vertices, shapes = (
            subdomain.cells[cut.cell],
            shape_values(subdomain.reference, points.local),
        )
        slope = interpolated(steepness[vertices], points.piece, shapes)
        is_near = [(face[:, -1] < 1)[vertices].any(axis=1)[points.piece] for face in self._faces]
        is_flat = np.einsum("ni,ni->n", slope, slope) < 1
        some = np.flatnonzero(np.any([is_flat, *is_near], axis=0))
        piece, shapes, slope = points.piece[some], shapes[some], slope[some]
        changes, cell = shape_gradients(subdomain.reference, points.local[some]), cut.cell[piece]
        weights = self._weight[cell] * rule.weights[some]

        size = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
        penalty, by_size = self._factors[0] * _barrier(size[:, 0])
        by_slope, by_place = by_size[:, None] * slope / size, np.zeros(slope.shape)
        for face, mask in zip(self._faces, is_near, strict=True):
            near, nodal = np.flatnonzero(mask[some]), face[vertices]
            skin = _skin(slope[near], interpolated(nodal, piece[near], shapes[near]))
            more, more_by_slope, by_fields = (self._factors[1] * it for it in skin)
            penalty[near] += more
            by_slope[near] += more_by_slope
            by_place[near] += _by_place(nodal, piece[near], by_fields, changes[near])
        value = subdomain.comm.allreduce(penalty @ (weights * subdomain.owns[cell]))

        by_place += _by_place(steepness[vertices], piece, by_slope, changes)
        by_slopes, shares = np.zeros(steepness.shape), shapes * weights[:, None]
        shares = (shares[:, :, None] * by_slope[:, None]).reshape(-1, subdomain.dim)
        add_rows(by_slopes, vertices[piece].ravel(), shares)
        by_slopes = (by_slopes / self._slope[:, None])[: subdomain.owned_nodes]
        by_weights, by_places = np.zeros(len(rule.weights)), np.zeros(points.local.shape)
        by_weights[some], by_places[some] = (
            self._weight[cell] * penalty,
            weights[:, None] * by_place,
        )
        return value, rule.gradient(by_weights, by_places) + slopes.transposed(by_slopes)


@njit(cache=True)
def _by_place(
    nodal: np.ndarray, piece: np.ndarray, by_fields: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """Differentiate by each point n's place, from the derivatives by fields (pieces, nodes, k)."""
    found = np.zeros((len(piece), changes.shape[2]))
    for n in range(len(piece)):
        for a in range(nodal.shape[1]):
            total = 0.0
            for k in range(nodal.shape[2]):
                total += nodal[piece[n], a, k] * by_fields[n, k]
            for i in range(changes.shape[2]):
                found[n, i] += total * changes[n, a, i]
    return found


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
