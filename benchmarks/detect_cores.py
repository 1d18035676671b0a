"""`detect` on several cores against one process, by the wall clock. Run it on an idle machine."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import COOPSENSE, Targets

RATE = 2_400_000


class Run(NamedTuple):
    wall_s: float
    cpu_s: float  # workers included
    peak_mb: float  # of the largest process
    output: bytes  # results and remarks, in their order


def write_recording(path: Path, seed: int, seconds: float) -> Path:
    """cu8 noise, with a tone for 0.2 s of every second."""
    rng = np.random.default_rng(seed)
    count = int(RATE * min(seconds, 1))
    pool = rng.standard_normal(4 * count, np.float32).view(np.complex64) * 8
    tone = (8 * np.exp(0.5j * np.arange(count // 5))).astype(np.complex64)
    with path.open("wb") as file:
        for start in rng.integers(0, count, max(int(seconds), 1)):
            samples = pool[start : start + count].copy()
            samples[count // 2 :][: len(tone)] += tone
            (samples.view(np.float32) + 128).astype(np.uint8).tofile(file)
    return path


def run(arguments: list) -> Run:
    began = time.perf_counter()
    command = [*COOPSENSE, "detect", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(output.decode()[-500:])
    wall_s = time.perf_counter() - began
    return Run(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, output)


def compare(arguments: list, rounds: int) -> tuple[Run, Run]:
    """The quickest of some runs in one process, and of as many with the default workers."""
    pairs = [(run([*arguments, "--workers", 1]), run(arguments)) for _ in range(rounds)]
    if len({each.output for pair in pairs for each in pair}) > 1:
        sys.exit("the outputs differ")
    alone, together = zip(*pairs, strict=True)
    return min(alone), min(together)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=40, help="of each recording, at 2.4 MS/s")
    parser.add_argument("--rounds", type=int, default=1)
    options, targets = parser.parse_args(), Targets()
    targets.show("cores", str(len(os.sched_getaffinity(0))))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}_433.92M_2400k.cu8") for number in range(64)]
        long = [write_recording(path, n, options.seconds) for n, path in enumerate(paths[:4])]
        tiny = [write_recording(path, n, 0.02) for n, path in enumerate(paths[4:])]
        for what, flags in (("searching", []), ("64 channels", ["--channels", 64])):
            alone, together = compare([*long, *flags, "--json"], options.rounds)
            ratio = alone.wall_s / together.wall_s
            figure = f"{ratio:.2f} x ({together.wall_s:.1f} s)"
            targets.show(f"four recordings, {what}: speed", figure, "1.6 x", ratio >= 1.6)
            targets.show("  CPU time", f"{together.cpu_s / alone.cpu_s:.2f} x")
        one = write_recording(paths[0], 0, 4 * options.seconds)
        alone, together = compare([one, "--json"], options.rounds)
        ratio = alone.wall_s / together.wall_s
        targets.show("one long recording: speed", f"{ratio:.2f} x", "1.5 x", ratio >= 1.5)
        alone, together = compare(tiny, options.rounds + 1)
        for name, ratio in (
            ("CPU time", together.cpu_s / alone.cpu_s),
            ("memory", together.peak_mb / alone.peak_mb),
        ):
            targets.show(f"60 recordings of 20 ms: {name}", f"{ratio:.2f} x", "1.1 x", ratio <= 1.1)
    targets.exit()


if __name__ == "__main__":
    main()
