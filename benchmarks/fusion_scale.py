"""10,000 connected nodes at one report a second, some coming and going: losses and memory.

Each node has its own TCP connection over loopback, from a few processes on the same cores.

With --scores, 1,000 steady nodes send ten reports a second with the scores of a search, in which a
faint signal comes and goes. The delay of the decisions is compared with a run without the scores.
"""

import argparse
import os
import random
import resource
import signal
import sys
import threading
import time
from argparse import Namespace as Options
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import zmq
from fusion_load import FUSION, SEARCHING, SPECTRUM, running, sleep_until, watch_page
from measuring import Targets, cpu_s, memory_mb
from msgspec.structs import replace

from coopsense.common.ledger import Ledger
from coopsense.common.wire.dialer import watch_link
from coopsense.common.wire.evidence import SCORE_STEPS, CellScores
from coopsense.common.wire.messages import (
    BACK_OFF_S,
    Leave,
    Message,
    Refusal,
    Report,
    Status,
    decode_to_node,
    encode,
)
from coopsense.common.wire.report_log import LogReader
from coopsense.common.wire.sockets import pending
from coopsense.node.links.live import TICK_S, heartbeat_s
from coopsense.node.links.statuses import StatusSchedule

SENDERS = 4  # a process may not open enough files for all the nodes
SPREAD = 0.8  # of an epoch, over which the reports of all nodes go out
CONNECT_S = 12
CELLS = 480  # of a node at 2.4 MS/s
FAINT_CELLS, FAINT_SCORE = slice(100, 105), 0.15  # on for 2 s in 6
AWAY_S = range(4, 9)
# ZeroMQ queues a connection's messages in two blocks of 256 entries, which the system counts only
# as they are first used. So memory rises at first, by at most this much for each node.
ENTRY_BYTES, ENTRIES = 64, 512


class Noise:
    """Rows of scores, cut at random from a long stretch so that no two are alike."""

    def __init__(self, seed: int) -> None:
        self._chance = random.Random(seed)
        scores = np.random.default_rng(seed).standard_normal(1 << 22, np.float32)
        self._quiet, self._faint = (
            np.rint((scores + level) * SCORE_STEPS).astype(np.int8).tobytes()
            for level in (0, FAINT_SCORE)
        )

    def row(self, epoch: int) -> CellScores:
        own = slice(first := self._chance.randrange(len(self._quiet) - CELLS), first + CELLS)
        values = bytearray(self._quiet[own])
        if epoch % 60 < 20:
            values[FAINT_CELLS] = self._faint[own][FAINT_CELLS]
        band = SEARCHING.band
        return CellScores(0, 1, band.low_hz, band.width_hz / CELLS, values, 0.05, 600, 0.003)


class Place:
    """Where one node after another runs."""

    def __init__(self, context: zmq.Context, address: str, name: str, options: Options) -> None:
        self._context, self._address, self._options = context, address, options
        self._plan = replace(options.samples[0].plan, live=True)
        self._stem, self._boot = name, 0
        self.start(0, new_name=True)

    def start(self, first_epoch: int, new_name: bool) -> None:
        self.first_epoch, self._seq, self._resume_at = first_epoch, 0, 0.0
        self._statuses, self._sent_at = StatusSchedule(self._plan, TICK_S), 0.0
        self._boot += 1
        if new_name:
            self._name = f"{self._stem}-{self._boot}"
        self.link = link = self._context.socket(zmq.DEALER)
        link.linger, link.immediate, link.sndhwm = 1000, 1, 200
        if self._options.released:
            link.heartbeat_ivl, link.heartbeat_timeout = 500, 2000
        elif self._options.chatty:
            watch_link(link, heartbeat_s(self._plan))
        link.connect(self._address)

    def report(self, epoch: int, value: float, noise: Noise | None) -> None:
        now, report = time.time(), replace(random.choice(self._options.samples), plan=self._plan)
        report.id, report.boot, report.seq = self._name, self._boot, self._seq
        report.epoch, report.sent, report.statistic = epoch, now, (value,) * len(report.statistic)
        if noise:
            report.scores = (noise.row(epoch),)
        if self._options.chatty and self.link.get(zmq.EVENTS) & zmq.POLLIN:
            for reply in (decode_to_node(frames[0]) for frames in pending(self.link)):
                if isinstance(reply, Refusal) and reply.code == "overloaded":
                    self._resume_at = now + BACK_OFF_S * random.uniform(1, 2)
        self._send(report)
        self._statuses.note_report(now)
        self._seq += 1

    def status_if_due(self) -> None:
        now = time.time()
        if self._options.released:  # its timer gives two between reports that are 1 s apart
            due = now - self._sent_at >= 0.25
        else:
            due = self._options.chatty and self._statuses.is_due(None, now)
        if due:
            self._send(Status(1, self._name, self._boot, now, self._plan))
            self._statuses.note_status(None, now)

    def _send(self, message: Message) -> None:
        self._sent_at = time.time()
        if self._sent_at >= self._resume_at:
            with suppress(zmq.Again):  # as at a real node; a report then counts as not summed
                self.link.send(encode(message), zmq.NOBLOCK)

    def stop(self, cleanly: bool) -> None:
        if cleanly:
            self._send(Leave(1, self._name, self._boot, self._seq))
        self.link.close()


def send(address: str, number: int, epochs: range, options: Options) -> tuple[Counter[int], dict]:
    """Run some of the nodes. By epoch: the number of their reports, and when the last was sent."""
    noise, sent_at = Noise(number) if options.scores else None, {}
    chance, sent, nodes = random.Random(number), Counter[int](), options.nodes // SENDERS
    context = zmq.Context()
    context.max_sockets = 2 * nodes
    places = [Place(context, address, f"node-{number}-{k}", options) for k in range(nodes)]
    for epoch in epochs:
        for k, place in enumerate(places):
            if k % 50 == 0:
                sleep_until((epoch + 1 + SPREAD * k / nodes) * options.epoch)
            for other in (places[k - nodes // 3], places[k - 2 * nodes // 3]):
                if other.first_epoch < epoch > epochs.start:
                    other.status_if_due()
            if place.first_epoch > epoch:
                continue
            place.report(epoch, max(chance.gauss(), 0) ** 2, noise)
            sent[epoch] += 1
            sent_at[epoch] = time.time()
            if chance.random() < options.churn * options.epoch:
                place.stop(cleanly=chance.random() < 0.5)
                away = round(chance.choice(AWAY_S) / options.epoch)
                place.start(epoch + away, new_name=chance.random() < 0.5)
    time.sleep(1)
    context.destroy(linger=0)
    return sent, sent_at


def throttle(pid: int, share: float, start: float, end: float) -> None:
    """Make a slower machine, by letting a process run for only a share of each 50 ms."""
    sleep_until(start)
    while time.time() < end:
        os.kill(pid, signal.SIGSTOP)
        time.sleep(0.05 * (1 - share))
        os.kill(pid, signal.SIGCONT)
        time.sleep(0.05 * share)


def starved_s(pid: int) -> float:
    """How long a process's main thread has been ready to run, but without a core."""
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[1]) / 1e9


def read_options() -> Options:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scores", action="store_true", help="as from nodes at 2.4 MS/s")
    scores = "--scores" in sys.argv
    parser.add_argument("--nodes", type=int, default=1000 if scores else 10_000)
    parser.add_argument("--seconds", type=int, default=30 if scores else 90)
    parser.add_argument("--epoch", type=float, default=0.1 if scores else 1.0, help="in seconds")
    parser.add_argument(
        "--churn",
        type=float,
        default=0 if scores else 0.005,
        help="the share of nodes that go each second; a decision waits for those that say nothing",
    )
    parser.add_argument("--page", action="store_true", help="with a reader of the live page")
    parser.add_argument(
        "--like",
        type=Path,
        metavar="LOG",
        help="send what this report log of a quiet band holds, such as scores, with its epoch",
    )
    traffic = parser.add_mutually_exclusive_group().add_argument
    traffic("--chatty", action="store_true", help="with the statuses and heartbeats of a real node")
    traffic("--released", action="store_true", help="with those of a node of 0.1 or 0.2")
    parser.add_argument(
        "--throttle",
        type=float,
        metavar="SHARE",
        help="overload fusion by letting it run for this share of the time, and see what it keeps",
    )
    options = parser.parse_args()
    plan = replace(SEARCHING, epoch_s=options.epoch)
    quiet = Report(1, "", 0, 0, 0, None, plan, (0,), (-9.5,), (-30.2,), boxes=(), detections=())
    # A node's default budget allows a spectrum in about every third report of 100 ms.
    options.samples = [quiet, quiet, replace(quiet, spectrum=SPECTRUM)] if options.page else [quiet]
    if options.like:
        reports = chain(*LogReader(options.like, Ledger(print)).runs())
        options.samples = [report for report in reports if None not in report.statistic]
        options.epoch = options.samples[0].plan.epoch_s
    return options


def measure(options: Options, targets: Targets) -> np.ndarray:
    """Gives the milliseconds from each epoch's last report to its decision."""
    stop = threading.Event()
    with (
        running(
            [*FUSION, "--nodes", options.nodes, *["--http", "127.0.0.1:0"] * options.page]
        ) as center,
        ProcessPoolExecutor(SENDERS, get_context("spawn")) as pool,
    ):
        first = int(time.time()) + CONNECT_S
        last = first + options.seconds
        epochs = range(round(first / options.epoch), round(last / options.epoch))
        jobs = [pool.submit(send, center.address, n, epochs, options) for n in range(SENDERS)]
        if options.throttle:
            arguments = center.pid, options.throttle, first + 3, last + 1
            threading.Thread(target=throttle, args=arguments, daemon=True).start()
        for url in (remark.split()[1] for remark in center.remarks if "serving" in remark):
            threading.Thread(target=watch_page, args=(url, stop), daemon=True).start()
        samples = []
        for thirds in (1, 2, 3):
            sleep_until(first + options.seconds * thirds / 3)
            samples.append((memory_mb(center.pid), cpu_s(center.pid), starved_s(center.pid)))
        counts, moments = zip(*(job.result() for job in jobs), strict=True)
        sent = sum(counts, Counter[int]())
        stop.set()
        time.sleep(2)
        decided = center.decisions()
    refused = center.refused()
    lost = sum(count - decided.get(epoch, (0, 0))[1] for epoch, count in sent.items())
    # An epoch is not held for a node that nobody knows of yet, which excuses one report a start.
    excused = min(refused["joining"], round(options.churn * options.epoch * sent.total()))
    lost -= excused
    sizes, times, waits = zip(*samples, strict=True)
    targets.show("reports sent", f"{sent.total():,}")
    targets.show("nodes in an epoch", f"{min(sent.values()):,} to {max(sent.values()):,}")
    targets.show("first reports that came after their decision", f"{excused:,}")
    if options.throttle:
        summed = [decided.get(epoch, (0, 0))[1] for epoch in epochs[len(epochs) // 2 :]]
        figure = f"{min(summed):,} to {max(summed):,}"
        targets.show("nodes summed in the second half", figure, "never none", min(summed) > 0)
        said = any("[overloaded]" in remark for remark in center.remarks)
        targets.show("it says that it is overloaded", str(said), "True", said)
    else:
        targets.show("other reports not summed", f"{lost:,}", "0", lost == 0)
    targets.show("counters", ", ".join(f"{k} {n:,}" for k, n in refused.items()) or "none")
    figure = ", ".join(f"{size:.1f}" for size in sizes) + " MB"
    targets.show("memory after each third", figure)
    messages = len(epochs) * (3 if options.released and options.epoch >= 1 else 1)
    early, late = (min(messages * thirds / 3, ENTRIES) for thirds in (2, 3))
    growth = sizes[2] - sizes[1] - options.nodes * (late - early) * ENTRY_BYTES / 1e6
    what = "growth in the last third" + ", but for ZeroMQ's queues" * (late > early)
    targets.show(what, f"{growth:.1f} MB", "under 2%", growth < 0.02 * sizes[1])
    targets.show("CPU", f"{(times[2] - times[0]) / (options.seconds * 2 / 3):.0%} of a core")
    starved = (waits[2] - waits[0]) / (options.seconds * 2 / 3)
    targets.show("waiting for a core", f"{starved:.0%} of the time")
    cost_us = (times[2] - times[0]) / (sent.total() * 2 / 3) * 1e6
    targets.show("CPU for each report", f"{cost_us:.0f} us")
    for remark in (remark for remark in center.remarks if "no room for the scores" in remark):
        print(remark, end="")
    last_sent = {epoch: max(each.get(epoch, 0) for each in moments) for epoch in epochs}
    return 1e3 * np.array([decided[e][0] - at for e, at in last_sent.items() if e in decided])


def main() -> None:
    options, targets = read_options(), Targets()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    delays = measure(options, targets)
    if options.scores:
        print("the same without scores")
        plain = measure(Options(**vars(options) | {"scores": False}), targets)
        for what, share in ("median", 50), ("p99", 99):
            own, other = (np.percentile(each, share) for each in (delays, plain))
            figure = f"{own:.1f} and {other:.1f} ms"
            targets.show(
                f"delay with and without scores, {what}", figure, "under 5 ms more", own < other + 5
            )
    targets.exit()


if __name__ == "__main__":
    main()
