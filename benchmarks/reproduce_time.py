"""How long the whole `coopsense reproduce` command takes with two workers.

Targets, on two idle cores: under 20 s with --quick, and under 5 minutes in full.

    python benchmarks/reproduce_time.py [--quick] [--out DIR] [--json]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

TARGETS_S = {"quick": 20, "full": 300}


def children_cpu_s():
    times = os.times()
    return times.children_user + times.children_system


def measure(mode, folder):
    command = [sys.executable, "-m", "coopsense", "reproduce", "--workers", "2", "--out", folder]
    cpu_before_s, start_s = children_cpu_s(), time.perf_counter()
    subprocess.run(command + ["--quick"] * (mode == "quick"), check=True, stdout=subprocess.DEVNULL)
    return {
        "mode": mode,
        "wall_s": time.perf_counter() - start_s,
        "cpu_s": children_cpu_s() - cpu_before_s,
        "target_s": TARGETS_S[mode],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="skip the full run")
    parser.add_argument("--out", metavar="DIR", help="keep the results, in DIR/quick and DIR/full")
    parser.add_argument("--json", action="store_true")
    flags = parser.parse_args()
    line = "{mode:<6}{wall_s:6.1f} s, {cpu_s:6.1f} s of CPU; target {target_s} s"
    met = True
    with tempfile.TemporaryDirectory() as scratch:
        for mode in ["quick"] if flags.quick else TARGETS_S:
            row = measure(mode, os.path.join(flags.out or scratch, mode))
            print(json.dumps(row) if flags.json else line.format(**row), flush=True)
            met &= row["wall_s"] < row["target_s"]
    sys.exit(0 if met else "a target was missed")


if __name__ == "__main__":
    main()
