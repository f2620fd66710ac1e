"""STEP files, STL files and decks of parts on a box. Those of the demos are in test_strength.py."""

import pytest
from handed_on import (
    assert_calculix_agrees,
    assert_can_be_handed_on,
    assert_step_is_sound,
    assert_stl_is_even,
)
from launch import ROOT

import fxto

pytestmark = pytest.mark.full
CANTILEVER = ROOT / "tests/inputs/textbook/cantilever3d.toml"


def test_the_3d_cantilever_can_be_handed_on(tmp_path):
    fxto.run(CANTILEVER, tmp_path)
    assert_can_be_handed_on(tmp_path)


@pytest.fixture(scope="module")
def sheets(tmp_path_factory):
    """An I-beam whose web and flanges are under a cell thick, and fray out into a film."""
    folder, settings = tmp_path_factory.mktemp("sheets"), {"design.min_thickness": 0}
    summary = fxto.run(fxto.load(CANTILEVER, settings | {"mesh.cells": [32, 16, 8]}), folder)
    assert summary["part"]["thickness"]["median"] < 2 / 32
    return folder


def test_thin_sheets_give_a_sound_stl_and_step_file(sheets):
    assert_stl_is_even(sheets)
    assert_step_is_sound(sheets)


@pytest.mark.xfail(
    reason="the peak is in the frayed edge, which the export rounds off: 5.8% less",
    raises=AssertionError,
)
def test_calculix_agrees_on_thin_sheets(sheets):
    assert_calculix_agrees(sheets)
