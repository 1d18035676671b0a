"""What only a network finds, by every way that reports can take."""

import re

import numpy as np
import pytest

import coopsense
from coopsense.lab.air.recording import Air
from coopsense.lab.emulator.antenna import Antenna
from coopsense.lab.emulator.dongle import Dongle
from coopsense.lab.emulator.flaws import Flaws
from coopsense.lab.emulator.transmitter import Keying, Transmitter, TransmitterOptions
from coopsense.node.sources.radios.rtl import Command
from support.network import start_fusion
from support.processes import run_json

RATE_HZ, CENTER_HZ = 250_000, 433_920_000


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A faint signal from 6 to 8 s, and two strong ones that are 10 ms apart."""
    air, folder = Air(0, 12, 64e3), tmp_path_factory.mktemp("faint")
    sent = air.signal(-15e3, 12e3, -11) * air.on(6, 8)
    sent += air.signal(14e3, 6e3, 15) * (air.on(9, 9.2) | air.on(9.21, 9.4))
    for k in range(3):
        samples = (sent + Air(k + 1, 12, 64e3).white()).view(np.float32)
        (8 * samples + 128).astype(np.uint8).tofile(folder / f"n{k}_446M_64k.cu8")
    return sorted(folder.iterdir())


def test_a_replay_and_its_logs_give_the_events_of_detect(processes, files, tmp_path):
    expected = run_json("detect", *files, "--events", "--hold", "1ms")
    assert ["faint" in event["flags"] for event in expected] == [True, False, False]
    fusion, address = start_fusion(processes, "--nodes", 3, "--events", "--hold", "1ms")
    logs = [tmp_path / f"{path.name}.log" for path in files]
    nodes = [
        processes.start("node", "--fusion", address, "--source", path, "--log", log, "--hold=1ms")
        for path, log in zip(files, logs, strict=True)
    ]
    assert [each.wait(60) for each in (fusion, *nodes)] == [0] * 4
    assert fusion.records() == expected
    assert run_json("detect", *logs, "--events", "--hold", "1ms") == expected


def heard_by_dongles(ppm):
    """The true errors of three emulated dongles, and what `detect` makes of their samples."""
    keying = Keying(snr_db=20, cycle_s=(0.1, 0.3))
    antenna = Antenna([Transmitter(TransmitterOptions(keying, 433.97e6, 6e3), 1)])
    samples, errors = {}, {}
    for seed, (node, given) in enumerate(ppm.items(), 3):
        dongle = Dongle(Flaws(mistune=True), [seed], now_s=0)
        settings = {Command.RATE: RATE_HZ, Command.FREQUENCY: CENTER_HZ, Command.GAIN: 297}
        for code, value in (settings | {Command.PPM: given % 2**32}).items():
            dongle.obey(code, value)
        step_s = dongle.block_samples / RATE_HZ
        samples[node] = np.concatenate([dongle.block(antenna, n, n * step_s) for n in range(110)])
        errors[node] = 1e6 * (dongle.true_rate_hz / RATE_HZ - 1)
    return errors, coopsense.detect(samples, rate=RATE_HZ, center=CENTER_HZ)


def test_the_advised_ppm_brings_emulated_dongles_into_line():
    ppm = dict.fromkeys("abc", 0)
    errors, result = heard_by_dongles(ppm)
    middle = np.median(list(errors.values()))
    assert np.ptp(list(errors.values())) > 15  # more than the signal is wide
    assert result.events[-1].heard_by == list("abc")
    assert result.events[-1].center_hz == pytest.approx(433.97e6 / (1 + 1e-6 * middle), abs=300)
    for remark in result.remarks:
        if advice := re.match(r"(\w): .* (raise|lower) its --ppm by (\d+)", remark):
            ppm[advice[1]] = int(advice[3]) * (1 if advice[2] == "raise" else -1)
    errors, result = heard_by_dongles(ppm)
    assert list(errors.values()) == pytest.approx([middle] * 3, abs=1)
    assert not any("--ppm" in remark for remark in result.remarks)
