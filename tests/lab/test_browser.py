"""The lab as people meet it, in Chromium. Any message on the console fails a test."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import command
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import mottle

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE = 90  # seconds; a test waits only as long as it must
# Ten frames a second are enough to test by, and cost far less than sixty.
SLOW_SCREEN = "window.requestAnimationFrame = (draw) => setTimeout(draw, 100)"
expect.set_options(timeout=1000 * PATIENCE)


@contextmanager
def serving(*arguments):
    """The address of a new `mottle serve`."""
    words = [sys.executable, "-m", "mottle", "serve", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        stop = pytest.fail if os.environ.get("MOTTLE_NEEDS_CHROMIUM") else pytest.skip
        stop("the lab's browser tests need Chromium on PATH")
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_context(
            viewport={"width": 900, "height": 560}, has_touch=True, permissions=["clipboard-read", "clipboard-write"]
        )
        context.add_init_script(SLOW_SCREEN)
        context.set_default_timeout(1000 * PATIENCE)
        yield context


@pytest.fixture(scope="module")
def address(browser):
    with serving("--port", 0) as address:
        yield address


@pytest.fixture
def visit(browser, address):
    pages, console = [], []

    def visit(fragment, at=address):
        page = browser.new_page()
        page.on("console", lambda message: console.append(message.text))
        page.on("pageerror", lambda error: console.append(str(error)))
        page.on("request", lambda request: request.url.removeprefix("blob:").startswith(at) or console.append(request))
        page.goto(at + fragment)
        pages.append(page)
        return page

    visit.console = console
    yield visit
    for page in pages:
        page.close()
    assert console == []


def eventually(test):
    deadline = time.monotonic() + PATIENCE
    while not test():
        assert time.monotonic() < deadline
        time.sleep(0.15)


def clock(page):
    expect(page.locator("#clock")).to_contain_text("t =")
    return float(page.inner_text("#clock").removeprefix("t = "))


def expect_running(page):
    """Three readings, as the first may be left over from an earlier run."""
    seen = set()
    eventually(lambda: seen.add(clock(page)) or len(seen) > 2)


def pause(page):
    clock(page)
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Play")).to_be_visible()


def run_for(page, length):
    goal = clock(page) + length
    page.get_by_label("Speed").fill("5")
    page.get_by_role("button", name="Play").click()
    eventually(lambda: clock(page) >= goal)


def type_number(page, name, value):
    page.get_by_label(f"{name} as a number", exact=True).fill(str(value))
    page.keyboard.press("Enter")


def write(page, text):
    page.get_by_role("tab", name="Equations").click()
    page.get_by_label("Model text").fill(text)


def reading(page):
    """The value under the pointer."""
    found = re.search(r"= (\S+)", page.locator("#readout").text_content())
    return float(found[1].replace("−", "-")) if found else np.nan


def downloaded(page, what):
    page.get_by_role("button", name="Download", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("button", name=re.compile(f"^{what}")).click()
    return download.value.path()


def bright_share(page):
    """Of the middle of the picture, how much is on the yellow half of the palette."""
    pixels = np.asarray(Image.open(io.BytesIO(page.get_by_label("The field", exact=True).screenshot())))
    row, column = pixels.shape[0] // 2, pixels.shape[1] // 2
    return (pixels[row - 90 : row + 90, column - 90 : column + 90, 1] > 145).mean()


def test_a_slider_turns_spots_into_holes(visit):
    page = visit("")
    page.get_by_role("link", name=re.compile("^Zebrafish skin An")).click()
    pause(page)
    shares, times = [], []
    for c in ("0", "0.2"):
        page.get_by_role("slider", name="c", exact=True).fill(c)
        times.append(clock(page))
        run_for(page, 1200)
        pause(page)
        shares.append(bright_share(page))
    assert 0.1 < shares[0] < 0.45 and 0.55 < shares[1] < 0.9 and times[1] >= times[0] + 1200


def test_the_brush_starts_an_epidemic_by_mouse_or_by_finger(visit):
    page = visit("#epidemic")
    pause(page)
    type_number(page, "u0", 0)
    profile = page.get_by_label("Profile")
    for width, paint in ((900, profile.click), (400, profile.tap)):
        page.set_viewport_size({"width": width, "height": 560})
        page.get_by_role("button", name="Reset").click()
        eventually(lambda: profile.hover() or reading(page) == 0)  # a new width brings new plots, a moment later
        paint()
        run_for(page, 1500)
        pause(page)
        profile.hover()
        # The endemic state solves u = 10 u² / (1 + u²).
        assert reading(page) == pytest.approx(5 + 24**0.5, abs=0.01)
        assert page.locator("#lab").evaluate("lab => lab.scrollWidth") == width


def test_a_typo_is_marked_survives_a_reload_and_is_recovered_from(visit):
    page, text = visit("#epidemic"), mottle.load("epidemic").text
    type_number(page, "D", 0.02)
    write(page, text.replace("a12*v", "a13*v"))
    for _ in range(2):
        expect(page.locator("#verdict")).to_contain_text("Line 7: unknown name 'a13'. Did you mean 'a12'?")
        expect(page.locator("#lines > div:nth-child(7) mark")).to_have_text("a13")
        expect_running(page)
        page.reload()
    write(page, text.replace("a12*v", "a12*sqrt(v)"))
    expect(page.locator("#typeset msqrt")).to_have_count(1)
    expect(page.get_by_label("Model text")).to_have_attribute("aria-invalid", "false")
    expect(page.get_by_label("D as a number")).to_have_value("0.02")


def test_a_question_is_answered_as_its_command_would(visit, capsys):
    page = visit("#lorenz")
    pause(page)
    page.get_by_label("Phase plane").click()
    x = reading(page)
    series = page.get_by_label("x against time")
    series.hover(position={"x": series.bounding_box()["width"] - 22, "y": 60})
    eventually(lambda: reading(page) == pytest.approx(x, rel=1e-3))
    type_number(page, "rho", 10)
    page.get_by_role("tab", name="Questions").click()
    page.get_by_role("button", name="equilibria").click()
    expect(page.locator(".command")).to_have_text("mottle equilibria lorenz --set rho=10")
    printed = command(capsys, *shlex.split(page.inner_text(".command"))[1:]).out
    assert " ".join(page.locator(".answer .words, .answer td").all_inner_texts()).split() == printed.split()
    eventually(lambda: page.locator(".answer img").evaluate("image => image.naturalWidth") > 300)
    expect(page.locator(".stale")).to_be_hidden()
    page.get_by_role("tab", name="Sliders").click()
    type_number(page, "rho", 11)
    page.get_by_role("tab", name="Questions").click()
    expect(page.locator(".stale")).to_be_visible()


VOLUME = """
name = "<img src=x> & β"
description = "<script>alert(1)</script>"
equations = "du/dt = 0*β  # <b>bold</b>"
parameters = { β = { value = 1, about = "<i>rate</i>" } }
space = { cells = [3, 3, 3] }
initial = { u = "100*i + 10*j + k" }
run = { until = 2, frames = 3 }
"""


def test_a_link_restores_the_model_and_its_words_stay_words(visit):
    page = visit("#new")
    write(page, VOLUME)
    expect(page.locator("h1")).to_have_text("<img src=x> & β")
    page.get_by_role("tab", name="Sliders").click()
    type_number(page, "β", 1.5)
    page.get_by_role("button", name="Copy link").click()
    expect(page.locator("#toast")).to_contain_text("Copied the link")
    link = page.evaluate("navigator.clipboard.readText()")
    page.close()
    other = visit("#" + link.partition("#")[2])
    expect(other.get_by_label("β as a number")).to_have_value("1.5")
    expect(other.get_by_label("Model text")).to_have_value(VOLUME)
    expect(other.locator("#description")).to_have_text("<script>alert(1)</script>")
    expect(other.locator("#lab :is(img, script, b, i)")).to_have_count(0)
    clock(other)
    other.get_by_label("Slice across").select_option("x")
    other.get_by_label("Slice", exact=True).fill("2")
    other.get_by_label("The field", exact=True).focus()
    for _ in range(8):
        other.keyboard.press("ArrowUp")
    eventually(lambda: reading(other) == 212)
    other.goto(other.url[:-40])
    expect(other.locator("#toast")).to_contain_text("This link holds no model")


def test_the_model_a_picture_and_the_run_can_be_taken_away(visit):
    page = visit("#metapopulation")
    pause(page)
    page.get_by_label("Value", exact=True).fill("0.25")
    for key in [*["ArrowUp"] * 13, "Enter"]:  # to the node at the top
        page.get_by_label("The network").press(key)
    eventually(lambda: reading(page) == 0.25)
    type_number(page, "gamma", 0.2)
    saved = mottle.loads(downloaded(page, "Model file").read_text("utf-8"))
    assert saved.parameters["gamma"].value == 0.2 and "# Row i, column j" in saved.text
    assert len(Image.open(downloaded(page, "Picture")).getcolors(10**6)) > 100
    assert mottle.open(downloaded(page, "Saved run")).final == mottle.run(saved).final


def test_a_lost_connection_is_shown_and_recovers(visit):
    with serving("hill", "--port", 0, "--until", 500) as at:
        page = visit("", at)
        expect(page.locator("#also-set")).to_contain_text("run.until = 500")
        clock(page)
    expect(page.get_by_role("alert")).to_contain_text("The connection to mottle is lost")
    with serving("hill", "--port", at.split(":")[2].strip("/")):
        expect(page.locator("#offline")).to_be_hidden()
        expect_running(page)
        page.close()
    visit.console[:] = [message for message in visit.console if "WebSocket connection" not in str(message)]
