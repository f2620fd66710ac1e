import numpy as np
import pytest
import trimesh
from cases import cantilever, stored_mesh

import fxto
from fxto.geometry.surface import Surface
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh
from fxto.output.mirror import Plane, mirrored

SHIFT = np.array([3.0, -2.0, 5.0])


def convex(corners, mirrors):
    """A convex piece off the origin, and its planes through each triple of corners."""
    points = np.array(corners, dtype=float) + SHIFT
    hull, planes = trimesh.Trimesh(points).convex_hull, []
    for i, (a, b, c) in enumerate(points[np.array(mirrors)]):
        normal = np.cross(b - a, c - a) / np.linalg.norm(np.cross(b - a, c - a))
        planes.append(Plane(a, normal * np.sign(normal @ (a - hull.centroid)), f"support.{i}"))
    return Surface(np.array(hull.vertices), np.array(hull.faces)), planes


def wedge(degrees, mirrors):
    """A triangular prism. Its corners 0 and 3 are on the edge that has this angle."""
    base = [(0, 0), (1, 0), (np.cos(np.radians(degrees)), np.sin(np.radians(degrees)))]
    return convex([(x, y, z) for z in (0, 1) for x, y in base], mirrors)


SIDES, BOTTOM, TOP, BACK = [(0, 1, 3), (0, 2, 3)], (0, 1, 2), (3, 4, 5), (1, 2, 4)
IN_A_CUBE = [
    (0, 0, 0),
    (1, 0, 0),
    (1, 1, 0),
    (1, 1, 1),
]  # its centre, a face's, an edge's, a corner


@pytest.mark.parametrize(
    ("piece", "copies"),
    [
        (wedge(60, SIDES), 6),
        (wedge(45, SIDES), 8),
        (wedge(2, SIDES), 180),
        (wedge(36, [*SIDES, BOTTOM]), 20),
        (wedge(90, [*SIDES, *SIDES]), 4),
        (wedge(70, [BOTTOM, BOTTOM]), 2),
        (wedge(60, [BOTTOM, *SIDES, TOP]), 24),
        (convex(IN_A_CUBE, [(0, 1, 2), (0, 1, 3), (0, 2, 3)]), 48),
    ],
)
def test_a_piece_and_its_images_make_one_closed_body(piece, copies):
    one, whole = (
        trimesh.Trimesh(s.points, s.faces, process=False) for s in (piece[0], mirrored(*piece))
    )
    assert whole.is_watertight and whole.is_winding_consistent
    assert whole.euler_number == 2
    assert whole.volume == pytest.approx(copies * one.volume)
    assert whole.volume == pytest.approx(whole.convex_hull.volume)  # no images overlap


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (wedge(50, SIDES), "support.0 and support.1 meet at 50°, which does not divide 180°"),
        (wedge(120, SIDES), "120°, which does not divide"),
        (wedge(60, [*SIDES, BACK]), "without end"),
    ],
)
def test_planes_that_close_no_part_are_refused(piece, message):
    with pytest.raises(fxto.InputError, match=message):
        mirrored(*piece)


@pytest.mark.usefixtures("no_pictures")
def test_a_sector_is_exported_as_the_whole_ring(tmp_path):
    grid = box_mesh((0.7, np.pi / 3), (6, 8), simplices=True)
    radius, angle = (grid.points + np.array([0.3, 0])).T
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    x, y = grid.boundary.midpoint.T
    sides = {"a": y == 0, "b": np.isclose(y, np.pi / 3), "bore": x == 0}
    groups = {name: grid.boundary.nodes[side] for name, side in sides.items()}
    problem = cantilever(
        mesh=stored_mesh(tmp_path, Mesh("triangle", points, grid.cells, {}, groups)),
        support=[{"where": name, "symmetry": True} for name in "aba"],
        load={"where": "bore", "pressure": 1},
        design={"void": {"center": (0.6, 0.35), "radius": 0.15}},
        constraint={"response": "volume", "max": 0.9},
        optimizer={"iterations": 0},
    )
    volume = fxto.run(problem, tmp_path / "out")["solid_volume"]
    fxto.export(tmp_path / "out", tmp_path / "ring.stl", mirror=True)
    ring = trimesh.load(tmp_path / "ring.stl")
    assert ring.is_watertight and ring.body_count == 1
    # The file follows the rims' arcs, and the volume is that of the mesh's straight cells.
    assert ring.volume == pytest.approx(6 * volume + np.pi * 0.91 * (np.pi / 24) ** 2 / 6, rel=1e-3)
