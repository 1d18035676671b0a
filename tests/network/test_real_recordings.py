"""Node and fusion processes, and the false-alarm promise, on other people's recordings."""

import numpy as np
import pytest
from false_alarms import POSITIONS, WITH_TRANSMITTER, judged
from sensing_cases import alarms, group_rate, read_cu8, sense_energies

import coopsense
from support.network import start_fusion

# The rate, and each transmission's samples, model-labelled from the power.
BURSTS = {
    "wmbus_868.95M_1600k.cu8": (1.6e6, [(382_720, 393_728), (729_088, 752_384)]),
    "nfm_144.47M_280k.cu8": (280e3, [(257_792, 1_265_920)]),
    "ask_433.92M_250k.cu8": (250e3, [(70_912, 121_088)]),
}


@pytest.mark.parametrize("name", BURSTS)
def test_processes_find_each_transmission_as_one_event(processes, recordings, name):
    fusion, address = start_fusion(processes, "--events")
    node = processes.start("node", "--fusion", address, "--source", recordings / "bursts" / name)
    assert (node.wait(60), fusion.wait(60)) == (0, 0)
    rate_hz, spans = BURSTS[name]
    # Two weak transmitters show beside the meters, at the edge of that band.
    least_db = 10 if name.startswith("wmbus") else -99
    found = [(e["start_s"], e["end_s"]) for e in fusion.records() if e["snr_db"] > least_db]
    assert np.array(found) == pytest.approx(np.array(spans) / rate_hz, abs=0.02)


def test_the_promise_on_dongles_that_hear_nothing(recordings):
    paths = sorted(recordings.glob("quiet/*.cu8"))
    nodes = [read_cu8(path) for path in paths if not path.name.startswith(WITH_TRANSMITTER)]
    pooled = np.concatenate([judged(nodes, channels=(c,)) for c in POSITIONS], axis=2)
    assert not np.isnan(pooled).any()
    assert group_rate(pooled, 4) <= 0.02
    assert group_rate(pooled, 16) <= 0.03
    assert group_rate(judged(nodes, no_search=True), 4) <= 0.05


def test_a_search_hears_the_transmitters_that_come_on_in_those_recordings(recordings):
    for name, offset_hz in zip(WITH_TRANSMITTER, (-3e3, -33e3), strict=True):
        (path,) = recordings.glob(f"quiet/{name}*")
        events = coopsense.detect(path).events
        assert any(abs(event.center_hz - 433.92e6 - offset_hz) < 3e3 for event in events)


def test_the_promise_on_measured_energies(recordings):
    off = np.loadtxt(recordings / "energies/usrp_off.dat")
    assert np.mean(alarms(sense_energies(off)[None])) <= 0.02
