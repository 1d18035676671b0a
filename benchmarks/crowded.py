"""Whether each transmission of a crowded band is one event, by default and in epochs of 100 ms.

It needs the folder above COOPSENSE_RECORDINGS, with its scenes, captures and field recordings.
"""

import argparse
import csv
import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import COMMAND, Targets, shared_folder

import coopsense
from coopsense.lab.air.recording import Air

SCENES = {
    "raster": (0.96, 0.95),
    "hopper": (0.98, 0.98),
    "mixed": (0.98, 0.98),
    "network": (0.98, 0.98),
}


def scenes(targets: Targets, shared: Path, seeds: range, flags: list[str]) -> None:
    score = runpy.run_path(str(shared / "scenes/score.py"))["score"]
    for family, (recall, precision) in SCENES.items():
        got = score(COMMAND, family, seeds, flags)
        figure = f"{got['recall']:.1%}, {got['precision']:.1%}"
        met = got["recall"] >= recall and got["precision"] >= precision
        what = f"{family}, {got['sent']} sent: recall, precision"
        targets.show(what, figure, f"{recall:.0%}, {precision:.0%}", met)


def quiet(targets: Targets, shared: Path, seeds: range, flags: list[str]) -> None:
    files_of = runpy.run_path(str(shared / "scenes/score.py"))["files_of"]
    present, events = {}, 0
    for seed in range(seeds.start, seeds.start + 2 * len(seeds)):
        with tempfile.TemporaryDirectory() as folder:
            scene, paths = files_of("quiet", seed, Path(folder))
            result = coopsense.detect(paths, **keywords(flags))
        present.setdefault(scene.rate, []).append(result.present)
        events += len(result.events)
    targets.show("quiet: events", str(events), "0", not events)
    for rate_hz, parts in sorted(present.items()):
        share, count = np.concatenate(parts).mean(), sum(map(len, parts))
        what = f"quiet at {rate_hz / 1e6:g} MS/s, {count} epochs: present"
        targets.show(what, f"{share:.2%}", "0.5% to 1.5%", 0.005 <= share <= 0.015)


def ft8(targets: Targets, shared: Path, _: range, flags: list[str]) -> None:
    got = runpy.run_path(str(shared / "ft8/score.py"))["score"](COMMAND, shared / "ft8", flags)
    figure, met = f"{got['found']} of {got['clear']}, {got['events']}", got["found"] >= 57
    targets.show("FT8: found, events", figure, "57, 440", met and got["events"] <= 440)


def captures(targets: Targets, shared: Path, _: range, flags: list[str]) -> None:
    score = runpy.run_path(str(shared / "score_captures.py"))["score"]
    with (shared / "captures/truth.csv").open() as truth:
        got = score(COMMAND, shared / "captures", list(csv.DictReader(truth)), flags)
    figure = "{found}, {single}, {stray}; {frequency}".format(**got)
    met = got["found"] >= 60 and got["single"] >= 57 and got["stray"] <= 8
    targets.show("captures: found, single, stray; frequency", figure, "60, 57, 8", met)


def field(targets: Targets, shared: Path, _: range, flags: list[str]) -> None:
    def has(result, center_hz, within_hz, start_s=None, end_s=None, slack_s=0.02):
        return any(
            abs(event.center_hz - center_hz) <= within_hz
            and (start_s is None or abs(event.start_s - start_s) <= slack_s)
            and (end_s is None or abs(event.end_s - end_s) <= slack_s)
            for event in result.events
        )

    def widest(result):
        return max((event.bandwidth_hz for event in result.events), default=0)

    drone = (1.86e-3, 2e6), (2.57e-3, 2e6), (3.31e-3, -12.5e6), (4.02e-3, -12.5e6)
    drone += (0.06e-3, 2.5e6), (0.69e-3, -7.5e6), (1.43e-3, 24.2e6), (3.03e-3, 21.5e6)
    # By file: its own flags, and what is right.
    rights = {
        "sondes_403.79M_96k.cu8": (
            {},
            lambda r: len(r.events) == 6 and has(r, 403.8e6, 1e3, 0.5, 6.5),
        ),
        "near_far_446.1M_250k.cu8": (
            {},
            lambda r: len(r.events) == 2 and has(r, 446.125e6, 1e3, 1, 1.6),
        ),
        "ships_162M_96k.cu8": ({"hold": "1ms"}, lambda r: len(r.events) == 51 and widest(r) < 15e3),
        "control_446.1M_250k.cu8": ({}, lambda r: len(r.events) == 4 and has(r, 446.04e6, 1e3)),
        "balloon_48k.cu8": ({}, lambda r: len(r.events) == 1 and has(r, 6.1e3, 300, 0, 5)),
        "lte_1852.5M_19200k.cs8": (
            {},
            lambda r: has(r, 1852.5e6, 2e5) and has(r, 1850e6, 2e4) and 4e6 < widest(r) < 5e6,
        ),
        "drone_50Msps.cs16": (
            {"hold": "0.02ms"},
            lambda r: all(has(r, hz, 5e5, s, None, 3e-5) for s, hz in drone),
        ),
        "ssb_burst.wav": ({}, lambda r: len(r.events) == 1 and has(r, 1.6e3, 200, 2.22, 4.99, 0.1)),
        "ssb_noise.wav": ({}, lambda r: not r.events),
        "filtered_noise_48k.cu8": ({}, lambda r: not r.events),
        "three_low_sweeps.csv": ({}, lambda r: widest(r) < 1e6 and has(r, 326.74e6, 5e4)),
        "two_ranges.csv": (
            {},
            lambda r: len({d.band for d in r.decisions}) == 2 and widest(r) < 100e6,
        ),
        "analyser_trace.txt": ({}, lambda r: len(r.decisions) == 1),
    }
    for name, (own, is_right) in rights.items():
        # A sweep, or a recording that is shorter than it, cannot have that epoch.
        fits = name.endswith((".cu8", ".wav"))
        result = coopsense.detect(shared / "field" / name, **own, **keywords(flags * fits))
        targets.show(name, f"{len(result.events)} events", "right", is_right(result))


def many(targets: Targets, *_: object) -> None:
    """Signals of 2 kHz, 5 kHz apart, which come on within half a second and stay."""
    air, times_s = Air(1, 3, 2.4e6), []
    noise, spectrum = air.white(), np.fft.fft(air.white())
    for count in 0, 100, 200, 400:
        samples = noise.copy()
        for group in range(10 * bool(count)):
            steps = np.fft.fftfreq(len(noise), 5e3 / air.rate_hz) + count / 2
            inside = (
                (steps % 10 >= group) & (steps % 10 < group + 0.4) & (steps >= 0) & (steps < count)
            )
            samples += (
                6 * np.fft.ifft(spectrum * inside) * air.on(0.3 + 0.047 * group, 2.2 + 0.06 * group)
            )
        began = time.process_time()
        found = len(coopsense.detect(samples, rate=air.rate_hz, workers=1).events)
        times_s.append(time.process_time() - began)
        targets.show(f"{count} signals at once: events, CPU", f"{found}, {times_s[-1]:.2f} s")
    ratio = (times_s[3] - times_s[0]) / (times_s[1] - times_s[0])
    targets.show("what 400 signals add, over what 100 do", f"{ratio:.1f} x", "5 x", ratio <= 5)


def keywords(flags: list[str]) -> dict[str, str]:
    return {"epoch": flags[1]} if flags else {}


def main() -> None:
    parts = {part.__name__: part for part in (scenes, quiet, ft8, captures, field, many)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []], help="all, if none is named")
    parser.add_argument("--seeds", default="0:9", help="FIRST:END")
    options, targets, shared = parser.parse_args(), Targets(), shared_folder()
    sys.path.append(str(shared / "scenes"))
    seeds = range(*map(int, options.seeds.split(":")))
    for flags in [], ["--epoch", "100ms"]:
        print(" ".join(flags) or "by default")
        for name in options.parts or parts:
            if not (flags and name == "many"):
                parts[name](targets, shared, seeds, flags)
    targets.exit()


if __name__ == "__main__":
    main()
