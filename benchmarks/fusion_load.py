"""A real fusion process under load: throughput, latency with 1,000 keyed nodes, and memory.

The load comes from this process over loopback TCP, so both share the machine's cores.
"""

import argparse
import json
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import zmq
from measuring import COOPSENSE, Targets, cpu_s, memory_mb

from coopsense.common.channels import Channel
from coopsense.common.wire.evidence import Spectrum
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.messages import Plan, Report, encode

PLAN = Plan(live=True, epoch_s=0.1)
# With so lax a clock, epochs can be sent ahead of their time, as fast as they are taken.
AHEAD_OF_TIME = ("--max-offset", "10d", "--deadline", "1h")
BAND = Channel(433.92e6, 2.4e6)
SEARCHING = Plan(live=True, epoch_s=0.1, band=BAND)
# 320 bins with their floor, every third epoch, are a little over a node's 2 kB a second.
SPECTRUM = Spectrum(BAND.low_hz, BAND.high_hz, -60.0, 0.5, bytes(range(40, 56)) * 20, b"(" * 320)
BARE_CENTER = [sys.executable, Path(__file__).with_name("bare_center.py")]
FUSION = [*COOPSENSE, "fusion", "--json", "--bind", "127.0.0.1:0"]
SPREAD_S = 0.07


class Center:
    """A fusion process, and when each of its decisions came out."""

    def __init__(self, process: subprocess.Popen) -> None:
        self.pid = process.pid
        self.lines: list[tuple[float, bytes]] = []
        self.remarks: list[str] = []
        while not self.remarks or "listening on" not in self.remarks[-1]:
            self.remarks.append(process.stderr.readline().decode() or sys.exit(self.remarks))
        self.address = self.remarks[-1].split()[2]
        threading.Thread(target=self._read, args=[process.stdout], daemon=True).start()
        self.listener = threading.Thread(
            target=self.remarks.extend, args=[map(bytes.decode, process.stderr)], daemon=True
        )
        self.listener.start()

    def _read(self, stream) -> None:
        for line in stream:
            self.lines.append((time.time(), line))

    def refused(self) -> Counter[str]:
        """The counters that it prints as it ends."""
        totals = self.remarks[-1].partition("refused or lost: ")[2]
        counts = re.findall(r"(\w+) (\d+)", totals.replace(",", ""))
        return Counter({code: int(count) for code, count in counts})

    def decisions(self) -> dict[int, tuple[float, int]]:
        """By epoch: when it was printed, and how many reports it holds."""
        parsed = ((at, json.loads(line)) for at, line in self.lines)
        return {decision["epoch"]: (at, decision["nodes"]) for at, decision in parsed}


@contextmanager
def running(command: list) -> Iterator[Center]:
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # Linux shares the cores by session, and a real center is not in that of its nodes.
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **pipes) as process:
        try:
            yield (center := Center(process))
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()
            process.wait()
        center.listener.join()


def reports(nodes: int, epoch: int, seq: int, sent: float, spectra: bool = False) -> list[bytes]:
    values = (np.maximum(np.random.default_rng(seq).standard_normal(nodes), 0) ** 2).tolist()
    made = [
        Report(1, f"node-{k}", 1, seq, epoch, sent, PLAN, (value,), (-9.5,), (-30.2,), 0.0)
        for k, value in enumerate(values)
    ]
    for k, report in enumerate(made if spectra else ()):
        report.plan, report.boxes = SEARCHING, ()
        report.spectrum = None if (k + seq) % 3 else SPECTRUM
    return list(map(encode, made))


def sleep_until(moment: float) -> None:
    if (wait_s := moment - time.time()) > 0:
        time.sleep(wait_s)


def flood(command: list, nodes: int, total: int = 500_000) -> tuple[float, float]:
    """Reports a second, and CPU microseconds for each, when they come as fast as they are taken."""
    epochs = total // nodes
    with running(command) as center, zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger, link.sndhwm = 0, 0
        link.connect(center.address)
        first = int((time.time() + 1) / PLAN.epoch_s)
        messages = [m for k in range(epochs) for m in reports(nodes, first + k, k, time.time())]
        # The reports are queued while the receiver is paused, or the sender would set the pace.
        os.kill(center.pid, signal.SIGSTOP)
        for message in messages:
            link.send(message)
        began, cpu_before = time.time(), cpu_s(center.pid)
        os.kill(center.pid, signal.SIGCONT)
        while len(center.lines) < epochs and time.time() < began + 120:
            time.sleep(0.01)
        used = sum(count for _, count in center.decisions().values())
        if used != len(messages):
            sys.exit(f"only {used:,} of {len(messages):,} reports were used")
        return used / (center.lines[-1][0] - began), (cpu_s(center.pid) - cpu_before) / used * 1e6


def connect_all(context: zmq.Context, keys: KeyFolder, address: str, nodes: int) -> list:
    links = []
    for k in range(nodes):
        link, key = context.socket(zmq.DEALER), keys.own(f"node-{k}")
        link.linger, link.immediate, link.sndtimeo = 0, 1, 60_000
        link.curve_serverkey = keys.public("fusion").public.encode()
        link.curve_publickey, link.curve_secretkey = key.public.encode(), key.secret.encode()
        link.connect(address)
        links.append(link)
    for link in links:
        link.poll(60_000, zmq.POLLOUT)
    return links


def watch_page(url: str, stop: threading.Event) -> int:
    """Ask for what a browser and Prometheus would. Returns how many waterfalls came."""

    def get(route: str) -> bytes:
        with urllib.request.urlopen(url + route) as reply:
            return reply.read()

    seen = waterfalls = 0
    while not stop.wait(1):
        for band in json.loads(get("view"))["bands"]:
            seen = json.loads(get(f"waterfall?band={band['id']}&seen={seen}"))["stamp"]
            waterfalls += 1
        get("transmissions")
        get("metrics")
    return waterfalls


def latency(
    command: list, keys: KeyFolder, nodes: int, seconds: int, spread_s: float
) -> tuple[int, np.ndarray]:
    """Reports lost, and the milliseconds from each epoch's last report to its decision."""
    last_sent, stop = {}, threading.Event()
    with running(command) as center, ThreadPoolExecutor() as pool, ExitStack() as stack:
        stack.callback(stop.set)
        context = zmq.Context()
        context.max_sockets = nodes + 10
        links = connect_all(context, keys, center.address, nodes)
        urls = [remark.split()[1] for remark in center.remarks if "serving" in remark]
        pages = [pool.submit(watch_page, url, stop) for url in urls]
        first = int(time.time() / PLAN.epoch_s) + 2
        for seq in range(seconds * 10):
            end = (first + seq + 1) * PLAN.epoch_s
            messages = reports(nodes, first + seq, seq, end, spectra=bool(pages))
            for k, (link, message) in enumerate(zip(links, messages, strict=True)):
                if k % 20 == 0:
                    sleep_until(end + spread_s * k / nodes)
                link.send(message)
            last_sent[first + seq] = time.time()
            sleep_until(end + 0.09)  # making the next reports must not slow this decision
        time.sleep(1)
        stop.set()
        if not all(page.result() for page in pages):
            sys.exit("the page had no waterfall")
        decided = center.decisions()
        context.destroy()
    lost = sum(nodes - decided.get(epoch, (0, 0))[1] for epoch in last_sent)
    delays = [decided[epoch][0] - sent for epoch, sent in last_sent.items() if epoch in decided]
    return lost, np.array(delays) * 1e3


def memory_over(epochs: int) -> tuple[float, float]:
    """The fusion center's memory after a tenth of the epochs of three nodes, and after all."""
    nodes, sizes, decided = 3, [], 0
    command = [*FUSION, "--nodes", nodes, *AHEAD_OF_TIME]
    with running(command) as center, zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger = 0
        link.connect(center.address)
        first = int((time.time() + 1) / PLAN.epoch_s)
        for seq in range(epochs):
            for message in reports(nodes, first + seq, seq, time.time()):
                link.send(message)
            if (seq + 1) % (epochs // 10) == 0:
                give_up_at = time.time() + 60
                while decided + len(center.lines) <= seq:
                    if time.time() > give_up_at:
                        sys.exit("not every epoch was decided")
                    time.sleep(0.01)
                decided, center.lines = seq + 1, []
                sizes.append(memory_mb(center.pid))
    return sizes[0], sizes[-1]


def measure_throughput(targets: Targets) -> None:
    """The cases take turns, and the best of seven counts: other work can only slow a run."""
    cases = [([*BARE_CENTER, 1000], 1000)]
    cases += [([*FUSION, "--nodes", nodes, *AHEAD_OF_TIME], nodes) for nodes in (100, 1000)]
    rounds = [[flood(*case) for case in cases] for _ in range(7)]
    (bare, _), *best = map(max, zip(*rounds, strict=True))
    targets.show("a bare receive-and-unpack loop", f"{bare:,.0f} /s")
    costs = []
    for nodes, (rate, cost_us) in zip((100, 1000), best, strict=True):
        figure = f"{rate:,.0f} /s, {rate / bare:.2f} x"
        targets.show(f"fusion, {nodes:,} nodes", figure, "100,000 /s", rate >= 100_000)
        costs.append(cost_us)
    figure, same = f"{costs[0]:.1f} and {costs[1]:.1f} us", costs[1] <= 1.1 * costs[0]
    targets.show("CPU per report at 100 and 1,000 nodes", figure, "under 10% more", same)


def measure_latency(targets: Targets, seconds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        keys = KeyFolder(Path(folder) / "keys")
        for name in ("fusion", *(f"node-{k}" for k in range(1000))):
            keys.make(name)
        keyed = [*FUSION, "--keys", keys.path, "--nodes", 1000]
        watched = [*keyed, "--history", Path(folder) / "history.db", "--http", "127.0.0.1:0"]
        cases = {
            "a bare loop": [*BARE_CENTER, 1000, keys.own("fusion").secret],
            "fusion": keyed,
            "with spectra, history and page": watched,
        }
        for arrival, spread_s in ("over 70 ms", SPREAD_S), ("all at once", 0.0):
            print(f"1,000 keyed nodes that report {arrival}; delay at the median and p99")
            for case, command in cases.items():
                lost, delays = latency(command, keys, 1000, seconds, spread_s)
                median, p99 = np.percentile(delays, [50, 99])
                figure = f"{lost} lost, {median:.1f}, {p99:.1f} ms"
                if case == "a bare loop":
                    targets.show(f"  {case}", figure)
                else:
                    targets.show(f"  {case}", figure, "0 lost, 10 ms", lost == 0 and p99 <= 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", choices=["throughput", "latency", "memory"])
    parser.add_argument("--seconds", type=int, default=30, help="of each latency run")
    options = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    targets = Targets()
    if options.only in (None, "throughput"):
        measure_throughput(targets)
    if options.only in (None, "latency"):
        measure_latency(targets, options.seconds)
    if options.only in (None, "memory"):
        early, late = memory_over(1_000_000)
        figure, flat = f"{early:.1f} and {late:.1f} MB", late - early < 2
        targets.show("memory after 100,000 and 1,000,000 epochs", figure, "under 2 MB more", flat)
    targets.exit()


if __name__ == "__main__":
    main()
