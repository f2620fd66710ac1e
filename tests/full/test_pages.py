"""The page of `fxto inspect`, and the report's viewer, in a real browser."""

import base64
import io
import json
import os
import shutil

import launch
import numpy as np
import pytest
from cases import UNIT, beam, script
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.ui import WebDriverWait

import fxto

pytestmark = pytest.mark.full
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --window-size=1400,900"""


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert chromium and driver, "run scripts/install-browser.sh"
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Page:
    def __init__(self, browser, path):
        browser.get(path.as_uri())
        self.browser, self.canvas = browser, browser.find_element("id", "viewer")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def mouse(self, right=0, down=0):
        """Go to a place on the canvas, in shares of its size from its middle."""
        size = self.canvas.size
        x, y = round(right * size["width"]), round(down * size["height"])
        return ActionChains(self.browser, duration=0).move_to_element_with_offset(self.canvas, x, y)

    def chosen(self):
        return self.find("#chosen").get_property("value")

    def picture(self):
        assert not self.browser.get_log("browser")
        return self.browser.execute_script("return arguments[0].toDataURL()", self.canvas)


def inspect(browser, path, folder):
    done = launch.fxto("inspect", path, "--json", "--page", folder / "page.html")
    faces = json.loads(done.stdout)["faces"]

    def number(*center):
        return next(face["id"] for face in faces if face["center"] == pytest.approx(center))

    return Page(browser, folder / "page.html"), number


def test_clicks_on_the_lug_give_the_numbers_of_the_faces_under_them(browser, tmp_path):
    name = "<b>lug & co.step"
    shutil.copy(launch.ROOT / "meshes" / "lug.step", tmp_path / name)
    page, number = inspect(browser, tmp_path / name, tmp_path)
    wall, bore = number(0, 30, 12), number(82, 30, 12)
    assert page.find("h1").text == browser.title == name

    page.find('[data-view="-x"]').click()
    page.mouse().click().perform()
    page.mouse(0.47, -0.47).click().perform()  # beside the part
    assert page.chosen() == f"faces = [{wall}]"
    assert page.find("tr.selected td").text == str(wall)

    # From above, the bore is a hole. Turned a little, its wall shows in the opening.
    page.find('[data-view="+z"]').click()
    spot = 0.84 * (82 - 50) / 100
    page.mouse(spot).click().perform()
    assert page.chosen() == f"faces = [{wall}]"
    page.mouse().click_and_hold().move_by_offset(0, 110).release().perform()
    assert page.chosen() == f"faces = [{wall}]"
    page.mouse(spot, 0.09).click().perform()
    assert page.chosen() == f"faces = {sorted([wall, bore])}"

    page.find(f'tr[data-face="{wall}"]').click()
    assert page.chosen() == f"faces = [{bore}]"
    page.find("#copy").click()
    assert browser.execute_script("return getSelection().toString()") == f"faces = [{bore}]"
    WebDriverWait(browser, 5).until(lambda _: "op" in page.find("#copied").text)
    page.find("#clear").click()
    assert page.chosen() == "faces = []"

    page.find('[data-view="reset"]').click()
    plain = page.picture()
    ActionChains(browser).move_to_element(page.find(f'tr[data-face="{wall}"]')).perform()
    assert page.picture() != plain
    ActionChains(browser).scroll_from_origin(ScrollOrigin(page.canvas, 0, 0), 0, -2000).perform()
    page.mouse(0.4, -0.4).click().perform()
    assert page.chosen() != "faces = []"  # the part now fills the canvas


def test_a_click_near_a_curve_of_a_2d_part_gives_its_number(browser, tmp_path):
    (tmp_path / "plate.geo").write_text('SetFactory("OpenCASCADE");Rectangle(1)={0,0,0,2,1};\n')
    page, number = inspect(browser, tmp_path / "plate.geo", tmp_path)
    page.mouse().click().perform()
    assert page.chosen() == "faces = []"
    page.mouse(0.42).click().perform()
    assert page.chosen() == f"faces = [{number(2, 0.5)}]"
    assert page.picture()


def test_every_digit_of_a_number_picks_its_face_and_no_numbers_overlap(browser, tmp_path):
    page, _ = inspect(browser, launch.ROOT / "meshes" / "jet_bracket.step", tmp_path)
    labels = json.loads(page.canvas.get_attribute("data-labels"))
    size = np.array([page.canvas.get_property(side) for side in ("width", "height")])
    gaps = np.abs(np.array(labels)[:, None, 1:] - np.array(labels)[:, 1:])
    assert np.sum((gaps < (24, 24)).all(axis=2)) == len(labels) > 10
    for face, *middle in labels[-6:]:  # those of the smallest faces
        page.mouse(*(np.add(middle, (12 * (face > 9), 0)) / size - 0.5)).click().perform()
        assert page.chosen() == f"faces = [{face}]"
        page.find("#clear").click()

    there_and_back = page.mouse().click_and_hold().move_by_offset(60, 0).move_by_offset(-60, 0)
    there_and_back.release().perform()
    assert page.chosen() == "faces = []"
    browser.execute_script("arguments[0].scrollTop = 400", page.find(".rows"))
    assert abs(page.find("th").rect["y"] - page.find(".rows").rect["y"]) < 3


def test_named_groups_outlast_a_reload_and_a_split_bore_offers_its_other_half(browser, tmp_path):
    halves = """Box(1) = {0, 0, 0, 2, 1, 1}; Cylinder(2) = {1, 0.5, 0, 0, 0, 1, 0.2, Pi};
    Cylinder(3) = {1, 0.5, 0, 0, 0, 1, 0.2, Pi}; Rotate {{0, 0, 1}, {1, 0.5, 0}, Pi} { Volume{3}; }
    Geometry.OCCUnionUnify = 0; BooleanDifference{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }"""
    page, number = inspect(browser, script(tmp_path, halves), tmp_path)
    bore = sorted(number(1, 0.5 + side * 0.4 / np.pi, 0.5) for side in (-1, 1))
    wall = number(0, 0.5, 0.5)
    page.find(f'tr[data-face="{wall}"]').click()
    assert not page.find("#rest").is_displayed()
    page.find("#another").click()
    page.find("#name").send_keys("<b>pin")
    page.find(f'tr[data-face="{bore[0]}"]').click()
    page.find("#rest").click()
    assert page.chosen() == f"faces = {bore}" and not page.find("#rest").is_displayed()
    browser.refresh()
    names = [it.text for it in browser.find_elements("css selector", "#groups button")]
    assert names == [f"group 1 [{wall}]", f"<b>pin {bore}"]
    assert not browser.get_log("browser")


def share_of(picture, colour):
    """Of the pixels left of the scale, those that have about this hue."""
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(picture.split(",")[1]))))[:, :1350, :3]
    unit = pixels / (np.linalg.norm(pixels, axis=2, keepdims=True) + 1e-9)
    return np.mean(unit @ colour / np.linalg.norm(colour) > 0.9995)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_view_of_a_report_obeys_its_controls(dim, browser, tmp_path):
    tip = {"x": 2, "y": [0.375, 0.625]}
    cases = {"mild": 0.01, "</script>hard": 1}
    loads = [{"case": n, "where": tip, "force": (0, -f, 0)[:dim]} for n, f in cases.items()]
    limit = {"response": "peak_stress", "max": 8}
    fxto.run(
        beam(dim, iterations=0, load=loads, constraint=limit, material=UNIT),
        tmp_path,
    )
    page, above, grey = Page(browser, tmp_path / "report.html"), (230, 40, 160), (1, 1, 1)
    first, case = page.picture(), Select(page.find("#case"))
    assert case.first_selected_option.text == "</script>hard"
    assert page.find("#answer").rect["y"] + page.find("#answer").rect["height"] < 600

    case.select_by_index(0)  # on the same scale, it has nothing above the limit
    assert share_of(page.picture(), above) < 0.1 * share_of(first, above)
    case.select_by_index(1)
    page.find("#bands").click()
    assert share_of(page.picture(), grey) < share_of(first, grey)
    page.find("#bands").click()
    for undone_by, control in [(it, it) for it in ("#setup", "#deformed")] + [
        ("#reset", it) for it in ("#spot", "#nearer", "#further")
    ]:
        page.find(control).click()
        assert page.picture() != first
        page.find(undone_by).click()
        assert page.picture() == first

    page.mouse().click_and_hold().move_by_offset(60, 20).release().perform()
    turned, top = page.picture(), browser.execute_script("return scrollY")
    ActionChains(browser).scroll_from_origin(ScrollOrigin(page.canvas, 0, 0), 0, 200).perform()
    WebDriverWait(browser, 5).until(lambda _: browser.execute_script("return scrollY") > top)
    assert first != turned == page.picture()

    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    browser.execute_script("document.body.style.width = '180mm'")  # A4, less its margins
    assert page.find("body").get_property("scrollWidth") <= page.find("body").rect["width"] + 1
    assert page.find("#each-case img").is_displayed()
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
