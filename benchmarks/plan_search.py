"""`plan --search` against `detect`: the SNR at which half of the signals are found.

Each case sends signals in steps around the planned level, equally strong at all nodes.
"""

import argparse

import numpy as np
from measuring import Targets

import coopsense
from coopsense.lab.air.recording import Air

# The sample rate, the signal's width and length, the numbers of nodes, and --false-events.
CASES = [
    (128e3, 12e3, 2.0, (1, 4, 16), "1d"),
    (128e3, 12e3, 2.0, (4,), "2min"),
    (128e3, 3e3, 0.5, (1, 4), "1d"),
    (128e3, 40e3, 0.3, (1, 4), "1d"),
    (128e3, 12e3, 0.01, (1, 4), "1d"),
    (128e3, 200.0, 2.0, (1, 4), "1d"),
    (128e3, 6e3, 10.0, (1, 4), "1d"),
    (1024e3, 25e3, 0.5, (1, 4), "1d"),
]
STEP_DB = 0.25
OFFSETS_DB = np.arange(-2.875, 3, STEP_DB)
LEAD_S = 20.0


def half_found_db(case: tuple, nodes: int, planned_db: float, seed: int) -> float:
    rate_hz, width_hz, length_s, _, false_events = case
    rng, turn_s = np.random.default_rng([seed, nodes]), length_s + 1
    lanes = min(int(0.6 * rate_hz / (2 * width_hz + 10e3)), 4) or 1  # narrow ones go side by side
    seconds = LEAD_S + len(OFFSETS_DB) / lanes * turn_s * 1.5 + turn_s
    signals, sent = np.zeros(round(seconds * rate_hz), np.complex64), []
    for number, offset_db in enumerate(rng.permutation(OFFSETS_DB)):
        start_s = LEAD_S + number / lanes * turn_s * 1.5 + rng.uniform(0, 0.1)
        room_hz = (0.7 * rate_hz / lanes - width_hz) / 2
        hz = 0.7 * rate_hz * ((number % lanes + 0.5) / lanes - 0.5) + rng.uniform(-1, 1) * room_hz
        air = Air(int(rng.integers(1 << 30)), length_s, rate_hz)
        signal, first = air.signal(hz, width_hz, planned_db + offset_db), round(start_s * rate_hz)
        signals[first : first + len(signal)] += signal
        sent.append((start_s, hz))
    heard = [
        ((Air(100 * seed + k, seconds, rate_hz).white() + signals).view("f4") * 1e3).astype("i2")
        for k in range(nodes)
    ]
    events = coopsense.detect(heard, rate=rate_hz, center=446e6, false_events=false_events).events
    found = sum(
        any(
            event.start_s < start_s + length_s
            and start_s < event.end_s
            and abs(event.center_hz - 446e6 - hz) < width_hz / 2 + 3e3
            for event in events
        )
        for start_s, hz in sent
    )
    return planned_db + STEP_DB * (len(OFFSETS_DB) / 2 - found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=1)
    seed, targets = parser.parse_args().seed, Targets()
    for case in CASES:
        rate_hz, width_hz, length_s, sizes, false_events = case
        for nodes in sizes:
            signal = {"time": length_s, "bandwidth": width_hz, "false_events": false_events}
            planned_db = coopsense.plan(search=rate_hz, nodes=nodes, pd=0.5, **signal).snr_db
            found_db = half_found_db(case, nodes, planned_db, seed)
            what = f"{width_hz / 1e3:g} kHz, {length_s:g} s in {rate_hz / 1e3:g} kHz"
            targets.show(
                f"{what}, {nodes} nodes, {false_events}",
                f"{planned_db:.1f} and {found_db:.1f} dB",
                "within 1 dB",
                abs(found_db - planned_db) <= 1,
            )
    targets.exit()


if __name__ == "__main__":
    main()
