"""The real rtl_sdr program, on a stand-in library."""

import signal
import subprocess
import time
from contextlib import closing

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.node.layout import EpochOptions
from coopsense.node.pipeline import Pipeline, PipelineOptions
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Outage
from coopsense.node.sources.radios import usb
from coopsense.node.sources.radios.driver import RadioError
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.rtl_log import Listed
from support.processes import free_port, wait_for
from support.radios import StandIn, is_running, listening


@pytest.fixture
def dongle(tmp_path, monkeypatch):
    return StandIn(tmp_path, monkeypatch)


def driver_of(spec="rtlsdr", **options):
    return open_radio(spec, RadioOptions(**options), print).driver


def open_once(driver):
    """Open the radio until its first samples, and close it."""
    chunks = driver.chunks()
    next(chunk for chunk in chunks if chunk and chunk.data)
    chunks.close()
    return driver


def test_it_tunes_as_asked_and_delivers_clean_epochs(dongle):
    with listening("rtlsdr", center_hz=868.3e6, gain_db=41, ppm=-17) as radio:
        block = radio.data()
        assert block.first_epoch * 0.1 <= time.time()
    assert block.values.max() < 255, "the start-up transient got through"
    assert block.values.reshape(-1, 2).mean(axis=0) == pytest.approx([124, 131], abs=0.3)
    wanted = {"rate": [250_000], "center": [868_300_000], "gain": [402], "ppm": [-17], "sync": []}
    assert {name: dongle.calls(name) for name in wanted} == wanted
    assert "R820T tuner, 868.3MHz, 250kS/s, gain 40.2 dB" in radio.said[0]
    assert not is_running(dongle.calls("pid")[0])


@pytest.mark.parametrize(("gain_db", "tenths"), [(None, 297), (0, 0), (0.05, 0), (-0.1, 0)])
def test_no_gain_means_agc(dongle, gain_db, tenths):
    open_once(driver_of(gain_db=gain_db))
    assert set(dongle.calls("manual_gain")) == {1}
    assert dongle.calls("gain") == [tenths]


@pytest.mark.parametrize("rate_hz", [225_001, 1_024_000, 3_200_000])
def test_blocks_are_short_and_fit_usb(dongle, rate_hz):
    open_once(driver_of(rate_hz=rate_hz))
    (size,) = dongle.calls("block")
    assert size % 16384 == 0
    assert 0.015 < size / 2 / rate_hz < 0.04


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("rejects_rate", "rejects --rate"),
        ("rejects_center", "rejects --center"),
        ("rejects_gain", "rejects --gain"),
        ("unlocked", "cannot lock to this frequency"),
    ],
)
def test_a_setting_that_failed_ends_the_node_though_rtl_sdr_streams_on(dongle, fault, words):
    dongle.start(fault)
    with pytest.raises(CoopsenseError, match=words), listening("rtlsdr") as radio:
        radio.data()
    assert not radio.epochs


@pytest.mark.parametrize(
    ("spec", "fault", "words"),
    [
        ("rtlsdr", "denied", "plugdev"),
        ("rtlsdr:roof", "denied", "plugdev"),
        ("rtlsdr", "kernel", "blacklist dvb_usb_rtl28xxu"),
        ("rtlsdr", "busy", "another program is using"),
    ],
)
def test_a_dongle_that_will_not_open_is_explained_and_tried_again(dongle, spec, fault, words):
    dongle.start(fault)
    with pytest.raises(RadioError, match=words) as caught:
        open_once(driver_of(spec))
    assert not caught.value.lasting


def test_only_a_warning_about_the_real_tuning_counts(dongle):
    dongle.start("blog_fork")
    dongle.start("r820t2")
    assert "R820T/2 tuner" in open_once(driver_of()).hardware
    dongle.start("unlocked")
    with pytest.raises(RadioError, match="cannot lock"):
        open_once(driver_of())


def test_direct_sampling_is_had_or_its_lack_is_named(dongle):
    driver = driver_of(center_hz=7.1e6, direct_sampling=True)
    if b"-D" in subprocess.run(["rtl_sdr", "-h"], capture_output=True).stderr:
        open_once(driver)
        assert dongle.calls("direct_sampling") == [2]
    else:
        with pytest.raises(RadioError, match=r"no -D for --direct-sampling; .* run rtl_tcp"):
            open_once(driver)


def test_a_v4l_is_sent_to_the_one_library_that_knows_it(dongle):
    dongle.plug("00000001", product="Blog V4L")
    dongle.start("unlocked")
    with pytest.raises(RadioError, match=r"too old.*; install the rtlsdrblog fork"):
        open_once(driver_of())


def test_a_v4_needs_a_library_that_knows_it(dongle):
    dongle.plug("00000001", product="Blog V4")
    with pytest.raises(RadioError, match=r"too old.*rtl-sdr 2\.0"):
        open_once(driver_of())
    dongle.start("knows_v4")
    assert "Blog V4" in open_once(driver_of()).hardware


@pytest.mark.parametrize(
    ("device", "index"), [("00000001", 0), ("1", 1), ("roof", 1), ("serial=0", 2), ("0", 0)]
)
def test_a_serial_is_never_taken_for_an_index(dongle, device, index):
    dongle.plug("00000001", "roof", "0")
    open_once(driver_of(f"rtlsdr:{device}"))
    assert dongle.calls("open") == [index]


@pytest.mark.parametrize("device", ["roo", "oof", "00000000", "5", "7"])
def test_a_near_miss_is_not_the_dongle(dongle, device):
    dongle.plug("roof", "shed7")
    with pytest.raises(RadioError, match=r"no dongle has .*0 \(serial roof\)"):
        open_once(driver_of(f"rtlsdr:{device}"))


def test_twins_can_be_chosen_only_by_index(dongle):
    dongle.plug("00000001", "00000001")
    with pytest.raises(RadioError, match="rtl_eeprom"):
        open_once(driver_of("rtlsdr:00000001"))
    open_once(open_once(driver_of("rtlsdr:1")))
    assert dongle.calls("open")[-2:] == [1, 1]


def test_reopening_follows_the_dongle_when_indices_shift(dongle):
    dongle.plug("roof", "shed")
    driver = open_once(driver_of("rtlsdr:0"))
    dongle.plug("shed")
    with pytest.raises(RadioError, match="no dongle has the serial roof"):
        open_once(driver)
    dongle.plug("shed", "roof")
    open_once(driver)
    assert dongle.calls("open") == [0, 1]


def test_a_node_waits_for_its_dongle_and_keeps_its_calibration_through_faults(dongle, hasty):
    options = PipelineOptions(EpochOptions(epoch_s=0.01), SensingOptions(calibrate=30))
    pipeline = Pipeline("roof", open_radio("rtlsdr", RadioOptions(), print), options, print)
    dongle.plug()
    with closing(pipeline.run()) as results:

        def outage(words):
            return next(r for r in results if isinstance(r, Outage) and words in r.reason)

        def report():
            return next(r[0] for r in results if isinstance(r, list) and r)

        outage("no RTL-SDR dongle is plugged in")
        dongle.plug("roof")
        while (before := report()).statistic == (None,):
            pass
        for fault, words in ("unplugged", "was unplugged"), ("hung", "hangs"):
            dongle.start(fault)
            failed = dongle.calls("pid")[-1]
            outage(words)
            wait_for(lambda pid=failed: not is_running(pid))
            dongle.end(fault)
            after = report()
            assert after.statistic != (None,)
            assert after.gaps - before.gaps == after.epoch - before.epoch - (after.seq - before.seq)
            assert after.gaps > before.gaps
            before = after
    assert not any(map(is_running, dongle.calls("pid")))


def test_a_flood_of_messages_does_not_block_it(dongle):
    dongle.start("chatty")
    open_once(driver_of())


def test_a_hung_rtl_sdr_dies_with_a_node_that_is_killed(dongle, processes):
    dongle.start("hung")
    fusion = f"127.0.0.1:{free_port()}"
    node = processes.start("node", "--source", "rtlsdr", "--noise-power", 1, "--fusion", fusion)
    wait_for(lambda: dongle.calls("block"))
    node.stop(signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, dongle.calls("pid"))))


def test_a_dongle_that_hangs_again_is_reset(dongle, monkeypatch):
    resets = []
    monkeypatch.setattr("coopsense.node.sources.radios.dongle.reset_dongle", resets.append)
    driver = open_once(driver_of())
    driver.explain_silence()
    open_once(driver).explain_silence()
    assert not resets
    driver.explain_silence()
    open_once(driver)
    assert resets == [Listed(0, "Stand-in", "Dongle", "00000001")]


def test_only_the_one_device_that_matches_is_reset(tmp_path, monkeypatch):
    reset = []
    monkeypatch.setattr(usb.fcntl, "ioctl", lambda node, code: reset.append((node.name, code)))
    (tmp_path / "dev/bus/usb/001").mkdir(parents=True)
    for number, serial in enumerate(["roof", "twin", "twin"], 4):
        device = tmp_path / f"sys/bus/usb/devices/1-{number}"
        device.mkdir(parents=True)
        facts = {
            "manufacturer": "A",
            "product": "B",
            "serial": serial,
            "busnum": 1,
            "devnum": number,
        }
        for name, value in facts.items():
            (device / name).write_text(f"{value}\n")
        (tmp_path / f"dev/bus/usb/001/00{number}").touch()
    done = [usb.reset_dongle(Listed(0, "A", "B", s), tmp_path) for s in ("twin", "gone", "roof")]
    assert done == [False, False, True]
    assert reset == [(str(tmp_path / "dev/bus/usb/001/004"), 0x5514)]


def test_without_the_program_the_package_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CoopsenseError, match="apt install rtl-sdr"):
        driver_of()
