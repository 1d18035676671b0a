"""The page in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.outputs import AWKWARD_NAME, TEN_O_CLOCK, channel_plan, epochs_of, snapshot_of

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PRESENT_PIXELS = """id => {
    const canvas = document.getElementById(id);
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && red > data[at + 2] + 100).length;
}"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not program:
        pytest.skip("Chromium is not on PATH; install the package chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def page(browser):
    page, faults, urls = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert not faults
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in urls)


def test_every_state_looks_different_and_names_stay_text(page, serve):
    site, nodes, looks = serve(token="secret"), (AWKWARD_NAME, "b"), set()

    def shows(word):
        expect(page.locator("#state")).to_have_text(word)
        looks.add(page.locator("#glance").evaluate("box => getComputedStyle(box).background"))

    def happens(pattern, offset, state="reporting"):
        site.decider.observe(snapshot_of(dict.fromkeys(nodes, state)))
        site.decider.decide(epochs_of(pattern, TEN_O_CLOCK + offset, nodes=nodes))

    page.goto(f"{site.server.url}?token=secret")
    assert page.url == site.server.url
    expect(page.locator("#explanation")).to_contain_text("No receiver has connected")

    happens("." * 10, 0)
    shows("Absent")
    assert page.evaluate(PRESENT_PIXELS, "sums") == page.evaluate(PRESENT_PIXELS, "occupancy") == 0

    happens("#" * 10, 10)
    shows("Present")
    assert page.evaluate(PRESENT_PIXELS, "sums") and page.evaluate(PRESENT_PIXELS, "occupancy")
    expect(page.locator("#events .length")).to_have_text("on now, 1 s")
    cells = [AWKWARD_NAME, "reporting", "50%", "3.0 dB", "-40.0 dB", "+2 ms", "just now"]
    expect(page.locator("#nodes tr:first-child > *")).to_have_text(cells)

    site.troubles["history"] = lambda: "the disk is full"
    happens("?" * 10, 20, "silent")
    shows("Unknown")
    expect(page.locator("#nodes .reason")).to_have_text(["why silent"] * 2)
    expect(page.locator("#problems li")).to_contain_text(["disk is full", AWKWARD_NAME])
    assert page.locator("img").count() == 0

    site.server.close()
    shows("No connection")
    assert len(looks) == 4

    site = serve(token="secret", port=site.port)
    happens("..", 100)
    shows("Absent")


def test_a_large_network_on_a_phone(page, serve):
    site, plan = serve(), channel_plan(64)
    names = [f"node-{number}" for number in range(999)]
    site.decider.observe(snapshot_of(dict.fromkeys(names, "reporting") | {"z" * 64: "silent"}))
    site.decider.decide(epochs_of("..###", plan=plan, nodes=names))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.server.url)
    expect(page.locator("#explanation")).to_have_text("Transmitting on 434.575 MHz.")
    expect(page.locator("#receivers")).to_have_text("999 of 1,000")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    rows = page.locator("#nodes .name")
    assert rows.count() == 12 and rows.first.inner_text() == "z" * 64

    page.fill("#find", "node-998")
    expect(rows).to_have_text(["node-998"])
    expect(page.locator("#sum")).to_have_text("8,991")  # of the channel that is in use
    page.click("#occupancy", position={"x": 200, "y": 6 + 1.5 * 5})
    expect(page.locator("#sum")).to_have_text("500")
    expect(page.locator("#channel")).to_have_value("433.025M:25k")
    page.select_option("#channel", label="Follow activity")
    expect(page.locator("#sum")).to_have_text("8,991")
    page.click("#spans [value='3600']")
    expect(page.locator("#readout")).to_contain_text("A column is 12 s")
