"""False alarms and detection at a requested rate of 1%, on real and on made-up noise.

The real cases need the folder of recordings, named by COOPSENSE_RECORDINGS or --recordings.
"""

import argparse
import json
import os
import subprocess
from pathlib import Path

import numpy as np
from measuring import COOPSENSE, Targets
from scipy import stats
from sensing_cases import (
    CHANNEL,
    alarms,
    group_rate,
    narrow,
    read_cu8,
    searched_rates,
    sense,
    sense_energies,
    wandering_gain,
    white,
)

from coopsense.common.channels import Channel
from coopsense.lab.studies.montecarlo import run_study
from coopsense.lab.studies.study import Study
from coopsense.lab.studies.workers import Workers

CALIBRATE = 40
# Side by side across the band, so that no position is picked.
POSITIONS = [Channel(center_hz, 28e3) for center_hz in np.arange(-4, 5) * 27e3]
# Model-labelled from their spectrograms: a narrow transmitter comes on after the calibration.
WITH_TRANSMITTER = ("q09", "q24")
# So does one in the last 10 ms of these, too briefly to show in a channel's rate.
WITH_BLIP = ("q10", "q11", "q12")
# What release 0.1 found of a signal at each SNR in dB, in its channel and in the whole band.
FOUND_BEFORE = {-20: (0.14, 0.06), -18: (0.33, 0.06), -16: (0.60, 0.06), -14: (0.90, 0.07)}
FOUND_BEFORE |= {-12: (0.996, 0.10), -10: (0.999, 0.27), -8: (0.999, 0.65)}


def percent(rate: float) -> str:
    return f"{100 * rate:.2f}%"


def judged(nodes, **options):
    return np.array([sense(x, calibrate=CALIBRATE, **options)[CALIBRATE:] for x in nodes])


def quiet_noise(targets: Targets, paths: list[Path]) -> None:
    nodes = [read_cu8(path) for path in paths]
    silent = np.array([not path.name.startswith(WITH_TRANSMITTER) for path in paths])
    clean = silent & [not path.name.startswith(WITH_BLIP) for path in paths]
    by_position = [judged(nodes, channels=(channel,)) for channel in POSITIONS]
    pooled = np.concatenate(by_position, axis=2)
    cases = [
        ("channel", pooled, 4, (0.039, 0.013, 0.013)),
        ("channel", pooled, 16, (0.11, 0.019, 0.019)),
        ("--no-search", judged(nodes, no_search=True), 4, (0.055, 0.045, 0.045)),
    ]
    for mode, statistics, size, limits in cases:
        for files, most in zip((slice(None), silent, clean), limits, strict=True):
            rates = [group_rate(statistics[files], size, pfa=pfa) for pfa in (1e-2, 1e-3, 1e-4)]
            what = f"quiet, {mode}, {size} of {len(statistics[files])} files; 1%, 0.1%, 0.01%"
            figure = ", ".join(map(percent, rates))
            targets.show(what, figure, f"{most:.1%}", round(rates[0], 3) <= most)
    for files in np.ones(len(nodes), bool), silent, clean:
        rates = searched_rates([nodes[k] for k in np.flatnonzero(files)], 4, CALIBRATE)
        what = f"quiet, searching, 4 of {files.sum()} files; 1%, 0.1%, 0.01%"
        targets.show(
            what,
            ", ".join(map(percent, rates)),
            "2.5%" * (files is clean),
            files is not clean or rates[0] <= 0.025,
        )
    for channel, statistics in zip(POSITIONS, by_position, strict=True):
        rates = ", ".join(percent(group_rate(statistics, size)) for size in (4, 16))
        targets.show(f"  all files at {channel.center_hz / 1e3:+.0f} kHz, 4 and 16 nodes", rates)
    unknown = np.isnan(pooled).mean()
    targets.show("quiet, judged epochs unknown", percent(unknown), "5%", unknown <= 0.05)
    paper = judged(nodes, statistic="lmp")
    targets.show("quiet, band, 4 nodes, --statistic lmp", percent(group_rate(paper, 4)))


def signal_in_quiet_noise(targets: Targets, paths: list[Path]) -> None:
    rng, nodes = np.random.default_rng(1), [read_cu8(path) for path in paths]
    for snr_db, before in FOUND_BEFORE.items():
        found = []
        for position in POSITIONS[1:-1]:
            channel = Channel(position.center_hz, 31e3)
            signal = narrow(rng, len(nodes[0]), channel, 10 ** (snr_db / 10))
            signal[:CALIBRATE] = 0
            heard = [noise + signal * noise[:CALIBRATE].std() for noise in nodes]
            found.append([group_rate(judged(heard, channels=c), 4) for c in ((channel,), ())])
        in_channel, in_band = np.mean(found, axis=0)
        what = f"signal at {snr_db} dB, 4 nodes: channel, searching"
        target, met = "{:.1%}, {:.1%}".format(*before), round(in_channel, 3) >= before[0]
        targets.show(what, f"{in_channel:.1%}, {in_band:.1%}", target, met and in_band >= before[1])


def filling_signal(targets: Targets, epochs: int = 600) -> None:
    """In white noise, where the energy detector is at its best."""
    rng, snrs_db = np.random.default_rng(4), np.arange(-14, -9.9)
    noise = [white(rng, 400 + epochs) for _ in range(4)]
    needed_db = []
    for options in {"no_search": True}, {}:
        found = []
        for snr_db in snrs_db:
            gain = np.where(np.arange(400 + epochs) < 400, 1, 1 + 10 ** (snr_db / 10))[:, None]
            sensed = [
                sense(x * gain**0.5, calibrate=400, freeze_noise=True, **options) for x in noise
            ]
            found.append(np.mean(alarms(np.array(sensed))[400:]))
        needed_db.append(np.interp(0.8, found, snrs_db))
    loss_db = needed_db[1] - needed_db[0]
    targets.show(
        "a signal that fills the band: loss by searching", f"{loss_db:.2f} dB", "1 dB", loss_db <= 1
    )


def known_noise(targets: Targets, runs: int = 200_000) -> None:
    study = Study(
        window=20, snrs_db=(-9,), pfas=(0.01,), runs=runs, detectors=("calibrated", "L-MP")
    )
    with Workers(1) as workers:
        calibrated, lmp = run_study(study, workers)
    rate, ours, paper = calibrated.asymptotic_pfa, calibrated.pmd, lmp.pmd
    low, high = np.array(stats.binom.interval(0.99, runs, 0.01)) / runs
    target = f"{percent(low)} to {percent(high)}"
    targets.show("known noise, N=20, M=20, L=10", percent(rate), target, low <= rate <= high)
    figure = f"{percent(ours)}, {percent(paper)}"
    targets.show(
        "  misses at -9 dB and equal rates: calibrated, L-MP", figure, "no more", ours <= paper
    )


def wandering(targets: Targets, epochs: int = 2000) -> None:
    rng = np.random.default_rng(2)
    nodes = (white(rng, epochs) * wandering_gain(rng, epochs) for _ in range(48))
    statistics = judged(nodes, channels=(CHANNEL,))
    for size in (4, 16):
        rate = group_rate(statistics, size)
        what = f"gain wanders +-3 dB, channel, {size} nodes"
        targets.show(what, percent(rate), "0.5% to 1.5%", 0.005 <= rate <= 0.015)
    # A live dongle's epoch is so long that the slightest wander stands out from the noise.
    walks_db = rng.normal(0, 0.005, (16, 20_000)).cumsum(axis=1)
    energies = rng.gamma(200_000, 1, walks_db.shape) * 10 ** (walks_db / 10)
    statistics = np.array([sense_energies(e, 200_000, live=True)[20:] for e in energies])
    for what, part in (("first", statistics[:, :600]), ("later", statistics[:, 600:])):
        targets.show(
            f"gain walks, whole band, 4 nodes, {what} epochs", percent(group_rate(part, 4))
        )


def long_signal(targets: Targets) -> None:
    rng, found = np.random.default_rng(3), []
    for _ in range(8):
        nodes = [white(rng, 2100) for _ in range(4)]
        signal = narrow(rng, 2000, CHANNEL, 10 ** (-13 / 10))
        for samples in nodes:
            samples[100:] += signal
        found.append(alarms(judged(nodes, channels=(CHANNEL,)))[-2000:])
    first, last = np.mean(np.array(found)[:, :200]), np.mean(np.array(found)[:, -200:])
    figure = f"{first:.1%}, {last:.1%}"
    targets.show("-13 dB for 2,000 epochs: first, last 200", figure, "still found", last >= 0.9)


def detect(*arguments) -> list[dict]:
    command = [*COOPSENSE, "detect", *map(str, arguments), "--json"]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    return list(map(json.loads, lines))


def long_carrier(targets: Targets, folder: Path) -> None:
    count = len(detect(folder / "bursts/nfm_144.47M_280k.cu8", "--events"))
    targets.show("the long carrier: events", str(count), "1", count == 1)


def energies(targets: Targets, folder: Path) -> None:
    """A file that is all signal has no noise to learn, so each follows the off file."""
    off = np.loadtxt(folder / "energies/usrp_off.dat")
    for windows, most in (1, 0.017), (10, 0.01):
        rate = np.mean(alarms(sense_energies(off, windows=windows)[None]))
        what = f"energies, --windows {windows}"
        targets.show(f"{what}, off", percent(rate), f"{most:.1%}", round(rate, 3) <= most)
        for level in (90, 86, 82):
            both = np.append(off, np.loadtxt(folder / f"energies/usrp_minus{level}dbm.dat"))
            silent, rates = len(off) // windows, []
            for freeze in (False, True):
                options = {"windows": windows, "calibrate": silent, "freeze_noise": freeze}
                rates.append(np.mean(alarms(sense_energies(both, **options)[None, silent:])))
            targets.show(f"{what}, -{level} dBm: followed, frozen", "{:.1%}, {:.1%}".format(*rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get(
        "COOPSENSE_RECORDINGS", Path(__file__).parents[2] / "shared/recordings"
    )
    parser.add_argument("--recordings", type=Path, default=default)
    folder, targets = parser.parse_args().recordings, Targets()
    if paths := sorted(folder.glob("quiet/*.cu8")):
        quiet_noise(targets, paths)
        energies(targets, folder)
        long_carrier(targets, folder)
        signal_in_quiet_noise(targets, paths)
    else:
        print(f"{folder} has no quiet/*.cu8, so the real cases are left out")
    known_noise(targets)
    filling_signal(targets)
    wandering(targets)
    long_signal(targets)
    targets.exit()


if __name__ == "__main__":
    main()
