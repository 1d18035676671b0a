"""10,000 connected nodes at one report a second, some coming and going: losses and memory.

Each node has its own TCP connection over loopback, from a few processes on the same cores.
"""

import argparse
import random
import resource
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import zmq
from fusion_load import FUSION, running, sleep_until
from measuring import Targets, cpu_s, memory_mb

from coopsense.common.wire.messages import Leave, Message, Plan, Report, Status, encode

PLAN = Plan(live=True, epoch_s=1.0)
SENDERS = 4  # a process may not open enough files for all the nodes
SPREAD_S = 0.8
CONNECT_S = 12
CHURN = 0.005  # the share of nodes that go each second
AWAY_S = range(4, 9)
# ZeroMQ queues a connection's messages in two blocks of 256 entries, which the system counts only
# as they are first used. So memory rises at first, by at most this much for each node.
ENTRY_BYTES, ENTRIES = 64, 512


class Place:
    """Where one node after another runs."""

    def __init__(self, context: zmq.Context, address: str, name: str, chatty: bool) -> None:
        self._context, self._address, self._chatty = context, address, chatty
        self._stem, self._boot = name, 0
        self.start(0, new_name=True)

    def start(self, first_epoch: int, new_name: bool) -> None:
        self.first_epoch, self._seq = first_epoch, 0
        self._boot += 1
        if new_name:
            self._name = f"{self._stem}-{self._boot}"
        self.link = link = self._context.socket(zmq.DEALER)
        link.linger, link.immediate = 1000, 1
        if self._chatty:
            link.heartbeat_ivl, link.heartbeat_timeout = 500, 2000
        link.connect(self._address)

    def report(self, epoch: int, value: float) -> None:
        values = (value,), (-9.5,), (-30.2,)
        report = Report(1, self._name, self._boot, self._seq, epoch, time.time(), PLAN, *values)
        self._send(report)
        self._seq += 1

    def status(self) -> None:
        self._send(Status(1, self._name, self._boot, time.time(), PLAN))

    def _send(self, message: Message) -> None:
        with suppress(zmq.Again):  # as at a real node; a report then counts as not summed
            self.link.send(encode(message), zmq.NOBLOCK)

    def stop(self, cleanly: bool) -> None:
        if cleanly:
            self._send(Leave(1, self._name, self._boot, self._seq))
        self.link.close()


def send(address: str, number: int, nodes: int, epochs: range, chatty: bool) -> Counter[int]:
    """Run some of the nodes, and count their reports by epoch."""
    chance, sent = random.Random(number), Counter[int]()
    context = zmq.Context()
    context.max_sockets = 2 * nodes
    places = [Place(context, address, f"node-{number}-{k}", chatty) for k in range(nodes)]
    for epoch in epochs:
        for k, place in enumerate(places):
            if k % 50 == 0:
                sleep_until(epoch + 1 + SPREAD_S * k / nodes)
            for other in (places[k - nodes // 3], places[k - 2 * nodes // 3]) * chatty:
                if other.first_epoch < epoch:
                    other.status()
            if place.first_epoch > epoch:
                continue
            place.report(epoch, max(chance.gauss(), 0) ** 2)
            sent[epoch] += 1
            if chance.random() < CHURN:
                place.stop(cleanly=chance.random() < 0.5)
                place.start(epoch + chance.choice(AWAY_S), new_name=chance.random() < 0.5)
    time.sleep(1)
    context.destroy(linger=0)
    return sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nodes", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=90)
    parser.add_argument(
        "--chatty",
        action="store_true",
        help="also two statuses and two heartbeats a second, as 'coopsense node' sends",
    )
    options = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with (
        running([*FUSION, "--nodes", options.nodes]) as center,
        ProcessPoolExecutor(SENDERS, get_context("spawn")) as pool,
    ):
        first = int(time.time()) + CONNECT_S
        epochs, each = range(first, first + options.seconds), options.nodes // SENDERS
        jobs = [
            pool.submit(send, center.address, number, each, epochs, options.chatty)
            for number in range(SENDERS)
        ]
        samples = []
        for thirds in (1, 2, 3):
            sleep_until(first + options.seconds * thirds / 3)
            samples.append((memory_mb(center.pid), cpu_s(center.pid)))
        sent = sum((job.result() for job in jobs), Counter[int]())
        time.sleep(2)
        decided = center.decisions()
    refused = center.refused()
    lost = sum(count - decided.get(epoch, (0, 0))[1] for epoch, count in sent.items())
    # An epoch is not held for a node that nobody knows of yet, which excuses one report a start.
    excused = min(refused["joining"], round(CHURN * sent.total()))
    lost -= excused
    sizes, times = zip(*samples, strict=True)
    targets = Targets()
    targets.show("reports sent", f"{sent.total():,}")
    targets.show("nodes in an epoch", f"{min(sent.values()):,} to {max(sent.values()):,}")
    targets.show("first reports that came after their decision", f"{excused:,}")
    targets.show("other reports not summed", f"{lost:,}", "0", lost == 0)
    targets.show("counters", ", ".join(f"{k} {n:,}" for k, n in refused.items()) or "none")
    figure = ", ".join(f"{size:.1f}" for size in sizes) + " MB"
    targets.show("memory after each third", figure)
    early, late = (min(options.seconds * thirds / 3, ENTRIES) for thirds in (2, 3))
    growth = sizes[2] - sizes[1] - options.nodes * (late - early) * ENTRY_BYTES / 1e6
    what = "growth in the last third" + ", but for ZeroMQ's queues" * (late > early)
    targets.show(what, f"{growth:.1f} MB", "under 2%", growth < 0.02 * sizes[1])
    targets.show("CPU", f"{(times[2] - times[0]) / (options.seconds * 2 / 3):.0%} of a core")
    targets.exit()


if __name__ == "__main__":
    main()
