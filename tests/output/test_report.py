from html.parser import HTMLParser

import numpy as np
import pytest
from cases import UNIT, beam, cantilever
from PIL import Image

import fxto
from fxto.output.tables import as_place

TITLE = '<script>alert("x")</script> & $\\nonsense$'
CASES = {"mild": 1, TITLE: 2}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_report_is_whole_self_contained_and_shows_a_title_as_text(dim, tmp_path, caplog):
    fxto.run(beam(dim, iterations=2, title=TITLE), tmp_path)
    page = Page(tmp_path / "report.html")
    assert "could not make" not in caplog.text
    assert page.texts.count(TITLE) == 2
    assert (page.count("img"), page.count("script"), page.count("canvas")) == (dim + 5, 1, 1)
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith("data:") for link in links)
    pixels = np.array(Image.open(tmp_path / "design.png").convert("RGB"), dtype=int)
    assert 0.1 < np.mean(pixels.min(axis=2) < 240) < 0.9  # the part fills its frame


def test_pictures_that_fail_cost_nothing_else(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("sys.executable", "false")  # the renderer's process dies
    summary = fxto.run(beam(3, iterations=1), tmp_path)
    assert "could not make the design picture" in caplog.text
    assert summary["strain_energy"]["mean"] > 0
    assert {"summary.json", "solid.vtu", "convergence.png"} <= {p.name for p in tmp_path.iterdir()}
    assert Page(tmp_path / "report.html").count("img") == 3


def report_of(folder, **tables):
    """A bar in tension, with a hole, and with twice the load in its second case."""
    loads = [{"case": name, "where": {"x": 2}, "pressure": -size} for name, size in CASES.items()]
    supports = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
    problem = cantilever(
        cells=(20, 10),
        material=UNIT | {"density": 3},
        support=supports,
        load=loads,
        units={"stress": "MPa", "mass": "g"},
        optimizer={"iterations": 0},
        design={"void": {"center": (0, 0), "radius": 0.4}},
        **{"verify": {"refinements": None}} | tables,
    )
    summary = fxto.run(problem, folder)
    text = " ".join(Page(folder / "report.html").texts)
    return summary, text[text.rindex("fxto run") : text.index("Drag to")]


def test_the_first_screen_has_the_verdict_the_mass_and_one_peak_with_its_case(tmp_path):
    summary, text = report_of(tmp_path, constraint={"response": "peak_stress", "max": 20})
    hard = summary["cases"][TITLE]
    assert "The part meets its limits." in text and "What to change" not in text
    assert f"Its mass is {summary['mass']:.4g} g." in text
    assert f"The peak stress is {hard['peak_stress']:.4g} MPa, and should be at most 20 MPa" in text
    assert f"The hot spot is at (0, {hard['peak_stress_at'][1]:.4f}) in the case '{TITLE}'" in text
    assert text.count("peak stress is") == 1


def test_a_report_without_a_limit_on_strength_does_not_promise_any(tmp_path):
    _, text = report_of(tmp_path, constraint={"response": "volume", "max": 1})
    assert "None of them is on its peak stress." in text


@pytest.mark.parametrize(
    ("most", "verify", "verdict", "key"),
    [
        (5, {"refinements": None}, "not met", "constraint.0.max"),
        (20, {}, "undecided", "verify.refinements"),
    ],
)
def test_the_advice_makes_a_limit_met(most, verify, verdict, key, tmp_path):
    limit = {"response": "peak_stress", "max": most}
    summary, text = report_of(tmp_path, constraint=limit, verify=verify)
    (found,) = summary["constraints"]
    (value,) = (it["value"] for it in found["advice"] if it["key"] == key)
    assert found["verdict"] == verdict and f"{key} = {value}" in text
    again = fxto.evaluate(fxto.load(tmp_path, {key: value}), design=tmp_path)
    assert again["constraints"][0]["verdict"] == "met"


def test_noise_is_not_printed_as_a_place():
    assert as_place([3.864e-22, -12.34567, 0.5]) == "0, -12.35, 0.5"
