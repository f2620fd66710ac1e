"""STEP files, STL files and decks of parts on a box. Those of the demos are in test_strength.py."""

import pytest
from handed_on import assert_can_be_handed_on
from launch import ROOT

import fxto

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]
CANTILEVER = ROOT / "tests/inputs/textbook/cantilever3d.toml"


def test_the_3d_cantilever_can_be_handed_on(tmp_path):
    fxto.run(CANTILEVER, tmp_path)
    assert_can_be_handed_on(tmp_path)


def test_a_part_of_thin_sheets_can_be_handed_on(tmp_path):
    settings = {"mesh.cells": [32, 16, 8], "design.min_thickness": 0}
    summary = fxto.run(fxto.load(CANTILEVER, settings), tmp_path)
    print(summary["part"])
    assert summary["part"]["thickness"]["p02"] < 2 / 32
    assert_can_be_handed_on(tmp_path)
