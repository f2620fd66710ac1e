"""Features of an envelope that its grid cannot resolve, wherever they lie between the nodes."""

import re

import numpy as np
import pytest
from grids import box, grid_of, rotation, together
from manifold3d import CrossSection, Manifold

from fxto.formats.cad.envelope import Envelope
from fxto.mesh.coarseness import too_coarse
from fxto.mesh.flaws import mesh_flaws

PLATE = CrossSection.square((16, 8))


def polygon(*corners):
    return CrossSection([np.array(corners, float)])


def envelope_of(shape, dim, seed):
    """A section, extruded in 3D, and turned at random."""
    if dim == 2:
        loops = shape.to_polygons()
        points, numbers = np.vstack(loops), np.cumsum([0, *map(len, loops)])
        starts = [np.arange(len(loop)) + first for loop, first in zip(loops, numbers, strict=False)]
        cells = np.vstack([np.column_stack([start, np.roll(start, -1)]) for start in starts])
    else:
        mesh = (shape if isinstance(shape, Manifold) else shape.extrude(4)).to_mesh64()
        points, cells = np.array(mesh.vert_properties), np.array(mesh.tri_verts, np.int64)
    face = np.ones(len(cells), np.int64)
    return Envelope(points @ rotation(dim, seed).T, cells, face, 0 * face, -face)


def gap_found(shape, dim, seed):
    warnings = " ".join(too_coarse(grid_of(envelope_of(shape, dim, seed), 1.0), {}))
    found = re.search(r"gap or bore of (\S+) ", warnings)
    return found and float(found[1])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("tool", "width"),
    [
        (CrossSection.square((12, 0.1)).translate((5, 4.3)), 0.1),
        (CrossSection.square((0.002, 0.05)).translate((8.3, 7.97)), 0.002),
        (CrossSection.circle(0.1, 72).translate((8.3, 8)), 0.2),
        (CrossSection.circle(0.5, 72).translate((8.3, 8.4)), 0.6),
        (polygon((8.3, 7.8), (9.5, 9), (7.1, 9)), 0.4),
        (CrossSection.circle(0.5, 72).translate((8.3, 4)), 1),
    ],
    ids=["slit", "scratch", "half-round notch", "shallow groove", "V-notch", "bore"],
)
def test_a_single_small_feature_is_found_with_its_width(dim, tool, width):
    for seed in range(4):
        assert gap_found(PLATE - tool, dim, seed) == pytest.approx(width, rel=0.06)


def test_a_dimple_and_a_void_with_no_opposite_sides_are_found():
    block = PLATE.extrude(4)
    dimple = Manifold.cylinder(1, 0, 1, 72).translate((8.3, 4.2, 3.7))
    assert gap_found(block - dimple, 3, 1) == pytest.approx(0.6, rel=0.03)
    assert (
        gap_found(block - Manifold.tetrahedron().scale([0.2] * 3).translate((8, 4, 2)), 3, 0) == 0.4
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_thin_wall_does_not_hide_the_gap_beside_it(dim):
    fins = [CrossSection.square((0.05, 6)).translate((x, 7)) for x in (7, 8.85)]
    for seed in range(4):
        assert gap_found(PLATE + fins[0] + fins[1], dim, seed) == pytest.approx(1.8, rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "shape",
    [
        PLATE + CrossSection.square((8, 8.3)),
        PLATE + polygon((4, 7), (12, 7), (12, 8.2), (11.8, 8.4), (4.2, 8.4), (4, 8.2)),
        PLATE - CrossSection.square((1, 1)).translate((15.5, 7.5)),
        PLATE - polygon((8, 5), (12, 9), (4, 9)),
        PLATE - CrossSection.circle(1.2, 72).translate((8, 4)),
    ],
    ids=["step", "chamfered boss", "rebate", "wide notch", "wide bore"],
)
def test_steps_corners_and_wide_hollows_are_no_gaps(dim, shape):
    assert [gap_found(shape, dim, seed) for seed in range(3)] == [None] * 3


@pytest.mark.parametrize("dim", [2, 3])
def test_a_surface_that_passes_through_itself_is_named(dim):
    apart, crossing = (together(box(dim), box(dim, corner=c)) for c in (3.0, 0.23))
    assert mesh_flaws(grid_of(apart, 0.2)) == []
    assert "passes through itself" in mesh_flaws(grid_of(crossing, 0.2))[0]
