"""The page in headless Chromium."""

import io
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from queue import Queue
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from coopsense.fusion.web.backdrop import Backdrop
from support.emitters import hear, sent
from support.outputs import AWKWARD_NAME, TEN_O_CLOCK, channel_plan, epochs_of, snapshot_of
from support.scene import ISM, event_of, location_of, mixed_epochs, scored_epochs, show

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
GREEN_TILE = b"""<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256">
<rect width="256" height="256" fill="#dfd"/></svg>"""
PRESENT_PIXELS = """id => {
    const canvas = document.getElementById(id);
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && red > data[at + 2] + 100).length;
}"""
PIXEL = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"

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


@pytest.fixture
def tile_server():
    """Its tiles are a faint green."""
    paths = Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(GREEN_TILE)

        def log_message(self, *_):
            paths.put(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield SimpleNamespace(
            url=f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.svg",
            asked=lambda path: path in iter(lambda: paths.get(timeout=30), None),
        )
        server.shutdown()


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
    cells = [
        AWKWARD_NAME,
        "reporting",
        "50%",
        "3.0 dB",
        "-40.0 dB",
        "+2 ms",
        "\N{EN DASH}",
        "just now",
    ]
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


def watch_scene(site):
    """Half a minute of two bands and a scan, with a located, a lone and a named transmission."""
    on = {433.921e6: (3, 3.4), 434.2e6: (12, 16), 868.1e6: (20, 30)}
    epochs = mixed_epochs(
        range(30), lambda node, time_s: {hz: 25 for hz, (a, b) in on.items() if a <= time_s < b}
    )
    roof = epochs[-2].reports["roof"]
    roof.lines_hz, roof.flags = (433.5e6,), ("steady_line", "clipping")
    lone = {"flags": ["lone"], "heard_by": [AWKWARD_NAME]}
    events = [
        event_of(3, 0.34, location=location_of(52.002, 4.005, ["in_line"])),
        *(event_of(start, 1, 434.2e6, **lone) for start in (12, 13.5, 15)),
        event_of(20, 1, 868.1e6, "ongoing", channel="868.1M:125k", name=AWKWARD_NAME),
    ]
    show(site.board, epochs, events)


def test_two_bands_and_a_scan_with_their_transmissions_and_a_map(page, serve, tile_server):
    site = serve(backdrop=Backdrop(tile_server.url, AWKWARD_NAME, (("truth", (52.003, 4.006)),)))
    watch_scene(site)
    page.goto(site.server.url)
    titles = ["88 to 108 MHz", "433.41 to 434.43 MHz", "867.79 to 868.81 MHz"]
    expect(page.locator("#panels h3")).to_have_text(titles)
    lines = [" ".join(line.split()) for line in page.locator("#events li").all_inner_texts()]
    assert len(lines) == 5 and lines[0].startswith(
        f"10:00:20 868.1 MHz on now, 10 s {AWKWARD_NAME}"
    )
    assert lines[1].startswith("10:00:15 434.2 MHz lone 1 s")
    assert lines[4] == "10:00:03 433.921 MHz 340 ms 18 kHz wide · heard at roof and shed"
    expect(page.locator("#problems li")).to_contain_text([f"{AWKWARD_NAME} alone heard 3"])
    expect(page.locator("#lines")).to_have_text("steady line at 433.5 MHz")
    expect(page.locator("#nodes .warn")).to_contain_text("lower the gain; steady line at 433.5 MHz")

    # The signal is drawn where its box is: 434.2 MHz, 17.5 s under the top of the waterfall.
    canvas = page.locator("#panels canvas").nth(1)
    size = canvas.bounding_box()
    spot = {"x": size["width"] * 0.775, "y": 120 + (size["height"] - 120) * 17.5 / 30}
    assert canvas.evaluate(PIXEL, spot)[1] > 200 > canvas.evaluate(PIXEL, spot | {"x": 150})[1]
    canvas.click(position=spot)
    expect(page.locator("#level")).to_have_text(
        re.compile(r"10:00:12\.\d · 434\.20\d MHz · 25.0 dB")
    )
    expect(page.locator("#facts")).to_contain_text("10:00:12.000 UTC")
    expect(page.locator("#hearers .name")).to_have_text([AWKWARD_NAME])
    expect(page.locator("#fix")).to_contain_text("has no location")
    page.click("#reveal")
    expect(page.locator("#panels h3").nth(1)).to_have_text("434.128 to 434.272 MHz")
    expect(page.locator("#when")).to_have_text(re.compile("^Looking back to 10:00:27"))

    # On the map, the region of 200 m a side is as wide as the scale bar says.
    page.click("#back")
    expect(page.locator("#fix")).to_contain_text(
        "433.921 MHz at 10:00:03: 9 times in 10 within these 4 ha"
    )
    expect(page.locator("#doubts")).to_contain_text("stand in a line")
    expect(page.locator("#credit")).to_have_text(AWKWARD_NAME)
    expect(page.locator("#map")).to_have_attribute("aria-label", re.compile("is 200 m$"))
    shots = (imread(io.BytesIO(page.locator("#map").screenshot())) for _ in range(50))
    tiled = next(shot for shot in shots if np.mean(shot[..., 1] > shot[..., 0] + 0.1) > 0.8)
    red, _, blue = tiled[..., :3].transpose(2, 0, 1)
    region, bar = (red > blue + 0.4).any(axis=0), (red + blue < 1.2)[-12:].any(axis=0)
    assert np.ptp(region.nonzero()) == pytest.approx(np.ptp(bar.nonzero()), abs=2)
    # The tile of 52.002 N, 4.005 E at zoom 15, by the formula of the XYZ scheme.
    assert tile_server.asked("/15/16748/10823.svg")
    assert page.locator("img").count() == 0

    page.set_viewport_size({"width": 360, "height": 740})
    page.click("#nodes .id >> text=scan")
    expect(page.locator("#unit")).to_have_text("What scan hears")
    page.click("#panels [aria-label='Zoom in']")
    expect(page.locator("#panels h3")).to_have_text(["93 to 103 MHz"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_vast_region_does_not_shrink_the_receivers_to_a_dot(page, serve):
    site, location = serve(), location_of(52.002, 4.005, side_m=20_000)
    show(site.board, mixed_epochs(range(5)), [event_of(3, 0.34, location=location)])
    page.goto(site.server.url)
    expect(page.locator("#fix")).to_contain_text("within these 400 km²")
    expect(page.locator("#map")).to_have_attribute("aria-label", re.compile("is 500 m$"))


def busy_site(serve, token=None):
    """Two sensors, of which the second has a place, and then a hopper."""
    site = serve(token)
    place = location_of(52.002, 4.005)
    events = [sent(1), sent(2, 0.3, 434.1e6, location=place), sent(3)]
    events += [sent(4 + 0.02 * n, 0.008, 433.5e6 + 40e3 * (5 * n % 8)) for n in range(300)]
    events = [hear(site.board.catalog, event, at=1 + n) for n, event in enumerate(events)]
    site.board.catalog.locate(2, events[1])
    show(site.board, mixed_epochs(range(11), plans={"roof": ISM}), events)
    return site


def test_emitters_are_listed_chosen_named_merged_and_muted(page, serve):
    site = busy_site(serve)
    page.goto(site.server.url)
    rows, lines = page.locator("#emitter-rows tr"), page.locator("#events li")
    expect(rows).to_have_count(3)
    expect(lines).to_have_count(4)
    expect(lines.first).to_contain_text("300 hops")
    rows.filter(has_text="433.92 MHz").click()
    expect(lines).to_have_count(2)
    assert page.evaluate(PRESENT_PIXELS, "activity")
    page.fill("#name", AWKWARD_NAME)
    page.keyboard.press("Enter")
    expect(lines.first.locator(".called")).to_have_text(AWKWARD_NAME)
    page.select_option("#merge", "2")
    expect(lines).to_have_count(3)
    lines.first.click()
    expect(page.locator("#facts")).to_contain_text("20260105T100003_000Z_*.sigmf-meta")
    page.click("#back")
    page.click("#mute")
    expect(rows).to_have_count(1)
    page.click("#unfilter")
    expect(lines).to_have_count(1)
    assert site.board.catalog.labels.of(2).muted and not page.locator("img").count()
    page.fill("#frequency", "434.1M:20k")
    page.keyboard.press("Enter")
    expect(lines).to_have_count(0)
    page.click("#muted")
    expect(rows).to_contain_text(AWKWARD_NAME)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("token", [None, "secret"])
def test_a_foreign_page_changes_nothing_even_with_the_cookie(page, serve, tile_server, token):
    site = busy_site(serve, token)
    page.goto(f"{site.server.url}?token={token}#emitter=1")
    page.click("#mute")
    expect(page.locator("#outcome")).to_have_text("Saved.")
    before = site.board.catalog.labels
    page.goto(tile_server.url.format(x=0, y=0, z=0))  # another port of the same host
    with page.expect_response(lambda response: response.request.method == "POST") as posted:
        outcomes = page.evaluate(
            """url => Promise.allSettled(["no-cors", "cors"].map((mode) => fetch(url, {
                mode, method: "POST", credentials: "include", body: '{"emitter": 2, "muted": true}',
                headers: {"Content-Type": "application/json"},
            }))).then((all) => all.map((each) => each.status))""",
            f"{site.server.url}emitters",
        )
    assert (posted.value.status, outcomes[1]) == (403, "rejected")
    assert site.board.catalog.labels is before


def test_at_an_hour_a_raster_of_calls_is_not_painted_over(page, serve):
    site = serve()
    calls = [sent(3 * n, 2, 433.8e6 + 12.5e3 * (7 * n % 16)) for n in range(190)]
    show(site.board, mixed_epochs(range(600, 601), plans={"roof": ISM}), calls)
    page.goto(f"{site.server.url}#span=3600")
    expect(page.locator("#rows")).to_contain_text("Each row is the peak of 12 s. Crowded")
    page.locator("#panels canvas").evaluate("canvas => canvas.id = 'band'")
    assert page.evaluate(PRESENT_PIXELS, "band") < 200


def test_a_faint_signal_glows_in_the_waterfall(page, serve):
    site, scores = serve(), np.random.default_rng(0).standard_normal((100, 8, 256))
    scores[20:80, :, 120:136] += 0.6
    show(site.board, list(scored_epochs(scores)), nodes=())
    page.goto(site.server.url)
    expect(page.locator("#rows")).to_contain_text("summed evidence")
    canvas = page.locator("#panels canvas")
    width, height = canvas.evaluate("canvas => [canvas.width, canvas.height]")
    y = (top := height / 4 + 20) + (height - top) / 6
    beside, within = (canvas.evaluate(PIXEL, {"x": width * x, "y": y}) for x in (0.3, 0.5))
    assert within[1] > beside[1] + 60
    canvas.hover(position={"x": width / 2, "y": y})
    expect(page.locator("#level")).to_contain_text("evidence")
