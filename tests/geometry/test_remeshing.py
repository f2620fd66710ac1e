"""Even triangles, and the searches that they rest on."""

import numpy as np
import pytest
import trimesh
from manifold3d import Manifold

from fxto.geometry.cad_part import as_surface
from fxto.geometry.faces import FREE, Faced, by_creases, in_faces, walls_of, without_specks
from fxto.geometry.remeshing.even import evened
from fxto.geometry.surface import shell_volumes, solid_surface
from fxto.geometry.tree import Tree
from fxto.mesh.box import box_mesh
from fxto.mesh.distance import distance_to


def test_the_nearest_place_is_that_of_the_distance_and_keeps_to_its_label():
    random = np.random.default_rng(0)
    corners = random.normal(size=(300, 1, 3)) + 0.2 * random.normal(size=(300, 3, 3))
    corners[:50, 2] = corners[:50, 1]
    label, points = random.integers(3, size=300), random.normal(size=(200, 3))
    for wanted in range(3):
        found = Tree(corners, label).nearest(points, np.full(200, wanted))
        distance = distance_to(corners[label == wanted], points, np.full(200, 9.0))
        np.testing.assert_allclose(np.linalg.norm(found.place - points, axis=1), distance)
    assert (Tree(corners, label).nearest(points, np.full(200, 7)).triangle == -1).all()


@pytest.mark.parametrize(("apart", "cross"), [(1.5, True), (2.1, False)])
def test_two_balls_cross_only_if_they_overlap(apart, cross):
    ball = as_surface(Manifold.sphere(1, 24))
    points = np.vstack([ball.points, ball.points + apart * np.array([0.6, 0.64, 0.48])])
    both = np.vstack([ball.faces, ball.faces + len(ball.points)])
    assert bool(len(Faced(points, both, np.zeros(len(both), int)).crossings())) == cross


def gyroid(x, y, z):
    return np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)


SHAPES = {
    "ball in a corner": lambda x, y, z: np.hypot(x, np.hypot(y, z)) - 5.3,
    "grazed walls": lambda x, y, z: np.hypot(x - 4, np.hypot(y - 4, z - 4)) - 4.08,
    "sheets": lambda x, y, z: gyroid(0.7 * x + 0.2, 0.7 * y, 0.7 * z) ** 2 - 0.2,
}


@pytest.mark.parametrize("name", SHAPES)
def test_even_triangles_keep_the_volume_the_genus_and_the_walls(name):
    mesh = box_mesh((8, 8, 8), (16, 16, 16), False)
    rough = in_faces(solid_surface(mesh, SHAPES[name](*mesh.points.T)), walls_of(mesh), 1.0)
    even = evened(without_specks(rough, 1.0), lambda points: np.ones(len(points)))
    before, after = (trimesh.Trimesh(it.points, it.faces, process=False) for it in (rough, even))
    assert np.mean(before.face_angles.min(axis=1) < np.radians(5)) > 0.01
    assert np.mean(after.face_angles.min(axis=1) < np.radians(5)) < 0.002
    assert after.is_watertight and after.is_winding_consistent and not len(even.crossings())
    assert after.euler_number == before.euler_number
    assert after.volume == pytest.approx(before.volume, rel=3e-3)
    on_walls = np.abs(even.points[even.faces[even.label != FREE]] - 4).max(axis=2)
    assert np.quantile(np.abs(on_walls - 4), 0.99) < 1e-9


def test_even_triangles_keep_the_corners_of_a_block_with_a_narrow_bore():
    solid = Manifold.cube((6, 4, 3)) - Manifold.cylinder(3, 0.4, 0.4, 72).translate((3, 2, 0))
    even = evened(by_creases(as_surface(solid)), lambda points: np.ones(len(points)))
    assert shell_volumes(even)[1].sum() == pytest.approx(solid.volume(), rel=1e-3)
    assert np.sum(even.creases_at == 3) == 8
    assert even.smallest_angles.min() > 10
