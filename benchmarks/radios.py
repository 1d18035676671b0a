"""Live radios on loopback: their CPU cost, the error of their times, and how fast faults show.

Run it as `python benchmarks/radios.py`. It takes about two minutes. The scan needs Debian's
rtl-sdr and a C compiler, since the real rtl_power runs on the tests' stand-in library.
"""

import json
import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
from measuring import COOPSENSE, Targets, cpu_s, memory_mb

from coopsense.lab.emulator.control import EmulatorControl
from coopsense.node.sources.base import IqEpochs, Layout, Outage
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions

RECEIVERS = 8
SCAN_S = 50
RATE_HZ = 250_000
LAYOUT = Layout(2500, 10, 0.1)


@contextmanager
def emulator(*flags):
    command = [*COOPSENSE, "emulate", "--bind", "127.0.0.1:0", "--json", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            state = json.loads(process.stdout.readline())
            sources = [receiver["source"] for receiver in state["receivers"]]
            yield process.pid, EmulatorControl(state["control"]), sources
        finally:
            process.terminate()


def blocks_of(source):
    return closing(open_radio(source, RadioOptions(), lambda _: None).blocks(LAYOUT))


def next_epochs(blocks):
    return next(block for block in blocks if isinstance(block, IqEpochs))


def measure_cost(targets):
    with emulator("--receivers", RECEIVERS) as (pid, control, sources), ExitStack() as stack:
        radios = [stack.enter_context(blocks_of(source)) for source in sources]
        for blocks in radios:
            next_epochs(blocks)
        for keying, switch in ("off", control.off), ("on", control.on):
            switch()
            began, served, read = time.monotonic(), cpu_s(pid), time.process_time()
            while (span_s := time.monotonic() - began) < 10:
                for blocks in radios:
                    next(blocks)
            share = (cpu_s(pid) - served) / span_s
            targets.show(
                f"emulator, {RECEIVERS} receivers, transmitter {keying}", f"{share:.1%} of a core"
            )
        share = (time.process_time() - read) / span_s / RECEIVERS
        targets.show("reading one of them into epochs", f"{share:.1%} of a core")


def measure_timing(targets):
    """A carrier goes off in the middle of every other epoch; its edge gives the true time."""
    flags = ("--carrier", "--snr", 20, "--on", "150ms", "--off", "50ms", "--crystal", 100)
    with emulator(*flags) as (_, control, (source,)), blocks_of(source) as blocks:
        errors_s, ages_s = [], []
        while len(errors_s) < 100:
            block = next_epochs(blocks)
            ages_s.append(time.time() - (block.first_epoch + 1) * LAYOUT.epoch_s)
            if block.first_epoch % 2:
                loud = np.abs((block.values[0] - 127.5).view(complex)) > 40
                errors_s.append(
                    np.count_nonzero(loud[RATE_HZ // 40 : -RATE_HZ // 40]) / RATE_HZ - 0.025
                )
        for what, values in ("error of an epoch's start", errors_s), ("age of an epoch", ages_s):
            middle, worst = np.percentile(np.abs(values), [50, 100]) * 1e3
            targets.show(f"{what}: median, worst", f"{middle:.1f}, {worst:.1f} ms")
        for fault, words in (control.stall, "no samples"), (control.unplug, "closed"):
            struck_at = fault(3).time
            next(block for block in blocks if isinstance(block, Outage) and words in block.reason)
            taken_s = time.time() - struck_at
            targets.show(f"{fault.__name__} named after", f"{taken_s:.2f} s", "3 s", taken_s < 3)
            next_epochs(blocks)


def stand_in(folder):
    """The environment in which rtl_power finds one dongle, and one station."""
    source = Path(__file__).parents[1] / "tests/support/librtlsdr.c"
    library = folder / "librtlsdr.so.0"
    subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-o", library, source, "-lm"], check=True)
    library.with_suffix(".2").symlink_to(library)
    (folder / "dongles").write_text("Stand-in|Dongle|roof\n")
    (folder / "station").write_text("433.92e6 10")
    return {**os.environ, "STAND_IN": str(folder), "LD_LIBRARY_PATH": str(folder)}


def measure_scan(targets):
    """The stand-in retunes faster than a dongle, so epochs are short, and memory fills sooner."""
    with tempfile.TemporaryDirectory() as name, socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        log = Path(name, "reports.jsonl")
        command = [*COOPSENSE, "node", "--source", "rtlsdr", "--scan", "400M:600M", "--epoch", "1s"]
        command += ["--fusion", f"127.0.0.1:{unanswered.getsockname()[1]}", "--log", log]
        with subprocess.Popen(command, env=stand_in(Path(name)), stderr=subprocess.DEVNULL) as node:
            try:
                time.sleep(5)
                spent_s = cpu_s(node.pid)
                time.sleep(SCAN_S)
                share = (cpu_s(node.pid) - spent_s) / SCAN_S
                peak_mb = memory_mb(node.pid, "VmHWM")
                children = Path(f"/proc/{node.pid}/task").glob("*/children")
                pids = [int(pid) for path in children for pid in path.read_text().split()]
                peak_mb += sum(memory_mb(pid, "VmHWM") for pid in pids)
            finally:
                node.terminate()
        reports = log.read_text().count('"statistic"')
    targets.show("200 MHz scan: reports", f"{reports}", f"{SCAN_S // 2}", reports >= SCAN_S // 2)
    targets.show("200 MHz scan: the node", f"{share:.1%} of a core")
    what = "200 MHz scan: peak memory, with rtl_power"
    targets.show(what, f"{peak_mb:.0f} MB", "150 MB", peak_mb < 150)


if __name__ == "__main__":
    targets = Targets()
    measure_cost(targets)
    measure_timing(targets)
    measure_scan(targets)
    targets.exit()
