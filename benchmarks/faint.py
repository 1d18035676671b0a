"""How weak a signal 1, 4 and 16 nodes find together, and how many false events they make.

It needs the folder above COOPSENSE_RECORDINGS, with its scenes, cases and real recordings.
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import COMMAND, Targets, shared_folder

import coopsense
from coopsense.lab.air.recording import RATE_HZ, Air

WEAKEST_DB = {1: -11, 4: -13.5, 16: -16}
EMPTY_FM_HZ = 94.8e6, 96.8e6


def scenes(targets: Targets, shared: Path, options: argparse.Namespace) -> None:
    sys.path.insert(0, str(shared / "scenes"))
    score = runpy.run_path(str(shared / "scenes/faint.py"))["score"]
    for row in score(COMMAND, range(options.seed, options.seed + 2)):
        target_db = WEAKEST_DB[row["nodes"]]
        met = row["weakest_db"] <= target_db and not row["stray"]
        what, figure = f"12 kHz for 2 s, {row['nodes']} nodes; stray", "{weakest_db} dB; {stray}"
        targets.show(what, figure.format(**row), f"{target_db} dB; 0", met)


def others(targets: Targets, _: Path, options: argparse.Namespace) -> None:
    """One signal at each level, in steps of 1 dB. Their count gives the level where half show."""
    # A carrier's SNR is against the noise in 1 kHz.
    for what, width_hz, length_s, top_db in (
        ("a carrier for 2 s", 0, 2, 1),
        ("12 kHz for 20 s", 12e3, 20, -10),
    ):
        air, levels_db = (
            Air(options.seed, 10 + 12 * 1.5 * length_s if not width_hz else 250),
            top_db - np.arange(12),
        )
        sent = np.zeros(len(air.time_s), np.complex64)
        starts_s = 10 + np.arange(12) * (1.5 if not width_hz else 0.95) * length_s
        offsets_hz = (np.arange(12) * 5 % 6 - 2.5) * 16e3 + air.rng.uniform(-1e3, 1e3, 12)
        for start_s, offset_hz, db in zip(
            starts_s, offsets_hz, air.rng.permutation(levels_db), strict=True
        ):
            short = Air(int(start_s), length_s)
            signal = (
                short.signal(offset_hz, width_hz, db)
                if width_hz
                else short.tone(offset_hz, db - 10 * np.log10(RATE_HZ / 1e3))
            )
            sent[round(start_s * RATE_HZ) :][: len(signal)] += signal
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{k}_446M_128k.cu8" for k in range(16)]
            for path in paths:
                values = (6 * (air.white() + sent)).view(np.float32)
                np.rint(values + 127.4).clip(0, 255).astype(np.uint8).tofile(path)
            for nodes in WEAKEST_DB:
                events = coopsense.detect(paths[:nodes]).events
                covers = np.array(
                    [
                        (abs(e.center_hz - 446e6 - offsets_hz) < 6e3)
                        * (
                            np.minimum(e.end_s, starts_s + length_s)
                            - np.maximum(e.start_s, starts_s)
                        )
                        for e in events
                    ]
                ).reshape(-1, 12)
                found, stray = (covers >= length_s / 2).any(0).sum(), (covers <= 0).all(1).sum()
                targets.show(f"{what}, {nodes} nodes; stray", f"{top_db + 0.5 - found} dB; {stray}")


def false_events(targets: Targets, shared: Path, options: argparse.Namespace) -> None:
    rough_noise = runpy.run_path(str(shared / "cases/make_cases.py"))["rough_noise"]
    rng, counts, stretch_s = np.random.default_rng(options.seed), {"2min": 0, None: 0}, 1200
    for _ in range(options.minutes * 60 // stretch_s):
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{name}_100M_128k.cu8" for name in "abcd"]
            for path in paths:
                rough_noise(rng, stretch_s).tofile(path)
            for asked in counts:
                counts[asked] += len(coopsense.detect(paths, false_events=asked).events)
    what, most = f"{options.minutes} min of rough noise, 4 nodes", options.minutes
    targets.show(
        f"{what}, --false-events 2min", str(counts["2min"]), str(most), counts["2min"] <= most
    )
    targets.show(f"{what}, by default", str(counts[None]), "0", not counts[None])


def real(targets: Targets, shared: Path, _: argparse.Namespace) -> None:
    events = coopsense.detect(shared / "recordings/sweeps/rtl_power_fm_2h.csv.xz").events
    faint = [event for event in events if "faint" in event.flags]
    empty = [e for e in faint if any(abs(e.center_hz - hz) < 1e5 for hz in EMPTY_FM_HZ)]
    figure = f"{len(empty)} of {len(faint)}"
    targets.show("FM log: faint events in its empty channels", figure, "0", not empty)
    paths = sorted((shared / "recordings/quiet").glob("*.cu8"))
    count = sum("faint" in e.flags for path in paths for e in coopsense.detect(path).events)
    targets.show(f"{len(paths)} quiet recordings: faint events", str(count), "0", not count)


def main() -> None:
    parts = {part.__name__: part for part in (scenes, others, false_events, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []], help="all, if none is named")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=int, default=120, help="of rough noise, in twenties")
    options, targets = parser.parse_args(), Targets()
    for name in options.parts or parts:
        parts[name](targets, shared_folder(), options)
    targets.exit()


if __name__ == "__main__":
    main()
