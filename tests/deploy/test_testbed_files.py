"""The testbed's scripts and settings, without an engine."""

import runpy
import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from coopsense.cli import emulate, fusion, node
from coopsense.cli.options.scene import sites_from
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.keys import KeyFolder

TESTBED = Path(__file__).parents[2] / "deploy" / "testbed"
NAMES = ["node-1", "node-2"]
start = SimpleNamespace(**runpy.run_path(str(TESTBED / "start.py")))


@pytest.fixture
def volumes(tmp_path):
    folders = tmp_path / "center", tmp_path / "nodes"
    start.make_keys(*folders, NAMES)
    return folders


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_paired(center, nodes, name):
    ours, theirs = KeyFolder(center), KeyFolder(nodes / name)
    assert ours.public(name).public == theirs.own(name).public
    assert theirs.public("fusion").public == ours.own("fusion").public


def test_each_side_gets_its_own_secret_and_the_others_public_key(volumes):
    center, nodes = volumes
    assert [path.name for path in center.rglob("*.secret")] == ["fusion.secret"]
    for name in NAMES:
        assert [path.stem for path in (nodes / name).rglob("*.secret")] == [name]
        assert_paired(center, nodes, name)


def test_more_nodes_leave_the_old_keys_alone(volumes, tmp_path):
    before = contents(tmp_path)
    start.make_keys(*volumes, [*NAMES, "node-3"])
    assert contents(tmp_path).items() > before.items()
    assert_paired(*volumes, "node-3")


def test_a_revoked_key_stays_revoked(volumes):
    KeyFolder(volumes[0]).revoke("node-2")
    start.make_keys(*volumes, NAMES)
    assert [path.stem for path in KeyFolder(volumes[0]).files("public")] == ["fusion", "node-1"]


@pytest.mark.parametrize("deleted", [0, 1])
def test_a_deleted_volume_is_made_good(volumes, deleted):
    shutil.rmtree(volumes[deleted])
    start.make_keys(*volumes, NAMES)
    for name in NAMES:
        assert_paired(*volumes, name)


def test_a_name_is_claimed_once(volumes):
    assert start.claim(volumes[1], NAMES, "node-2") == "node-2"
    assert start.claim(volumes[1], NAMES, "node-2") == "node-1"
    with pytest.raises(CoopsenseError, match="with NODES"):
        start.claim(volumes[1], NAMES, "node-7")


@pytest.mark.parametrize("count", ["0", "-1", "five", "2.5", "", "100000"])
def test_a_bad_number_of_nodes_is_refused(count):
    with pytest.raises(CoopsenseError, match="give a number from 1"):
        start.node_names(count)


def test_the_settings_put_the_transmitter_in_the_nodes_channel_and_the_nodes_at_their_radios():
    def flags(command, *more):
        arguments = ["--config", str(TESTBED / "settings.toml"), *more]
        with command.make_context(command.name, arguments) as context:
            return context.params

    (channel,) = flags(node.command, "--source", "sim")["channels"]
    sent = flags(emulate.command)
    assert (channel.center_hz, channel.width_hz) == (sent["frequency_hz"], sent["width_hz"])
    assert flags(fusion.command)["pfa"] == 0.01

    emulated = tomllib.loads((TESTBED / "settings.toml").read_text())["emulate"]
    told = [start.position_flag(emulated, 3, index) for index in range(3)]
    sites = tuple(flags(node.command, "--source", "sim", flag)["position"] for flag in told)
    assert sites == sites_from(flags(emulate.command, "--receivers", "3"))
    (mark,) = flags(fusion.command, start.mark_flag(emulated))["marks"]
    assert sent["points"][0] in mark
    assert start.position_flag({}, 3, 0) == start.mark_flag({}) == ""
