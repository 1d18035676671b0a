import click
import pytest
from click.testing import CliRunner

from coopsense.cli.options.base import flags_of
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.radios.open import is_radio, open_radio
from coopsense.node.sources.radios.options import RadioOptions


def info_of(spec, say=print, **options):
    return open_radio(spec, RadioOptions(**options), say).info


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("rtl_tcp://pi", "rtl_tcp://pi:1234"),
        ("rtl_tcp:pi:99", "rtl_tcp://pi:99"),
        ("RTL-TCP://localhost:99/", "rtl_tcp://127.0.0.1:99"),
        ("rtl_tcp://[::1]", "rtl_tcp://[::1]:1234"),
        ("zmq://pi:5000", "zmq://pi:5000"),
        ("tcp://pi:5000", "zmq://pi:5000"),
        ("zmq+tcp://pi:5000", "zmq://pi:5000"),
    ],
)
def test_spellings(spec, name):
    assert is_radio(spec, RadioOptions())
    assert info_of(spec, rate_hz=250e3).name == name


@pytest.mark.parametrize("spec", ["rtlsdr.cu8", "rtl_sdr_433.92M_250k.cu8", "cu8:capture", "-"])
def test_files_are_not_radios(spec):
    assert not is_radio(spec, RadioOptions())


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        *[("rtlsdr", {"rate_hz": r}, "cannot sample") for r in (225e3, 300_001, 900e3, 3.3e6)],
        ("rtl_tcp://pi", {"rate_hz": 500e3}, "cannot sample at 500kS/s"),
        ("rtlsdr", {"center_hz": 433.92}, "with its unit"),
        ("rtlsdr", {"center_hz": 5.8e9}, "cannot tune"),
        ("rtlsdr", {"bias_tee": True}, "run rtl_tcp"),
        ("rtl_tcp://pi", {"direct_sampling": True}, "give a --center up to 28.8M"),
        ("rtlsdr:serial=", {}, "names no dongle"),
        ("rtl_tcp://", {}, "names no host"),
        ("rtl_tcp://pi:70000", {}, "names no host"),
        ("zmq://*:5000", {"rate_hz": 1e6}, "names no host"),
        ("zmq://pi:5000", {}, "give the flowgraph's --rate"),
        ("zmq://pi:5000", {"rate_hz": 1e6, "format": "wav"}, "give --format cf32"),
        ("soapy://0", {}, "not a known radio"),
    ],
)
def test_what_cannot_work_is_refused_before_a_radio_starts(spec, options, words):
    with pytest.raises(CoopsenseError, match=words):
        info_of(spec, **options)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ("rtl_tcp://pi", {"rate_hz": 2.56e6}, "lose samples"),
        ("rtl_tcp://pi", {"center_hz": 7e6}, "tune only from 24M"),
        ("rtl_tcp://pi", {"center_hz": 7e6}, "needs --direct-sampling"),
        ("rtl_tcp://pi", {"center_hz": 1.9e9}, "only up to 1.766G"),
        ("rtl_tcp://pi", {"digital_agc": True}, "hides changes"),
        ("zmq://pi:5000", {"rate_hz": 1e6, "gain_db": 20}, "in the flowgraph"),
    ],
)
def test_what_may_disappoint_is_said(spec, options, words):
    said = []
    info_of(spec, said.append, **options)
    assert [words in remark for remark in said] == [True]


def test_a_noise_model_is_tied_to_the_device_and_what_sets_its_level():
    assert info_of("rtl_tcp://pi").settings == {"device": "rtl_tcp://pi:1234", "gain_db": 29.7}
    assert info_of("rtl_tcp://pi", bias_tee=True).settings["bias_tee"] == "on"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("auto", "give a fixed gain"),
        ("297", "not in tenths"),
        ("x", "not a number"),
        ("20dB", "20.0"),
    ],
)
def test_the_gain_flag(text, words):
    command = click.command()(flags_of(RadioOptions)(lambda **flags: print(flags["gain_db"])))
    assert words in CliRunner().invoke(command, ["--gain", text]).output


@pytest.mark.parametrize(
    ("flags", "value"), [([], "None"), (["--bias-tee"], "True"), (["--no-bias-tee"], "False")]
)
def test_a_switch_that_is_not_given_is_neither_on_nor_off(flags, value):
    command = click.command()(flags_of(RadioOptions)(lambda **flags: print(flags["bias_tee"])))
    assert CliRunner().invoke(command, flags).output.strip() == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("88M:108MHz", "low_hz=88000000.0, high_hz=108000000.0, bin_hz=None"),
        ("88e6:108e6:25k", "bin_hz=25000.0"),
        ("88M-108M", "write it like 88M:108M"),
        ("98M:20M", "does not rise"),
    ],
)
def test_the_scan_flag(text, words):
    command = click.command()(flags_of(RadioOptions)(lambda **flags: print(flags["scan"])))
    assert words in CliRunner().invoke(command, ["--scan", text]).output
