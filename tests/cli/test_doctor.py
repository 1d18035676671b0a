import numpy as np
import pytest
from click.testing import CliRunner

from coopsense.cli.doctor import command
from coopsense.node.doctor import host
from coopsense.node.doctor.radio import Levels
from coopsense.node.sources.radios.rtl import Tuner
from coopsense.node.sources.radios.rtl_tcp import RtlTcp
from support.processes import free_port, json_lines, wait_for
from support.radios import StandIn, emulated


def doctor(*flags):
    result = CliRunner().invoke(command, [*flags, "--duration", "0.2s", "--json"])
    findings = {finding["check"]: finding for finding in json_lines(result.stdout)}
    assert result.exit_code == any(f["status"] == "fail" for f in findings.values()), (
        result.exception
    )
    return findings


def test_all_is_well(tmp_path, monkeypatch, processes):
    StandIn(tmp_path, monkeypatch)
    address = f"127.0.0.1:{free_port()}"
    fusion = processes.start("fusion", "--bind", address)
    wait_for(lambda: "listening" in fusion.errors)
    findings = doctor("--fusion", address)
    assert list(findings) == ["driver", "radio", "stream", "level", "clock", "fusion"]
    assert findings["radio"]["status"] == findings["level"]["status"] == "ok"
    assert "serial 00000001" in findings["radio"]["detail"]
    assert "answers" in findings["fusion"]["detail"]


@pytest.mark.parametrize(
    ("trouble", "cure"),
    [
        (lambda dongle: dongle.plug(), "plug one in"),
        (lambda dongle: dongle.start("denied"), "usermod -aG plugdev"),
        (lambda dongle: dongle.start("kernel"), "blacklist dvb_usb_rtl28xxu"),
        (lambda dongle: dongle.start("busy"), "stop it"),
        (lambda dongle: dongle.plug("1", product="Blog V4"), "install rtl-sdr 2.0"),
    ],
)
def test_a_first_try_with_a_dongle(tmp_path, monkeypatch, trouble, cure):
    trouble(StandIn(tmp_path, monkeypatch))
    findings = doctor()
    assert findings["radio"]["status"] == "fail"
    assert cure in findings["radio"]["cure"]
    assert findings["fusion"]["status"] == "skip"


def test_a_missing_program_and_an_unreachable_fusion_center(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    probe = host.probe
    monkeypatch.setattr(host, "probe", lambda settings: probe(settings, 0.2))
    result = CliRunner().invoke(command, ["--fusion", f"127.0.0.1:{free_port()}"])
    assert result.exit_code == 1
    assert "-> run: sudo apt install rtl-sdr" in result.stdout
    assert "fail  fusion" in result.stdout


def test_a_v4_behind_rtl_tcp_cannot_be_checked_and_is_not_passed(monkeypatch):
    monkeypatch.setattr(RtlTcp, "_read_greeting", lambda *_: (Tuner.R828D, 29))
    with emulated() as (_, (source,)):
        library = doctor("--source", source)["library"]
    assert library["status"] == "warn"
    assert "RTL-SDR Blog V4 Detected" in library["cure"]


def test_the_gain_that_it_suggests_cures_clipping():
    with emulated() as (_, (source,)):
        level = doctor("--source", source, "--gain", "49.6")["level"]
        assert level["status"] == "fail"
        assert "clip" in level["detail"]
        assert doctor("--source", source, *level["cure"].split()[-2:])["level"]["status"] == "ok"


@pytest.mark.parametrize(
    ("steps", "dtype", "gain_db", "status", "words"),
    [
        (0.5, np.uint8, 7.7, "fail", "raise the gain: try --gain 28"),
        (0.5, np.uint8, 49.6, "fail", "--digital-agc"),
        (0, np.uint8, 20, "fail", "constant"),
        (33, np.uint8, 44.5, "warn", "try --gain 29.7"),
        (80, np.uint8, 0, "fail", "attenuator"),
        (0.3, np.int16, None, "fail", "raise the radio's gain"),
        (np.nan, np.float32, None, "fail", "--format"),
        (1e-3, np.float32, None, "ok", "-60.0 dBFS"),
    ],
)
def test_levels(steps, dtype, gain_db, status, words):
    values = np.random.default_rng(0).standard_normal(100_000) * steps
    if dtype is not np.float32:
        values = np.clip(np.round(values + 127.4), 0, 255)
    levels = Levels()
    levels.add(values.astype(dtype))
    finding = levels.judge(gain_db)
    assert finding.status == status
    assert words in f"{finding.detail} {finding.cure}"


def test_clocks():
    assert [host.check_clock(error_s).status for error_s in (None, 0.02, 16)] == [
        "skip",
        "ok",
        "warn",
    ]
    assert "chrony" in host.check_clock(16).cure
    assert [host.judge_offset("it", s).status for s in (0.001, -0.2, 0.6)] == ["ok", "warn", "fail"]
    assert 0 <= (host.clock_error_s() or 0) <= 16


def test_the_kernel_driver(tmp_path):
    assert host.check_kernel_driver(tmp_path).status == "skip"
    (tmp_path / "sys/module").mkdir(parents=True)
    assert host.check_kernel_driver(tmp_path).status == "ok"
    (tmp_path / "sys/module/dvb_usb_rtl28xxu").mkdir()
    assert "blacklist" in host.check_kernel_driver(tmp_path).cure


def test_it_reads_the_nodes_settings(tmp_path):
    config = tmp_path / "site.toml"
    config.write_text('[node]\ncalibrate = 50\n[nodes.roof]\nsource = "rtlsdr"\nrate = "500k"\n')
    assert "500kS/s" in doctor("--config", str(config), "--id", "roof")["radio"]["detail"]
