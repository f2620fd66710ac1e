"""The page of `fxto inspect`, and the report's viewer, in a real browser."""

import json
import os
import shutil

import launch
import pytest
from cases import beam
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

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


def test_the_part_in_a_report_can_be_turned(browser, tmp_path):
    fxto.run(beam(3, iterations=1), tmp_path)
    page = Page(browser, tmp_path / "report.html")
    before = page.picture()
    page.mouse().click_and_hold().move_by_offset(60, 20).release().perform()
    assert page.picture() != before
