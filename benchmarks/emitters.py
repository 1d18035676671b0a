"""Whether transmissions are sorted by their device, and whether the alerts tell of newcomers.

usage: emitters.py [cases] [week] [flood] [month] [captures] [--seeds 0:5]

Recall and precision are over pairs of events. Collisions, which have two senders, are left out.
`captures` needs COOPSENSE_CAPTURES: a folder of rtl_433's test recordings, with a truth.csv.
"""

import argparse
import csv
import lzma
import math
import os
import tempfile
import time
import tracemalloc
from collections import Counter, defaultdict
from contextlib import closing
from functools import partial
from itertools import groupby
from pathlib import Path, PurePosixPath

import made_up_devices as made
import numpy as np
from made_up_devices import DAY_S
from measuring import COOPSENSE, Targets, run_measured

import coopsense
from coopsense.common.channels import Channel
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import VERSION, Plan, Report
from coopsense.fusion.alerts.causes import AlertOptions, Causes
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.listing import list_emitters
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.recorder import Recorder
from coopsense.fusion.history.rows import Packer
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import NodeStatus

CASES = {
    "voice calls": [made.voice] * 8,
    "drifting sensors": [partial(made.sensor, drift_hz=8e3)] * 8,
    "moving transmitters": [partial(made.sensor, walk_db=10)] * 4 + [made.sensor] * 4,
    "a hopper": [made.hopper] + [made.sensor] * 7,
    "remote controls": [made.remote] * 8,
}
RESIDENTS = [made.sensor] * 20 + [made.remote] * 5 + [made.voice] * 4 + [made.hopper]
NEWCOMERS = [made.sensor, made.remote, made.voice, made.lone_burst]
TARGETS = Targets()
REPORTING = [NodeStatus(node, "reporting", None, 0, 0, 0, 0) for node in made.NODES]


def pairs(labels):
    return sum(math.comb(count, 2) for count in Counter(labels).values())


def scores(runs):
    """Each run is a list of (device, emitter)."""
    right = sum(pairs(run) for run in runs)
    same, said = (sum(pairs(each[side] for each in run) for run in runs) for side in (0, 1))
    return right / same, right / said


def shown(runs):
    return "recall {:.1%}, precision {:.1%}".format(*scores(runs))


def _number(catalog, event):
    return (heard := catalog.hear(event)) and heard.record.number


def watch(bursts):
    """Each burst's emitter, the alerts, and the catalog."""
    catalog, numbers, alerts = Catalog(), [], []
    causes = Causes(catalog, AlertOptions())
    for emission, burst in enumerate(bursts, 1):
        event, catalog.watched_s = made.event_of(burst, emission), burst.start_s + burst.length_s
        alerts += causes.check(REPORTING, made.MIDNIGHT + catalog.watched_s, catalog.watched_s)
        numbers.append(_number(catalog, event))
        causes.heard([catalog.labels.put_on(event, numbers[-1])], 0)
    return numbers, [*alerts, *causes.newcomers(0)], catalog


def sorted_alone(bursts, numbers):
    both = zip(bursts, numbers, strict=True)
    return [(burst.device, number) for burst, number in both if not burst.flags]


def cases(seeds):
    for name, kinds in CASES.items():
        runs, most = [], 0
        for seed in seeds:
            rng = np.random.default_rng([seed, len(name)])
            sent = [b for device, kind in enumerate(kinds) for b in kind(rng, device, 0, DAY_S)]
            numbers, _, catalog = watch(bursts := made.received(rng, sent))
            runs.append(sorted_alone(bursts, numbers))
            most = max(most, len(catalog.records))
        print(f"{name}: {shown(runs)}, at most {most} emitters for {len(kinds)} devices")


def one_week(seed):
    """The residents are all heard in the first hour."""
    rng, end_s = np.random.default_rng([seed, 7]), 7 * DAY_S
    sent = [b for device, kind in enumerate(RESIDENTS) for b in kind(rng, device, 0, end_s)]
    for day in range(7):
        arrival_s = day * DAY_S + rng.uniform(2, 22) * 3600
        sent += NEWCOMERS[rng.integers(len(NEWCOMERS))](rng, 30 + day, arrival_s, end_s)
    bursts = made.received(rng, [*sent, *made.noise(rng, end_s)])
    numbers, alerts, catalog = watch(bursts)
    senders = defaultdict(Counter)
    for burst, number in zip(bursts, numbers, strict=True):
        senders[number][burst.device] += 1
    new = [senders[a["emitter"]].most_common(1)[0][0] for a in alerts if a["kind"] == "new"]
    told = {device for device in new if device and device >= 30}
    return len(told), len(alerts) - len(told), len(catalog.records), sorted_alone(bursts, numbers)


def week(seeds):
    for seed in seeds:
        told, false, emitters, run = one_week(seed)
        what = f"week {seed}: {len(run):,} events, {emitters} emitters"
        TARGETS.show(what, f"{told} told, {false} false", "7, at most 2", told == 7 and false <= 2)


def flood(_seeds):
    """Every transmission is unlike all others, so the catalog is full and keeps forgetting."""
    rng, catalog = np.random.default_rng(0), Catalog()
    tracemalloc.start()
    for number in range(1, 30_001):
        box = made.log_uniform(rng, 1e-3, 0.2), rng.uniform(24e6, 1.7e9), 5e3
        catalog.hear(made.event_of(made.Burst(0, number, *box, rng.uniform(0, 60, 3)), number))
        catalog.take_changed()
        if number % 10_000 == 0:
            held_mb = tracemalloc.get_traced_memory()[0] / 1e6
            print(f"flood: {number:,} events, {len(catalog.records):,} emitters, {held_mb:.1f} MB")
    tracemalloc.stop()
    began = time.process_time()
    print(f"flood: listed {len(list_emitters(catalog)):,} in {time.process_time() - began:.2f} s")


def write_month(path):
    """Thirty devices, through the history's own writing. Epochs of 10 min keep it short."""
    rng, epoch_s, end_s = np.random.default_rng(0), 600, 30 * DAY_S
    kinds = [made.sensor] * 8 + [made.remote] * 12 + [made.voice] * 9 + [made.hopper]
    sent = [b for device, kind in enumerate(kinds) for b in kind(rng, device, 0, end_s)]
    bursts, plan = (
        made.received(rng, sent),
        Plan(True, epoch_s, band=Channel(made.CENTER_HZ, made.RATE)),
    )
    with closing(Recorder(path, Retention(), Packer(Rule(), EventOptions()), print)) as recorder:
        catalog, timeline = recorder.catalog, Timeline(plan)
        for step, own in groupby(
            enumerate(bursts, 1), lambda b: int((b[1].start_s + b[1].length_s) // epoch_s)
        ):
            epoch, catalog.watched_s, events = made.MIDNIGHT // epoch_s + step, epoch_s * step, []
            for emission, burst in own:
                event = made.event_of(burst, emission)
                event.first_epoch = event.last_epoch = epoch
                events.append(catalog.labels.put_on(event, _number(catalog, event)))
            floor_db = math.sin(2 * math.pi * step * epoch_s / DAY_S) / 2 - 40
            reports = {
                node: Report(
                    VERSION,
                    node,
                    1,
                    0,
                    epoch,
                    None,
                    plan,
                    (0.0,),
                    (None,),
                    (floor_db + 2 * n,),
                    0.0,
                )
                for n, node in enumerate(made.NODES)
            }
            recorder.decided(Rule().decide([ClosedEpoch(timeline, epoch, reports, [])]), events)
    return len(bursts)


def month(_seeds):
    with tempfile.TemporaryDirectory() as folder:
        count = write_month(path := Path(folder) / "month.db")
        TARGETS.show("a month's history", f"{count:,} events, {path.stat().st_size / 1e6:.0f} MB")
        for command, *flags in (
            ("emitters",),
            ("history", "--emitter=20"),
            ("history", "--frequency=434.23M:10k"),
            ("history", f"--plot={folder}/month.png"),
        ):
            cost = run_measured([*COOPSENSE, command, path, *flags])
            target = ("2 s", cost.wall_s < 2) if command == "emitters" else ()
            figure = f"{cost.wall_s:.2f} s, CPU {cost.cpu_s:.2f} s"
            TARGETS.show(" ".join([command, *flags]).partition("=")[0], figure, *target)


def captures(_seeds):
    """The recordings of one source folder are one device. They are put 10 s apart, in turn."""
    if not (folder := os.environ.get("COOPSENSE_CAPTURES")):
        return print("captures: skipped, as COOPSENSE_CAPTURES is not set")
    with (Path(folder) / "truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    devices, together, catalog = defaultdict(list), [], Catalog()
    for name in dict.fromkeys(row["file"] for row in rows):
        own = [row for row in rows if row["file"] == name]
        raw = np.frombuffer(lzma.decompress((Path(folder) / name).read_bytes()), np.uint8)
        found = coopsense.detect(raw.reshape(-1, 2), rate=250e3, center=433.92e6).transmissions
        true = [e for e in found if "image" not in e.flags and any(_holds(e, row) for row in own)]
        devices[str(PurePosixPath(own[0]["source"]).parent)].append(true)
    turns = [(d, e) for n in range(9) for d, files in devices.items() for e in files[n : n + 1]]
    for turn, (device, events) in enumerate(turns):
        for event in events:
            event.start_s, event.end_s = event.start_s + 10 * turn, event.end_s + 10 * turn
            together.append((device, _number(catalog, event)))
    several = {d: files for d, files in devices.items() if len(files) > 1}
    split = {d: count for d, files in several.items() if (count := _emitters_alone(files)) > 1}
    print(
        f"captures: {len(several) - len(split)} of {len(several)} devices are one emitter {split}"
    )
    emitters = len(catalog.records)
    print(f"captures: all {len(devices)} at one node: {shown([together])}, {emitters} emitters")
    return None


def _holds(event, row):
    low_hz, high_hz, start_s, end_s = (
        float(row[x]) for x in ("low_hz", "high_hz", "start_s", "end_s")
    )
    near = (
        abs(event.center_hz - (low_hz + high_hz) / 2) < (event.bandwidth_hz + high_hz - low_hz) / 2
    )
    return near and event.start_s < end_s and start_s < event.end_s


def _emitters_alone(files):
    catalog = Catalog()
    return len({_number(catalog, event) for events in files for event in events})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, week, flood, month, captures)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", default="0:5", type=lambda x: range(*map(int, x.split(":"))))
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given.seeds)
    TARGETS.exit()
