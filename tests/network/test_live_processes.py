import json
import math
import os
import resource
import select
import signal
import subprocess
import time

import msgpack
import pytest
import zmq

from coopsense import threshold
from coopsense.common.wire.messages import encode
from support.network import next_decision, start_fusion, start_sim
from support.outputs import fetch
from support.processes import COOPSENSE, free_port, refusal, run_json, wait_for
from support.reports import make_report


def test_nodes_come_and_go_and_their_logs_hold_what_the_network_lost(processes, tmp_path):
    fusion, address = start_fusion(processes)
    logs = [tmp_path / "a.log", tmp_path / "b.log"]
    a, b = (start_sim(processes, log.stem, address, "--log", log) for log in logs)
    both = next_decision(fusion, nodes=2, missing=[])
    assert both["threshold"] == threshold(2, 0.01)

    b.stop(signal.SIGKILL)
    assert next_decision(fusion, nodes=1, missing=["b"])["threshold"] == threshold(1, 0.01)
    b = start_sim(processes, "b", address, "--log", logs[1])
    next_decision(fusion, nodes=2)

    fusion.stop(signal.SIGKILL)
    wait_for(lambda: "lost the connection" in a.errors)
    time.sleep(0.3)
    successor, _ = start_fusion(processes, bind=address)
    next_decision(successor, nodes=2)
    before, after = fusion.records(), successor.records()
    assert after[0]["epoch"] > before[-1]["epoch"] + 1

    assert (a.stop(signal.SIGTERM), b.stop(signal.SIGINT)) == (0, 0)
    silent = next_decision(successor, nodes=0)
    assert (silent["decision"], silent["reason"]) == ("unknown", "all nodes are silent")
    assert successor.stop() == 0

    offline = {decision["epoch"]: decision for decision in run_json("detect", *logs)}
    assert offline[both["epoch"]] == both
    assert offline[before[-1]["epoch"] + 1]["nodes"] == 2


def test_a_nodes_full_disk_is_among_the_problems_while_it_lasts(processes, tmp_path):
    port, log = free_port(), tmp_path / "a.log"
    fusion, address = start_fusion(processes, "--http", f"127.0.0.1:{port}")
    node = start_sim(processes, "a", address, "--log", log)
    next_decision(fusion, nodes=1)

    def problems():
        return json.loads(fetch(port, "/status").text)["problems"]

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (2000, limits[1]))
    assert wait_for(problems) == {"nodes": f"node a cannot write {log} (File too large)"}
    next_decision(fusion, nodes=1)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, limits)
    wait_for(lambda: not problems())


def test_a_signal_does_not_cut_a_line_that_waits_for_its_reader():
    command = [*COOPSENSE, "fusion", "--bind", "127.0.0.1:0", "--json", "--per-node", "--nodes=900"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        subprocess.Popen(command, env=os.environ | {"PYTHONUNBUFFERED": "1"}, **pipes) as fusion,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as link,
    ):
        try:
            link.linger = 0
            link.connect(fusion.stderr.readline().split()[-1].decode())
            epoch = int(time.time() * 10) + 1
            for number in range(900):  # their line is more than a pipe holds
                link.send(encode(make_report(f"{number:060}", epoch)))
            select.select([fusion.stdout], [], [], 20)
        finally:
            fusion.terminate()
        time.sleep(0.2)
        assert json.loads(fusion.communicate()[0].splitlines()[0])["reports"]


def test_a_restarted_node_goes_on_from_its_saved_noise(processes, tmp_path):
    fusion, address = start_fusion(processes)
    flags = ("--noise-model", tmp_path / "noise.json", "--on", 0, "--epoch", "20ms")
    first = start_sim(processes, "a", address, *flags)
    next_decision(fusion, decision="absent")
    assert first.stop() == 0
    assert "learning the noise" in first.errors

    next_decision(fusion, nodes=0)
    second = start_sim(processes, "a", address, *flags)
    next_decision(fusion, decision="absent")
    assert "noise loaded from" in second.errors
    assert "learning the noise" not in second.errors


def test_rubbish_is_refused_and_explained_once_while_decisions_go_on(processes):
    fusion, address = start_fusion(processes)
    start_sim(processes, "good", address)
    next_decision(fusion, nodes=1)
    report = msgpack.unpackb(encode(make_report("bad", int(time.time() * 10))))
    rubbish = {
        "malformed": [b"hello"],
        "version": [msgpack.packb(report | {"v": 9})],
        "bad_statistic": [msgpack.packb(report | {"statistic": [math.nan]})],
        "oversized": [bytes(100_000)],
        "clock": [msgpack.packb(report | {"sent": time.time() + 60})],
    }
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.linger = 0
        stranger.connect(address)
        for frames in [*rubbish.values()] * 20 + [[b"two", b"frames"]]:
            stranger.send_multipart(frames)
        stranger.send(msgpack.packb({"type": "ping", "v": 1}))
        replies = []
        while not replies or replies[-1]["type"] != "welcome":
            assert stranger.poll(20_000)
            replies.append(msgpack.unpackb(stranger.recv()))
    assert replies[0]["type"] == "refusal"
    next_decision(fusion, nodes=1, missing=["bad"])
    assert fusion.stop() == 0
    for code in rubbish:
        assert fusion.errors.count(f"[{code}]") == 1
        assert f"{code} {20 + (code == 'malformed')}" in fusion.errors.splitlines()[-1]


def test_a_refused_node_says_why(processes):
    _, address = start_fusion(processes, "--epoch", "200ms")
    node = start_sim(processes, "a", address)
    wait_for(lambda: "give it --epoch 0.2s" in node.errors)
    assert "port is in use" in refusal("fusion", "--bind", address)


@pytest.mark.parametrize("command", [("fusion", "--bind"), ("node", "--source", "sim", "--listen")])
def test_listening_beyond_loopback_needs_keys_or_insecure(command):
    # The check comes before the bind, so nothing listens.
    assert "--insecure" in refusal(*command, "tcp://0.0.0.0:0")
