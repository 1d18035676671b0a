"""Clips on a live network: is each transmission saved by every node, and found again in them?

Run it as `python benchmarks/clips.py`. It takes under two minutes.
"""

import json
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from measuring import COOPSENSE, Targets, memory_mb
from radios import emulator

NODES = ("near", "middle", "far")
SNRS_DB = (20, 10, 5, 0, -3, -5, -6, -7, -8, -9)  # in the signal's 20 kHz, at the middle node
BURST_S, APART_S, LEARNING_S = 0.5, 6, 15


def start(stack, *arguments, **options):
    command = [*COOPSENSE, *map(str, arguments)]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
    stack.callback(process.terminate)
    return process


def spans(text):
    events = (event for event in map(json.loads, text.splitlines()) if event["state"] != "ongoing")
    return [
        [datetime.fromisoformat(e[key]).timestamp() for key in ("start", "end")] for e in events
    ]


def covers(span, moment):
    return span[0] < moment + BURST_S and moment < span[1]


def run_network(folder, targets):
    """The start of each burst. The far node hears 10 dB less than the middle one."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    signal = ("--frequency", "433.97M", "--width", "20k", "--spread", 20, "--seed", 1)
    with (
        emulator("--receivers", len(NODES), *signal) as (_, control, sources),
        ExitStack() as stack,
    ):
        events = stack.enter_context((folder / "events").open("w"))
        start(stack, "fusion", "--bind", address, "--events", "--json", stdout=events)
        flags = ("--fusion", address, "--clips", folder)
        nodes = [
            start(stack, "node", "--id", name, "--source", source, *flags)
            for name, source in zip(NODES, sources, strict=True)
        ]
        time.sleep(LEARNING_S)
        starts = []
        for snr_db in SNRS_DB:
            control.power(snr_db)
            starts.append(control.on().time)
            time.sleep(BURST_S)
            control.off()
            time.sleep(APART_S)
        peak_mb = max(memory_mb(node.pid, "VmHWM") for node in nodes)
        targets.show("a node with clips, at 250 kS/s: peak memory", f"{peak_mb:.0f} MB")
    return starts


def found_again(folder, moment):
    """How many nodes have a clip of the burst, and whether `detect` finds it in those."""
    clips = []
    for path in folder.glob("*.sigmf-meta"):
        meta = json.loads(path.read_text())
        began = datetime.fromisoformat(meta["captures"][0]["core:datetime"]).timestamp()
        rate_hz = meta["global"]["core:sample_rate"]
        for mark in meta["annotations"]:
            first = began + mark["core:sample_start"] / rate_hz
            if covers((first, first + mark["core:sample_count"] / rate_hz), moment):
                clips.append(path)
                break
    command = [*COOPSENSE, "detect", *clips, "--events", "--json"]
    found = spans(subprocess.run(command, capture_output=True, text=True).stdout)
    return len(clips), any(covers(span, moment) for span in found)


if __name__ == "__main__":
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        starts = run_network(folder, targets)
        reported = spans((folder / "events").read_text())
        results = []
        for snr_db, moment in zip(SNRS_DB, starts, strict=True):
            figure = "not reported live"
            if any(covers(span, moment) for span in reported):
                results.append(result := found_again(folder, moment))
                figure = f"{result[0]} clips, {'found' if result[1] else 'NOT found'}"
            targets.show(f"a burst at {snr_db} dB", figure)
    whole = sum(result == (len(NODES), True) for result in results)
    what = "saved by all nodes, and found again"
    targets.show(what, f"{whole} of {len(results)}", "all", 0 < whole == len(results))
    targets.exit()
