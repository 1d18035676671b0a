"""What `detect` makes of real recordings, of inputs that must stay right, and of rough noise.

It needs the folder that holds the recordings and the cases' generator, which is the
one above COOPSENSE_RECORDINGS. An hour of rough noise takes 3 GB and a quarter of an hour.
"""

import argparse
import csv
import runpy
import tempfile
from pathlib import Path

import numpy as np
from measuring import Targets, shared_folder

import coopsense
from coopsense.lab.air.recording import RATE_HZ, Air

IQ = "_100M_128k.cu8"


def check(targets: Targets, what: str, figure: str, met: bool) -> None:
    targets.show(what, figure, "right", bool(met))


def counts(result) -> str:
    return f"{len(result.transmissions)} events, {result.present.mean():.1%} present"


def near(event, center_hz: float, width_hz: float) -> bool:
    return abs(event.center_hz - center_hz) <= 2e3 and abs(event.bandwidth_hz / width_hz - 1) <= 0.3


def made_up(targets: Targets, cases: dict, folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)

    def run(name: str, **keywords):
        if not (path := folder / f"{name}{IQ}").exists():
            cases[name](rng).tofile(path)
        return coopsense.detect(path, **keywords), " ".join([name, *keywords])

    for keywords in {}, {"channel": "100.024M:20k"}:
        result, what = run("always_on", **keywords)
        right = result.present.all() and [near(e, 100.024e6, 20e3) for e in result.events] == [True]
        check(targets, what, counts(result), right)
    for keywords in {}, {"epoch": "100ms"}:
        result, what = run("short_bursts", **keywords)
        right = [abs(event.duration_s - 0.005) < 0.0025 for event in result.events] == [True] * 12
        check(targets, what, counts(result), right)
    for keywords in {}, {"channels": 16}:
        result, what = run("two_at_once", **keywords)
        found = sorted(result.transmissions, key=lambda event: event.start_s)
        right = len(found) == 2 and near(found[0], 99.97e6, 12e3) and near(found[1], 100.01e6, 6e3)
        check(targets, what, counts(result), right)
    quiet = ("gain_dip", {}), ("gain_dip", {"calibrate": 40}), ("agc", {"channel": "100.02M:8k"})
    for name, keywords in quiet:
        result, what = run(name, **keywords)
        check(targets, what, counts(result), not result.events)
    sweeps = {
        "sweeps_200": (200, range(102, 108)),
        "sweeps_pause": (150, range(100, 110), 75),
        "sweeps_overflow": (90, range(40, 50), None, True),
    }
    for name, arguments in sweeps.items():
        (path := folder / f"{name}.csv").write_text(cases["sweeps"](rng, *arguments))
        result = coopsense.detect(path, channel="433.72M:200k")
        check(targets, name, counts(result), len(result.events) == 1)
    (path := folder / "table_dip.csv").write_text(cases["table_dip"](rng))
    result = coopsense.detect(path)
    said = any("dip" in remark for remark in result.remarks)
    check(targets, "table_dip", counts(result), said and not result.events)


def real(targets: Targets, shared: Path, folder: Path) -> None:
    detect, telegrams = coopsense.detect, shared / "recordings/bursts/wmbus_868.95M_1600k.cu8"
    (joined := folder / telegrams.name).write_bytes(telegrams.read_bytes() * 100)
    result = detect(joined)
    # Two faint bursts of another transmitter, at 869.64 MHz, show in the longer epochs.
    found = sum(abs(event.center_hz - 868.95e6) < 1e5 for event in result.events)
    figure = f"{found}, and {len(result.events) - found} others"
    targets.show("two telegrams, joined 100 times", figure, "200", found == 200)
    log = shared / "recordings/sweeps/rtl_power_fm_2h.csv.xz"
    result = detect(log)
    whole = [event.center_hz for event in result.events if event.duration_s > 7100]
    right = all(any(abs(hz - mhz * 1e6) < 5e4 for hz in whole) for mhz in (90.4, 91.2, 93.5, 97.2))
    check(targets, "FM log: its stations, throughout", counts(result), right)
    result = detect(log, windows=1, channel=["94.8M:200k", "96.8M:200k"])
    rate = result.present[abs(result.offset_s - 3780) > 100].mean()
    targets.show("FM log: empty channels, but for the rise", f"{rate:.2%}", "3%", rate <= 0.03)
    with (shared / "powder/truth.csv").open() as truth:
        sent = {row["time"] for row in csv.DictReader(truth) if row["count"] != "0"}
    decisions = detect(shared / "powder/readings.csv", windows=1).decisions
    on = [each for each in decisions if each.local_time[:19].replace("T", " ") in sent]
    rate = np.mean([each.decision == "present" for each in on])
    targets.show("campus table: rows with a transmitter found", f"{rate:.1%}", "95%", rate >= 0.95)
    others = ["ask.complex", "modes_1090M_2000k.cu8", "nan_peaks.csv", "esaver.complex16s.xz"]
    for name in others:
        result = detect(shared / "cases" / name, rate="1M" if "esaver" in name else None)
        check(targets, name, counts(result), result.events)


def hearers(targets: Targets, bursts: int = 200) -> None:
    air = Air(1, 0.5 * bursts)
    sent = air.signal(20e3, 10e3, 0) * (air.time_s % 0.5 > 0.45)
    gains = {"a": 4, "b": 1.5, "c": 0, "d": 0, "e": 0}
    nodes = {name: (air.noise() + gain * sent).astype(np.complex64) for name, gain in gains.items()}
    events = coopsense.detect(nodes, rate=RATE_HZ).events
    right = sum(event.heard_by == ["a", "b"] for event in events) / max(len(events), bursts)
    targets.show("five nodes, two hear: heard_by is those", f"{right:.1%}", "99%", right >= 0.99)


def rough_noise(targets: Targets, paths: list[Path]) -> None:
    for what, keywords in ("searching", {}), ("8 channels", {"channels": 8}):
        result = coopsense.detect(paths, epoch="100ms", calibrate=100, **keywords)
        p_values = result.p_value[100:]
        usual, rare = np.mean(p_values < 1e-2), np.mean(p_values < 1e-4)
        per_hour = len(result.transmissions) * 36_000 / len(p_values)
        what = f"rough noise, {len(p_values) / 600:.0f} min, {what}"
        targets.show(f"{what}: at 1%", f"{usual:.2%}", "0.5% to 1.5%", 0.005 <= usual <= 0.015)
        targets.show(f"{what}: at 0.01%", f"{rare:.3%}", "0.03%", rare <= 3e-4)
        targets.show(f"{what}: events an hour", f"{per_hour:.1f}", "1", per_hour <= 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shared = shared_folder()
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=60, help="of rough noise; 0 for none")
    options, targets = parser.parse_args(), Targets()
    cases = runpy.run_path(str(shared / "cases/make_cases.py"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        made_up(targets, cases, folder, options.seed)
        real(targets, shared, folder)
        hearers(targets)
        if options.minutes:
            rng, paths = np.random.default_rng(options.seed), [folder / f"{n}{IQ}" for n in "abc"]
            for path in paths:
                cases["rough_noise"](rng, round(60 * options.minutes) + 10).tofile(path)
            rough_noise(targets, paths)
    targets.exit()


if __name__ == "__main__":
    main()
