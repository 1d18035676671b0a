"""A newcomer, live: the emulator, nodes, a fusion center, a webhook, and the page in Chromium.

    live_emitters.py [--crowded] [--pictures FOLDER]

A transmitter is switched on after `--settle`. Its alert must arrive, it is named on the page, and
the name must survive kill -9. `--crowded` adds a raster of calls and a hopper.
"""

import argparse
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from measuring import COOPSENSE, Targets
from playwright.sync_api import expect, sync_playwright

from coopsense.fusion.history.labelling import catalog_in
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.processes import Children

NEWCOMER_HZ, SETTLE_S = 434.0e6, 30
EMULATE = [
    *("--bind=127.0.0.1:0", "--receivers=5", "--seed=4", "--around=48.2,16.37"),
    *(f"--frequency={NEWCOMER_HZ}", "--width=14k", "--snr=18", "--position=48.2015,16.3735"),
    "--also=frequency=433.92M,width=20k,snr=17,on=300ms,off=4.7s,position=48.1985,16.367",
    "--also=frequency=433.85M,width=8k,snr=14,on=1.2s,off=2.3s,position=48.2035,16.371",
    "--also=frequency=433.965M,width=30k,snr=14,on=120ms,off=3.88s,position=48.198,16.373",
]
CROWD = [
    "--also=frequency=433.75M,calls=12:12.5k,snr=20",
    "--also=frequency=434.2M,hops=8:40k,pulses=8ms:12ms,snr=20,on=2s,off=6s",
]
NAMES = "roof", "shed", "mast", "gate", "tower"
SIZES = {"desktop": (1240, 1000), "phone": (390, 800)}
BROWSER = "--disable-gpu", "--disable-background-networking", "--disable-component-update"


def webhook(alerts):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/"


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def watched_s(history):
    return catalog_in(Path(history)).watched_s


def main(options, folder, children, page):
    targets, alerts, bind, http = Targets(), [], free_address(), free_address()
    flags = f"--bind={bind}", f"--http={http}", f"--history={folder}/site.db", "--events"
    flags += f"--alert={webhook(alerts)}", f"--settle={SETTLE_S}s"
    crowd = ["--receivers=1", *CROWD] if options.crowded else []
    emulator = children.start("the emulator", "emulate", *EMULATE, *crowd)
    fusion = children.start("fusion", "fusion", *flags)
    control = EmulatorControl(emulator.wait_for_remark(r"--control (\S+)")[1])
    tuning = "--center=433.92M", f"--rate={'1.024M' if options.crowded else '250k'}"
    for name, each in zip(NAMES, control.status().receivers, strict=False):
        own = f"--id={name}", f"--source={each.source}", "--position={},{}".format(*each.position)
        children.start("a node", "node", f"--fusion={bind}", *own, *tuning)

    def picture(name):
        for size, (width, height) in SIZES.items() if options.pictures else ():
            page.set_viewport_size({"width": width, "height": height})
            page.locator("#emitter-table").evaluate("table => table.scrollTo(0, 0)")
            page.mouse.move(0, 0)
            time.sleep(1)
            page.screenshot(path=options.pictures / f"{name}-{size}.png", full_page=True)

    def newcomers():
        return [a for a in alerts if a["kind"] == "new" and abs(a["center_hz"] - NEWCOMER_HZ) < 7e3]

    fusion.wait_for_remark("listening on")
    while watched_s(f"{folder}/site.db") < SETTLE_S + 5:
        children.check()
        time.sleep(1)
    page.goto(f"http://{http}/")
    control.burst(0.8)
    sent_at = time.monotonic()
    while not newcomers() and time.monotonic() < sent_at + 30:
        time.sleep(0.05)
    delay = f"{time.monotonic() - sent_at:.1f} s"
    targets.show("the newcomer's alert, after its start", delay, "one", len(newcomers()) == 1)
    print(*(each["text"] for each in alerts), sep="\n")
    if not newcomers():
        sys.exit("\n".join(fusion.remarks))
    row = page.locator(f"#emitter-rows tr[data-emitter='{newcomers()[0]['emitter']}']")
    expect(row).to_contain_text("new")
    for (width, height), name, hz in zip(
        SIZES.values(), ("weather", "pump"), (433.92, 433.85), strict=True
    ):
        page.set_viewport_size({"width": width, "height": height})
        named(page, page.locator("#emitter-rows tr", has_text=f"{hz} MHz").first, name)
    control.burst(0.8)
    time.sleep(3)
    picture("new")
    for size, (width, height) in SIZES.items():
        page.set_viewport_size({"width": width, "height": height})
        named(page, row, f"doorbell, {size}")
    fusion.process.kill()
    expect(page.locator("#state")).to_have_text("No connection")
    children.start("fusion", "fusion", *flags).wait_for_remark("listening on")
    time.sleep(8)
    control.burst(0.8)
    page.reload()
    expect(page.locator("#events li", has_text="doorbell").first).to_be_visible()
    name = row.locator(".called").inner_text()
    targets.show("its name after kill -9", name, "kept", name == "doorbell, phone")
    targets.show("alerts in all", f"{len(alerts)}", "1", len(alerts) == 1)
    row.click()
    picture("chosen")
    page.goto(f"http://{http}/#span=3600")
    picture("hour")
    subprocess.run([*COOPSENSE, "emitters", f"{folder}/site.db"], check=True)
    targets.exit()


def named(page, row, name):
    row.click()
    page.fill("#name", name)
    page.keyboard.press("Enter")
    expect(page.locator("#emitter-title")).to_contain_text(name)
    page.click("#unchoose")
    expect(page.locator("#emitter")).to_be_hidden()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--crowded", action="store_true")
    parser.add_argument("--pictures", type=Path)
    parser.add_argument("--keep", type=Path, help="a new folder for the history")
    given = parser.parse_args()
    expect.set_options(timeout=30_000)
    with tempfile.TemporaryDirectory() as scratch, Children() as started, sync_playwright() as play:
        browser = play.chromium.launch(executable_path=shutil.which("chromium"), args=BROWSER)
        main(given, given.keep or scratch, started, browser.new_page())
