import html
import os
import re
import shutil
from pathlib import Path

import pytest
from pytest import approx
from selenium import webdriver

NAME = "<script>document.title = 'run'</script> & <img src=x>"
CASE = f"""
# </pre><h1>a comment</h1>
mesh = {{ rectangle = [0, 0, 2, 1], divisions = [4, 2] }}
model = {{ physics = "plane-stress" }}
material = [{{ E = 1000, nu = 0, thickness = 0.5 }}]
fix = [{{ on = "left", support = "clamped" }}]
load = [{{ on = "right", fx = 6, case = "pull" }}, {{ fy = -5, case = "weight" }}]
output = [
  {{ name = "{NAME}", value = "ux", at = [2, 0], case = "pull", expect = 0.012 }},
  {{ name = "wrong", value = "sxx", at = [1, 0], case = "pull", expect = 7 }},
]
"""


@pytest.fixture
def page(shell):
    Path("bar.toml").write_text(CASE)
    assert "wrong" in shell("mefisto report bar.toml -o report.html", status=1).stderr
    return Path("report.html").resolve()


@pytest.fixture
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-dev-shm-usage disable-quic no-first-run disable-sync"
    flags += " disable-background-networking disable-component-update"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):  # root has no sandbox
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def rows(page, table):
    body = re.search(rf'<table id="{table}">(.*?)</table>', page.read_text(), re.S)[1]
    cells = [re.findall(r"<td.*?>(.*?)</td>", row, re.S) for row in body.split("<tr>")[2:]]
    return [[html.unescape(re.sub("<.*?>", "", cell)).strip() for cell in row] for row in cells]


def test_the_page_has_the_checks_and_the_balance(page):
    checks = [(row[0], float(row[1]), row[-1]) for row in rows(page, "outputs")]
    assert checks == [(NAME, approx(0.012), "met"), ("wrong", approx(6), "MISSED")]
    sums = {(row[0], row[1]): (float(row[2]), float(row[3])) for row in rows(page, "balance")}
    assert sums["pull", "ux"] == (3, -3) and sums["weight", "uy"] == (-5, 5)


def test_a_browser_shows_the_pictures_and_the_users_text_as_text(page, browser):
    browser.set_window_size(500, 900)
    browser.get(page.as_uri())
    ask = browser.execute_script
    assert browser.title.startswith("bar.toml") and ask("return document.scripts.length") == 0
    assert ask("return [...document.querySelectorAll('h1')].map(e => e.innerText)") == ["bar.toml"]
    widths = ask("return [...document.images].map(e => e.naturalWidth)")
    assert len(widths) == 5 and min(widths) > 400
    assert ask("return performance.getEntriesByType('resource').length") == 0
    assert ask("return document.documentElement.scrollWidth <= innerWidth")
    assert ask("return document.querySelector('pre').textContent").strip() == CASE.strip()
    text = ask("return document.body.innerText")
    assert NAME in text and "Checks missed: 1 of 2" in text


def test_a_model_that_cannot_be_solved_leaves_the_old_page(page, shell):
    before = page.read_bytes()
    Path("bar.toml").write_text(CASE.replace('support = "clamped"', "ux = 0"))
    shell("mefisto report bar.toml -o report.html", status=3)
    assert page.read_bytes() == before


@pytest.mark.parametrize("ambient, flow", [(20, "48.192771"), (0, "0")])
def test_a_wall_that_films_hold_is_in_balance(shell, tmp_path, ambient, flow):
    (tmp_path / "wall.toml").write_text(f"""
    parameters = {{ brick = "0.4*3" }}
    mesh = {{ rectangle = [0, 0, 0.3, 1], divisions = [3, 3] }}
    model = {{ physics = "heat" }}
    material = [{{ k = "brick" }}]
    load = [
      {{ on = "left", h = 8, ambient = {273 + ambient} }},
      {{ on = "right", h = 25, ambient = 273 }},
    ]
    """)
    shell("mefisto report wall.toml -o wall.html")
    page = (tmp_path / "wall.html").read_text()
    balance = page.partition('id="balance"')[2].partition("</table>")[0]
    assert re.findall(r'<td class="number">(.*?)</td>', balance) == ["0", "0", flow, flow, "0"]
    assert "1.2000000" not in page
