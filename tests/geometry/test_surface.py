"""The surface of a solid: in chunks if it is large, and without needles if it is extruded."""

import numpy as np
import pytest

from fxto.geometry import surface as surfaces
from fxto.geometry.rays import cast_inward
from fxto.geometry.skin import lighter
from fxto.mesh.box import box_mesh


def measures():
    mesh = box_mesh((1, 1, 1), (20, 20, 20), simplices=False).whole()
    radius = np.linalg.norm(mesh.points - 0.5, axis=1)
    surface = surfaces.solid_surface(mesh, np.abs(radius - 0.33) - 0.12)
    rays = cast_inward(surface, surface.areas(), 200)
    thickness = np.linalg.norm(rays.end - rays.start, axis=1)
    volumes = np.sort(surfaces.shell_volumes(surface)[1])
    return surface.points[surface.faces], volumes, thickness, lighter(surface, 2000).faces


def test_a_hollow_ball_is_the_same_in_many_chunks(monkeypatch):
    whole = measures()
    monkeypatch.setattr(surfaces, "_CHUNK", 1000)
    corners, volumes, thickness, _ = in_chunks = measures()
    assert len(corners) > 10_000
    assert volumes == pytest.approx(4 / 3 * np.pi * np.array([-(0.21**3), 0.45**3]), rel=0.04)
    assert thickness == pytest.approx(0.24, rel=0.05)
    for found, expected in zip(in_chunks, whole, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("simplices", [False, True])
def test_an_exported_outline_has_no_tiny_sides(simplices):
    mesh = box_mesh((1, 1), (40, 40), simplices=simplices).whole()
    level_set = 0.3 - np.linalg.norm(mesh.points - [0.503, 0.49], axis=1)
    exact, prism = surfaces.solid_surface(mesh, level_set), surfaces.extruded(mesh, level_set, 1)
    corners = prism.points[prism.faces]
    walls = corners[np.ptp(corners[..., 2], axis=1) > 0]
    assert exact.areas().min() < 0.02 / 40
    assert np.linalg.norm(np.ptp(walls[..., :2], axis=1), axis=1).min() > 0.09 / 40
    assert surfaces.shell_volumes(prism)[1] == pytest.approx(
        [surfaces.shell_volumes(exact)[1].sum()], rel=1e-4
    )
