"""The type of a deck's elements decides between plane stress and plane strain."""

import json

import numpy as np
import pytest
from cases import cantilever, history
from decks import Bar, bulk, read, write

import fxto
from fxto.mesh.stored import mesh_digest

pytestmark = pytest.mark.usefixtures("no_pictures")

SLAB, E, NU = Bar(8, 4), 1000, 0.4
IN_STRESS = 10**2 / E * 8 * 4  # σ² V / E
C11 = {"stress": E / (1 - NU**2), "strain": E * (1 - NU) / (1 + NU) / (1 - 2 * NU)}


def slab(path, left=None, iterations=1, **material):
    return cantilever(
        mesh={"file": path},
        material={"model": "isotropic", "E": E, "nu": NU, **material},
        support=[{"where": left or {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        load=[{"where": {"x": 8}, "traction": (10, 0)}],
        constraint=[{"response": "volume", "max": 1}],
        optimizer={"iterations": iterations},
    )


@pytest.fixture
def deck(tmp_path):
    return write(tmp_path, "slab.inp", SLAB.inp("CPE4"))


def about_the_file(summary):
    return [warning for warning in summary["warnings"] if warning.startswith("mesh.file")]


def test_a_slab_of_plane_strain_elements_is_evaluated_in_plane_strain(deck):
    summary = fxto.evaluate(slab(deck))
    assert summary["strain_energy"]["mean"] == pytest.approx(IN_STRESS * (1 - NU**2))
    assert not about_the_file(summary)


def test_the_problem_overrules_the_deck_with_a_warning(deck):
    summary = fxto.evaluate(slab(deck, plane="stress"))
    assert summary["strain_energy"]["mean"] == pytest.approx(IN_STRESS)
    (warning,) = about_the_file(summary)
    assert "for plane strain, but are solved in plane stress" in warning


@pytest.mark.parametrize(
    ("name", "text", "plane"),
    [
        ("a.inp", SLAB.inp("CPE4R"), "strain"),
        ("a.inp", SLAB.inp("CPEG4"), "strain"),
        ("a.inp", SLAB.inp("CPS4"), "stress"),
        ("a.bdf", bulk(SLAB.cards("CPLSTN4")), "strain"),
        ("a.bdf", bulk(SLAB.cards("CQUAD4") + "PSHELL,1,1,1.,-1\n"), "strain"),
        ("a.bdf", bulk(SLAB.cards("CQUAD4") + "PSHELL,1,1,1.,1\n"), "stress"),
    ],
    ids=["CPE", "CPEG", "CPS", "CPLSTN", "PSHELL -1", "PSHELL"],
)
def test_the_library_follows_the_type_of_the_elements(tmp_path, name, text, plane):
    library = fxto.homogenize(slab(write(tmp_path, name, text)))
    assert library[0, 0, 0] == pytest.approx(C11[plane])


def test_mixed_types_get_a_word_and_the_faces_of_a_solid_decide_nothing(tmp_path):
    text = SLAB.nodes() + SLAB.elements("CPE4", slice(9)) + SLAB.elements("CPS4", slice(9, None))
    mesh, remarks = read(tmp_path, text)
    assert mesh.notes.plane is None
    assert "mixes elements in plane stress and in plane strain" in remarks
    solid = Bar(1, 1, 1).inp() + "*ELEMENT, TYPE=CPE4\n9, 1, 2, 4, 3\n"
    assert read(tmp_path, solid)[0].notes.plane is None


def test_the_plane_and_the_warnings_survive_regions_that_are_functions(tmp_path):
    path = write(tmp_path, "slab.inp", SLAB.inp("CPE4") + "*EQUATION\n")
    problem = slab(path, left=lambda x: np.isclose(x[0], 0))
    assert fxto.homogenize(problem)[0, 0, 0] == pytest.approx(C11["strain"])
    (warning,) = about_the_file(fxto.check(problem))
    assert "*EQUATION" in warning


def test_a_run_stores_the_plane_and_resumes_in_it(deck, tmp_path):
    fxto.run(slab(deck), folder := tmp_path / "run")
    assert fxto.load(folder).material.plane == "strain"
    assert not about_the_file(fxto.run(slab(deck, iterations=2), folder, resume=True))
    assert np.load(folder / "library.npz")["stiffness"][0, 0, 0] == pytest.approx(C11["strain"])


def test_a_run_of_an_earlier_release_goes_on_in_plane_stress(deck, tmp_path):
    """That release stored the default, just as if it had been stated."""
    fxto.run(slab(deck, plane="stress"), folder := tmp_path / "run")
    summary = fxto.run(slab(deck, iterations=2), folder, resume=True)
    assert (len(history(folder)), fxto.load(folder).material.plane) == (2, "stress")
    assert "solved in plane stress" in about_the_file(summary)[0]


def test_a_run_resumes_if_its_deck_gives_more_groups_but_not_if_it_gives_other_ones(tmp_path):
    """Earlier releases passed over SPC cards, as if the deck had none."""
    cards, folder = SLAB.cards("CQUAD4"), tmp_path / "run"
    path = write(tmp_path, "slab.bdf", bulk(cards))
    fxto.run(slab(path), folder)
    mesh, _ = read(tmp_path, bulk(cards + "SPC,1,1,1,0.,2,1,0.\n"), path.name)
    assert mesh_digest(mesh) != json.loads((folder / "run.json").read_text())["mesh"]
    assert fxto.run(slab(path, iterations=2), folder, resume=True)["iterations"] == 2
    write(tmp_path, path.name, bulk(cards + "SPC,1,2,1,0.,3,1,0.\n"))
    with pytest.raises(fxto.InputError, match="contents of the mesh differ"):
        fxto.run(slab(path, iterations=3), folder, resume=True)
