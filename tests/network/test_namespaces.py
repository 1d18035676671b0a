"""Faults between real hosts: each is a network namespace that the test makes and removes."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

import pytest

from coopsense import threshold
from coopsense.common.wire.keys import KeyFolder
from support.bounds import assert_rate
from support.network import next_decision, start_fusion, start_sim
from support.processes import run_json, wait_for

PFA = 0.1
LOSS = """table inet faults {
    chain in { type filter hook input priority 0; numgen random mod 100 < 20 drop; }
}"""
PARTITION = "table inet faults { chain in { type filter hook input priority 0; drop; }; }"


class Host:
    """A namespace lives as long as the process that holds it."""

    def __init__(self, stack):
        self._holder = stack.enter_context(
            subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        )
        self.pid = self._holder.pid
        path = f"/proc/{self.pid}/ns/net"
        wait_for(lambda: os.readlink(path) != os.readlink("/proc/self/ns/net"))
        self.prefix = ["nsenter", f"--net={path}"]

    def run(self, command, text=None):
        subprocess.run([*self.prefix, *command.split()], input=text, text=True, check=True)


@pytest.fixture
def hosts():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip", "nft"))):
        pytest.skip("this needs Debian's util-linux, iproute2 and nftables")
    trial = ["unshare", "--net", "nft", "-f", "-"]
    if subprocess.run(trial, input=LOSS, text=True, capture_output=True).returncode:
        pytest.skip("network namespaces with nftables are not allowed here; this needs root")
    with ExitStack() as stack:
        center, near, far = (Host(stack) for _ in range(3))
        for number, host in enumerate((near, far)):
            center.run(f"ip link add to{number} type veth peer name eth0 netns {host.pid}")
            for side, device, last in ((center, f"to{number}", 1), (host, "eth0", 2)):
                side.run(f"ip address add 10.9.{number}.{last}/24 dev {device}")
                side.run(f"ip link set {device} up")
        yield center, near, far


def test_every_epoch_is_accounted_for_and_the_rate_holds(hosts, processes, tmp_path):
    center, near, far = hosts
    keys = KeyFolder(tmp_path / "keys")
    for name in ("fusion", "a", "b", "c"):
        keys.make(name)

    def fusion():
        flags = ("--keys", keys.path, "--pfa", PFA)
        return start_fusion(processes, *flags, bind="0.0.0.0:5555", prefix=center.prefix)[0]

    def node(name, host):
        address = f"10.9.{int(host is far)}.1:5555"
        flags = ("--keys", keys.path, "--on", 0, "--epoch", "10ms", "--log", tmp_path / name)
        return start_sim(processes, name, address, *flags, prefix=host.prefix)

    first = fusion()
    a, b, c = node("a", near), node("b", far), node("c", far)
    next_decision(first, nodes=3)

    far.run("nft -f -", PARTITION)
    wait_for(lambda: "lost the connection" in b.errors)
    next_decision(first, nodes=1, missing=["b", "c"])
    far.run("nft delete table inet faults")
    next_decision(first, nodes=3)

    for host in (center, far):
        host.run("nft -f -", LOSS)
    time.sleep(4)
    for host in (center, far):
        host.run("nft delete table inet faults")
    next_decision(first, nodes=3)

    c.stop(signal.SIGKILL)
    next_decision(first, nodes=2, missing=["c"])
    c = node("c", far)
    next_decision(first, nodes=3)

    first.stop(signal.SIGKILL)
    second = fusion()
    next_decision(second, nodes=3)
    assert [process.stop() for process in (second, a, b, c)] == [0, 0, 0, 0]

    before, after = first.records(), second.records()
    for decisions in (before, after):
        epochs = [decision["epoch"] for decision in decisions]
        assert epochs == list(range(epochs[0], epochs[-1] + 1))
    assert before[-1]["epoch"] < after[0]["epoch"]
    logs = [tmp_path / name for name in "abc"]
    logged = {d["epoch"]: d for d in run_json("detect", *logs, "--per-node")}
    # What no fusion center decided, the nodes' logs hold.
    assert all(logged[epoch]["nodes"] for epoch in range(before[-1]["epoch"], after[0]["epoch"]))
    judged = [decision for decision in before + after if decision["nodes"]]
    for decision in judged:
        assert decision["threshold"] == threshold(decision["nodes"], PFA)
    whole = next(k for k, decision in enumerate(before) if decision["nodes"] == 3)
    for decision in filter(lambda decision: decision["nodes"], before[whole:]):
        reports = logged[decision["epoch"]]["reports"]
        terms = [reports[name]["statistic"] for name in "abc" if name not in decision["missing"]]
        assert (decision["nodes"], decision["statistic"]) == (len(terms), pytest.approx(sum(terms)))
    assert "[lost]" in first.errors
    assert_rate(sum(decision["decision"] == "present" for decision in judged), len(judged), PFA)
