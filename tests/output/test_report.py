from html.parser import HTMLParser

import numpy as np
import pytest
from cases import beam
from PIL import Image

import fxto

TITLE = '<script>alert("x")</script> & $\\nonsense$'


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
    assert (page.count("img"), page.count("script"), page.count("canvas")) == (
        dim + 6,
        dim - 2,
        dim - 2,
    )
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
