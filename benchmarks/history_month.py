"""A month of 10 nodes with 16 channels in a history of the default size.

Deciding 26 million epochs would take hours. So 1,024 simulated epochs are decided, and then
repeated for 30 days, with their times moved, through the history's own writing and pruning. Detail
is written only for as many last hours as overfill the file; earlier detail would be gone by then.
"""

import argparse
import json
import subprocess
import tempfile
import time
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
from measuring import COOPSENSE, Targets, run_measured
from msgspec.structs import replace

from coopsense.common.channels import Channel
from coopsense.common.epochs import iso_time
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import Box
from coopsense.common.wire.messages import VERSION, Plan, Report
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.events.tracker import EventTracker
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.recorder import Recorder
from coopsense.fusion.history.rows import Batch, Packer
from coopsense.fusion.history.schema import to_json
from coopsense.fusion.history.store import Store
from coopsense.fusion.history.tally import Tally
from coopsense.fusion.rule import Rule

PERIOD, MINUTE, DAY = 1024, 600, 864_000  # in epochs of 100 ms
FIRST = 17_676_072_000 // (PERIOD * 75) * (PERIOD * 75)  # both a minute and a period begin here
VERSION_1_BYTES = 4.8e9 / DAY


def box_of(channels, scores, on):
    """Around the transmission if one is on, and else around a best score that noise made high."""
    if channels[on]:
        low_hz, high_hz = channels[on][0].low_hz + 3e3, channels[on][-1].high_hz - 3e3
    elif max(scores) > 2:
        low_hz = channels[np.argmax(scores)].center_hz
        high_hz = low_hz + 2e3
    else:
        return ()
    score = round(max(scores), 2)
    return (Box(0.0, 1.0, low_hz, high_hz, round(score - 3, 2), score, exact=True),)


def simulate(nodes, channels, count=PERIOD):
    """Noise, rounded as nodes round it, with two transmissions in each period."""
    rng = np.random.default_rng(1)
    plan = Plan(True, 0.1, tuple(Channel(433e6 + 25e3 * x, 25e3) for x in range(channels)))
    timeline, floors = Timeline(plan), rng.uniform(-50, -30, (nodes, 1))
    for offset in range(count):
        scores = rng.standard_normal((nodes, channels))
        on = {10: slice(0, 1), 60: slice(-2, None)}.get(offset % PERIOD // 10, slice(0))
        scores[:, on] += 8
        noise_db = (floors + rng.normal(0, 0.3, scores.shape)).round(2).tolist()
        snr_db = (10 * np.log10(np.abs(scores) / 50)).round(2).tolist()
        reports = {}
        for node, row in enumerate(np.maximum(scores, 0).tolist()):
            levels = (
                tuple(x * x for x in row),
                tuple(db if x else None for x, db in zip(row, snr_db[node], strict=True)),
                tuple(noise_db[node]),
            )
            name = f"node-{node}"
            reports[name] = Report(VERSION, name, 1, 0, FIRST + offset, None, plan, *levels, 0.0)
            reports[name].boxes = box_of(plan.channels, row, on)
        yield ClosedEpoch(timeline, FIRST + offset, reports, [])


def bytes_per_epoch(path, nodes, channels, count, thinned=False):
    packer = Packer(Rule(), EventOptions(), thinned)
    with closing(Recorder(path, Retention(), packer, print)) as recorder:
        Decider(Rule(), EventOptions(), [recorder]).decide_all(simulate(nodes, channels, count))
    size = path.stat().st_size
    path.unlink()
    return size / count


def moved(event, shift):
    first, last = event.first_epoch + shift, event.last_epoch + shift
    # No two events are to print alike, as they would not in life.
    event = replace(
        event, center_hz=event.center_hz + shift % 997, duration_s=1 + shift % 991 / 1e3
    )
    times = {"start": iso_time(first / 10), "end": iso_time((last + 1) / 10)}
    emission = event.emission and event.emission + 100 * shift
    return replace(event, first_epoch=first, last_epoch=last, emission=emission, **times)


def write_month(path, retention):
    """Returns how many events were written."""
    outcomes, tracker = Rule().decide(list(simulate(10, 16))), EventTracker(EventOptions())
    events = [x for outcome in outcomes for x in tracker.add(outcome) if x.state == "ended"]
    packed = Packer(Rule(), EventOptions()).pack(outcomes, [], time.time()).epochs
    run, written = packed[0].run, 0
    least_bytes = np.mean([len(x.decisions) + sum(map(len, x.reports)) for x in packed])
    detail_from = 30 * DAY - retention.keep_bytes / least_bytes

    @cache
    def tally_from(phase):
        tally = Tally()
        for offset in range(phase, phase + MINUTE):
            tally.add_decisions(outcomes[offset % PERIOD].decisions, run.numbers)
        return tally.packed()

    with closing(Store(path, retention)) as store:
        for start in range(0, 30 * DAY, MINUTE):
            batch, minute = Batch(), range(FIRST + start, FIRST + start + MINUTE)
            batch.add(
                batch.tallies, run, minute[0], minute[-1], MINUTE, *tally_from(start % PERIOD)
            )
            for shift in {start // PERIOD * PERIOD, (start + MINUTE) // PERIOD * PERIOD}:
                for event in (moved(x, shift) for x in events if x.last_epoch + shift in minute):
                    place = event.first_epoch, run.numbers[event.key], event.last_epoch
                    number = event.emission or event.first_epoch
                    batch.add(batch.events, run, *place, "ended", to_json(event), number, None)
            if start >= detail_from:
                batch.epochs = [packed[x % PERIOD]._replace(epoch=x) for x in minute]
            written += len(batch.events)
            store.uptime_s = start / 10
            store.write([batch])
            while store.prune(1 << 20):
                pass
            if start % (MINUTE * (20 if batch.epochs else 1000)) == 0:
                store.sync()
    return written


def lines(path, *flags):
    printed = subprocess.run([*COOPSENSE, "history", path, *flags], capture_output=True, check=True)
    return printed.stdout.decode().splitlines()


def show_month(targets, path, retention):
    written = write_month(path, retention)
    size, limit = path.stat().st_size, retention.keep_bytes
    targets.show("the month's file", f"{size / 1e6:,.0f} MB", "limit + 1%", size < 1.01 * limit)
    for what, kept, wanted in (
        ("events", len(lines(path, "--events", "--json")), written),
        ("hours of all channels", len({x[:13] for x in lines(path, "--occupancy")}), 720),
    ):
        targets.show(f"{what} kept", f"{kept:,}", f"{wanted:,}", kept >= wanted)
    (run,) = map(json.loads, lines(path, "--runs", "--json"))
    hours = (run["last_epoch"] - run["detail_from"]) / 36_000
    targets.show("decisions and reports kept", f"{hours:.1f} h")
    for flags in ("--occupancy", "--events", "--events --json", "--events --csv"):
        cost = run_measured([*COOPSENSE, "history", path, *flags.split()])
        figure = f"{cost.wall_s:.2f} s, CPU {cost.cpu_s:.2f} s"
        targets.show(f"history {flags}", figure, "2 s", cost.wall_s < 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=Retention.keep_bytes, help="in bytes")
    parser.add_argument("--keep", type=Path, help="write the month to this new file, and keep it")
    options, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.db"
        size = bytes_per_epoch(path, 10, 16, 4096)
        target = f"{VERSION_1_BYTES / 2:,.0f} B"
        targets.show("an epoch, 10 x 16", f"{size:,.0f} B", target, size < VERSION_1_BYTES / 2)
        size = bytes_per_epoch(path, 10, 16, 4096, thinned=True)
        targets.show("the same, with detail around transmissions", f"{size:,.0f} B")
        for nodes, channels, count in ((5, 1, 8192), (5, 64, 1024), (1000, 1, 256)):
            size = bytes_per_epoch(path, nodes, channels, count)
            targets.show(f"an epoch, {nodes:,} x {channels}", f"{size:,.0f} B")
        show_month(targets, options.keep or path, Retention(keep_bytes=int(options.size)))
    targets.exit()


if __name__ == "__main__":
    main()
