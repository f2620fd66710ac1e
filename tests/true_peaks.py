"""The true peak stress of the demos' exported parts: body-fitted, and refined until it settles.

Each `path` is that of the STL file, which gives the edges. The STEP file beside it is meshed.
"""

import itertools

import numpy as np
import trimesh
import ufl
from body_fitted import Body, within
from dolfinx import fem
from scipy.spatial import KDTree

BOLTS = np.array([(312.4 + x, -87.3 + y) for x in (-74, 74) for y in (0, 52)])
BOLT_RADIUS, FLANGE = 5.15, (140.2, 148.05)
PIN, PIN_RADIUS = np.array([312.4, -108.3, 184.9]), 9.55
OBLIQUE = 42300 * np.array([0, -np.sin(np.radians(42)), np.cos(np.radians(42))])


def true_peak(body, states, counts, size):
    """Halve the cells around the hottest places until the peak changes by under 2%.

    `states(body)` gives the displacement in each case, and `counts(x)` marks points (3, n).
    The first finer cells have that `size`.
    """
    steps = [it for it in itertools.product(range(5), repeat=body.dim + 1) if sum(it) == 4]
    within_cell, peaks = np.array(steps).T / 4, []
    while True:
        stress = np.max([body.von_mises(u) for u in states(body)], axis=0)
        warm = np.flatnonzero(stress.max(axis=1) > np.quantile(stress, 0.7))
        places = (body.cell_corners[warm].swapaxes(1, 2) @ within_cell).swapaxes(0, 1)
        values = stress[warm] @ within_cell
        values *= counts(places.reshape(body.dim, -1)).reshape(values.shape)
        peaks.append(values.max())
        print(
            len(stress),
            "cells:",
            peaks[-1],
            "at",
            places.reshape(body.dim, -1).T[values.argmax()],
            flush=True,
        )
        if len(peaks) > 2 and abs(peaks[-1] / peaks[-2] - 1) < 0.02:
            return peaks[-1]
        assert len(peaks) < 6, peaks
        fresh = places.reshape(body.dim, -1).T[
            values.ravel() > (0.85, 0.93)[len(peaks) > 1] * peaks[-1]
        ]
        hot = fresh[np.unique(np.floor(fresh / (2 * size)), True, axis=0)[1]]
        body.refine_at(hot, size)
        size /= 2


def widths(summary):
    return {band["key"]: band["width"] for band in summary["stress_margin"]["bands"]}


def near_edges(path, chosen):
    """The distance of points from some of the part's edges, which `chosen(part)` marks."""
    part = trimesh.load(path)
    ends = part.vertices[part.face_adjacency_edges[chosen(part)]]
    points = np.concatenate(
        [np.linspace(a, b, 2 + int(20 * np.linalg.norm(b - a))) for a, b in ends]
    )
    return lambda x: KDTree(points).query(x.T, distance_upper_bound=5)[0]


def rim_of(marker):
    """Chooses the edges between the faces that lie within a marker, and the others."""

    def chosen(part):
        inside = marker(part.vertices.T)[part.faces].all(axis=1)
        return np.ptp(1 * inside[part.face_adjacency], axis=1) > 0

    return chosen


def sharp_inner(part):
    is_sound = part.area_faces[part.face_adjacency].min(axis=1) > 1e-3
    return is_sound & ~part.face_adjacency_convex & (part.face_adjacency_angles > np.radians(40))


def bore(centre, radius):
    """Marks the wall of a bore along z."""
    return lambda x: np.abs(np.hypot(x[0] - centre[0], x[1] - centre[1]) - radius) < 0.03


def of_l_bracket(path, summary):
    def states(body):
        shape = lambda x, n: ufl.as_vector([0, ufl.conditional(x[1] > 0.32, -1, 0)])  # noqa: E731
        return [body.solve(within(x=1), (0, -1), shape)[0]]

    def counts(x):
        to_rims = np.hypot(1 - x[0], np.abs(x[1] - 0.36) - 0.04)
        return np.minimum(1 - x[1], to_rims) >= widths(summary)["support.0"]

    return true_peak(
        Body(path.with_suffix(".step"), 0.005, 1, 0.3, [(within(y=1), [0, 1])], 2),
        states,
        counts,
        0.0025,
    )


def of_lug(path, summary, stiffness):
    wall, eye = (lambda x: x[0] < 1e-3), bore((82, 30), 8)
    body, to_rim = (
        Body(path.with_suffix(".step"), 2.5, stiffness, 0, [(wall, range(3))]),
        near_edges(path, rim_of(wall)),
    )
    return true_peak(
        body,
        lambda body: [body.pinned(eye, (0, -1000, 0))],
        lambda x: to_rim(x) >= widths(summary)["support.0"],
        0.6,
    )


def of_crank(path, summary, stiffness):
    """Only the case `bump`, which governs."""
    pivot, link = bore((0, 0), 10), bore((-15, 60), 6)
    radial = (pivot, lambda x: ufl.as_vector([x[0], x[1], 0]) / 10)
    body = Body(
        path.with_suffix(".step"), 3, stiffness, 0, [(pivot, [2]), (link, [0])], pins=[radial]
    )
    to_rims = near_edges(path, rim_of(lambda x: pivot(x) | link(x)))
    return true_peak(
        body,
        lambda body: [body.pinned(bore((90, 0), 6), (0, 4000, 0))],
        lambda x: to_rims(x) >= widths(summary)["support.0"],
        0.75,
    )


def at_bolts(x):
    across = np.hypot(x[0] - BOLTS[:, :1], x[1] - BOLTS[:, 1:]).min(axis=0) - BOLT_RADIUS
    return np.hypot(across, np.maximum(x[2] - FLANGE[1], 0)) < 0.08


def jet_bracket(path):
    return Body(path.with_suffix(".step"), 2.0, 113800, 0.342, [(at_bolts, range(3))])


def jet_states(body):
    def bores(x):
        return np.hypot(x[1] - PIN[1], x[2] - PIN[2]) - PIN_RADIUS < 0.08

    states = [body.pinned(bores, force) for force in ((0, 0, 35600), (0, -37800, 0), OBLIQUE)]
    arm, n = ufl.SpatialCoordinate(body.mesh) - ufl.as_vector(PIN), ufl.FacetNormal(body.mesh)
    traction, ds = -ufl.max_value(-n[1] * arm[0], 0) * n, body.surface(bores)
    scale = 565e3 / fem.assemble_scalar(fem.form(ufl.cross(arm, traction)[2] * ds))
    torque = fem.Constant(body.mesh, scale) * ufl.dot(traction, body.v) * ds
    return [*states, body.solve_for(torque)[0]]


def of_jet_bracket(path, summary, body=None):
    to_rims, to_corners = near_edges(path, rim_of(at_bolts)), near_edges(path, sharp_inner)
    rim, corner = widths(summary)["support.0"], widths(summary)["the sharp inner corners"]
    return true_peak(
        body or jet_bracket(path),
        jet_states,
        lambda x: (to_rims(x) >= rim) & (to_corners(x) >= corner),
        0.5,
    )
