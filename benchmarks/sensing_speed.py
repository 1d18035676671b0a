"""Samples per CPU second of whole commands on noise and busy air, beside GNU Radio and rtl_433.

Also a live node at 20 MS/s, and a node's memory and start-up time. It needs Debian's gnuradio and
rtl-433, and the scenes in the folder above COOPSENSE_RECORDINGS.
"""

import argparse
import compileall
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import zmq
from measuring import COOPSENSE, Targets, cpu_s, memory_mb, run_measured, shared_folder

WINDOW = 24_000  # 100 ms epochs of 10 windows at 2.4 MS/s
SYSTEM_PYTHON = "/usr/bin/python3"
GNU_RADIO = [SYSTEM_PYTHON, Path(__file__).with_name("gnuradio_peer.py")]
PLAIN = {"--no-search": ["--no-search"]}
SEARCH = {"searching": []}
CHANNELS = {"64 channels": ["--channels", "64"]}
LIVE_RATE = 20_000_000


def write_noise(path: Path, mebibytes: int) -> Path:
    """It repeats after 256 MiB, which is no whole number of epochs."""
    rng = np.random.default_rng(1)
    pieces = [
        (rng.standard_normal(1 << 20, np.float32) * 6 + 127.9).astype(np.uint8)
        for _ in range(min(mebibytes, 256))
    ]
    with path.open("wb") as file:
        file.writelines(islice(cycle(pieces), mebibytes))
    return path


def busy_air(rate: int) -> np.ndarray:
    """Some seconds of unrelated devices of every kind, as cu8."""
    scenes = runpy.run_path(str(shared_folder() / "scenes/scenes.py"))
    scenes["SECONDS"].setdefault(rate, 2.0)
    rng = np.random.default_rng(1)
    return scenes["record"](rng, scenes["mixed"](rng, rate))[0]


def live(targets: Targets, seconds: int) -> None:
    """The pipe is filled at a radio's pace. A radio would lose what it cannot write in time."""
    piece = LIVE_RATE // 50
    pieces = (busy_air(LIVE_RATE) ^ 128).reshape(-1, piece)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COOPSENSE, "fusion", "--bind", "127.0.0.1:0"], **quiet) as fusion:
        address = fusion.stderr.readline().decode().split()[-1]
        command = [*COOPSENSE, "node", "--fusion", address, "--source", "-", "--live"]
        command += ["--format", "cs8", "--center", "433M", "--rate", str(LIVE_RATE)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, **quiet) as node:
            node.stdin.write(pieces[0])
            began, start_s, late_s = time.monotonic(), cpu_s(node.pid), 0.0
            for number, values in enumerate(islice(cycle(pieces), 100 * seconds)):
                time.sleep(max(began + number / 100 - time.monotonic(), 0))
                node.stdin.write(values)
                late_s = max(late_s, time.monotonic() - began - number / 100)
            share = (cpu_s(node.pid) - start_s) / seconds
            node.terminate()
            remarks = node.communicate()[1].decode()
        fusion.terminate()
    what, kept_up = "a live node on busy air at 20 MS/s", share < 1 and "missed" not in remarks
    targets.show(what, f"{share:.0%} of a core", "no gap, on one core", kept_up)
    targets.show("  the longest that a write waited", f"{late_s:.2f} s")


def speeds(commands: list[list], path: Path, repeats: int) -> list[float]:
    """Millions of samples per CPU second. The commands take turns, and each one's best counts."""
    rounds = [[run_measured(command).cpu_s for command in commands] for _ in range(repeats)]
    return [path.stat().st_size / 2e6 / min(times) for times in zip(*rounds, strict=True)]


def node_peak_mb(path: Path, flags: list[str]) -> float:
    """Read from /proc while it runs: a child's own count would start at its parent's size."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COOPSENSE, "fusion", "--bind", "127.0.0.1:0"], **options) as fusion:
        address = fusion.stderr.readline().split()[-1]
        command = [*COOPSENSE, "node", "--fusion", address, "--source", path, "--epoch", "100ms"]
        with subprocess.Popen([*command, *flags], **options) as node:
            peak = 0.0
            while node.poll() is None:
                try:
                    peak = memory_mb(node.pid, "VmHWM")
                except (StopIteration, OSError):
                    break
                time.sleep(0.005)
        if node.returncode:
            fusion.kill()
            sys.exit("the node failed")
    return peak


def start_up_s(path: Path) -> float:
    """From the start of the process to its first message."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as center:
        address = f"127.0.0.1:{center.bind_to_random_port('tcp://127.0.0.1')}"
        began = time.perf_counter()
        command = [*COOPSENSE, "node", "--fusion", address, "--source", path]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as node:
            heard = center.poll(10_000)
            elapsed_s = time.perf_counter() - began
            node.kill()
    return elapsed_s if heard else float("inf")


def compare(
    targets: Targets,
    path: Path,
    cases: dict[str, list[str]],
    peer: tuple[str, list],
    factor: float,
    repeats: int,
) -> None:
    detect = [*COOPSENSE, "detect", path, "--epoch", "100ms", "--json"]
    commands = [peer[1], *([*detect, *flags] for flags in cases.values())]
    theirs, *ours = speeds(commands, path, repeats)
    targets.show(f"{peer[0]}, on {path.stat().st_size >> 20:,} MiB", f"{theirs:.0f} MS/s")
    for case, speed in zip(cases, ours, strict=True):
        figure = f"{speed:.0f} MS/s, {speed / theirs:.2f} x"
        targets.show(f"coopsense detect, {case}", figure, f"{factor} x", speed >= factor * theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain-mebibytes", type=int, default=4096, help="for --no-search")
    parser.add_argument("--mebibytes", type=int, default=1024, help="for a search, and channels")
    parser.add_argument("--node-mebibytes", type=int, default=256, help="for a node's memory")
    parser.add_argument("--live-seconds", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    has_gnu_radio = os.path.exists(SYSTEM_PYTHON) and shutil.which("gnuradio-config-info")
    if not (has_gnu_radio and shutil.which("rtl_433")):
        sys.exit("the peers are missing; run: apt install gnuradio rtl-433")
    targets = Targets()
    # As after an install: otherwise each start might compile the source anew.
    for part in ("cli", "common", "fusion", "node", "offline"):
        compileall.compile_dir(Path(__file__).parents[1] / part, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        path = write_noise(Path(folder) / "noise_433.92M_2400k.cu8", options.plain_mebibytes)
        rtl_433 = "rtl_433 -R 0", ["rtl_433", "-R", "0", "-r", path]
        compare(targets, path, PLAIN, rtl_433, 3, options.repeats)
        write_noise(path, options.mebibytes)
        gnu_radio = "GNU Radio with an FFT", [*GNU_RADIO, path, WINDOW, 64]
        compare(targets, path, SEARCH | CHANNELS, gnu_radio, 2, options.repeats)
        scene = busy_air(2_400_000)
        with path.open("wb") as file:
            file.writelines([scene] * -(-(options.mebibytes << 20) // scene.size))
        compare(targets, path, {"searching busy air": []}, gnu_radio, 1.5, options.repeats)
        live(targets, options.live_seconds)
        write_noise(path, options.node_mebibytes)
        for case, flags in (PLAIN | SEARCH | CHANNELS).items():
            peak = node_peak_mb(path, flags)
            targets.show(f"a node's peak memory, {case}", f"{peak:.0f} MB", "100 MB", peak < 100)
        elapsed_s = float(np.median([start_up_s(path) for _ in range(7)]))
        targets.show("a node's start, median of 7", f"{elapsed_s:.2f} s", "0.3 s", elapsed_s <= 0.3)
    targets.exit()


if __name__ == "__main__":
    main()
