import shutil
import time
from contextlib import closing

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.messages import decode_to_node
from coopsense.node.links.live import probe
from support.network import next_decision, start_fusion, start_sim
from support.processes import run, run_json, wait_for
from support.reports import make_report


def test_keys_are_added_and_revoked_while_all_keeps_running(processes, tmp_path):
    center, roof = tmp_path / "center", tmp_path / "roof"
    run_json("keys", "make", "fusion", "shed", "--keys", center)
    KeyFolder(roof).make("roof")
    shutil.copy(center / "fusion.public", roof)
    fusion, address = start_fusion(processes, "--keys", center)
    start_sim(processes, "shed", address, "--keys", center)
    node = start_sim(processes, "roof", address, "--keys", roof)
    wait_for(lambda: "keys add roof.public" in node.errors)
    next_decision(fusion, nodes=1, missing=[])

    run_json("keys", "add", roof / "roof.public", "--keys", center)
    next_decision(fusion, nodes=2)
    assert run("keys", "revoke", "roof", "--keys", center).returncode == 0
    next_decision(fusion, nodes=1, missing=["roof"])
    wait_for(lambda: "its key has been revoked" in node.errors)
    assert node.poll() is None
    states = {key["name"]: key["state"] for key in run_json("keys", "list", "--keys", center)}
    assert states == {"fusion": "trusted", "shed": "trusted", "roof": "revoked"}


def test_a_node_is_who_its_key_says(processes, tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    for name in ("fusion", "roof", "shed"):
        keys.make(name)
    _, text = start_fusion(processes, "--keys", keys.path)
    address = parse_address(text)
    with closing(Dialer(LinkSettings(address, "roof", keys))) as dialer:
        wait_for(lambda: dialer.send(make_report("shed", int(time.time() * 10))))
        assert decode_to_node(wait_for(dialer.receive)[0]).code == "wrong_key"
    with pytest.raises(CoopsenseError, match="if it runs with --keys"):
        probe(LinkSettings(address, "roof"), timeout_s=1.5)
