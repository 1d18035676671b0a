"""The installer and its services, in a container that boots systemd and has no network."""

import json
import subprocess

import pytest

from support.processes import wait_for

pytestmark = [pytest.mark.testbed, pytest.mark.timeout(1200)]

SETTINGS = "/etc/coopsense/coopsense.toml"
INSTALL = "/checkout/deploy/pi/install.sh --wheels /checkout/deploy/wheels"
FINGERPRINT = "find /etc -type f -exec sha256sum {} + | sort; ls -lR /etc/coopsense"
STATUS = (
    "python3 -c 'from urllib.request import urlopen; "
    'print(urlopen("http://127.0.0.1:8080/status").read().decode())\''
)
# systemd needs to make control groups. It sees only those below the container's own.
BOOT = """
for tree in /sys/fs/cgroup /sys/fs/cgroup/*; do mount -o remount,bind,rw $tree; done
systemctl mask chrony.service chrony-wait.service systemd-udevd.service systemd-binfmt.service \
    systemd-sysctl.service systemd-modules-load.service getty.target
exec /lib/systemd/systemd
"""


class Pi:
    def __init__(self, engine):
        self._engine = engine

    def run(self, line):
        return self._engine.docker("exec", "pi", "sh", "-ec", line, timeout=400).strip()

    def allows(self, line):
        return self._engine.allows("exec", "pi", "sh", "-ec", line)

    def refusal(self, line):
        (error,) = self.run(f"if {line} 2>&1; then exit 1; fi").splitlines()
        return error

    def service(self, role, field):
        return self.run(f"systemctl show --value --property {field} coopsense-{role}")

    def wait_for_node(self, state):
        def found():
            nodes = json.loads(self.run(STATUS))["nodes"]
            return [node for node in nodes if node["state"] == state]

        (node,) = wait_for(found, timeout=120)
        return node


@pytest.fixture(scope="module")
def pi(engine, base_image, checkout):
    flags = (
        "--detach --name pi --hostname roof --network none --env container=docker --tmpfs /run "
        "--cgroupns private --cap-add SYS_ADMIN --security-opt apparmor=unconfined "
        "--cap-add SYS_PTRACE"  # to look at the files as a service sees them
    )
    mount = f"--volume={checkout}:/checkout:ro"
    engine.docker("run", *flags.split(), mount, base_image, "sh", "-c", BOOT)
    pi = Pi(engine)
    wait_for(lambda: pi.allows("systemctl is-active multi-user.target"), timeout=90)
    pi.run(f"umask 077; {INSTALL} node fusion")
    yield pi
    journal = ["docker", "exec", "pi", "journalctl", "--unit", "coopsense-*", "--lines", "80"]
    subprocess.run(journal, env=engine.environment, timeout=60)  # shown when a test fails
    engine.docker("rm", "--force", "pi")


@pytest.fixture
def running(pi):
    """Both services on a simulated radio, and otherwise with the example's settings."""
    pi.run("systemctl set-environment COOPSENSE_SOURCE=sim")
    pi.run("systemctl restart coopsense-fusion coopsense-node")
    pi.wait_for_node("reporting")
    yield pi
    pi.run("systemctl unset-environment COOPSENSE_SOURCE")


def test_the_services_are_enabled_and_pass_systemds_check(pi):
    assert pi.run("systemctl is-enabled coopsense-node coopsense-fusion").split() == ["enabled"] * 2
    assert pi.run("systemd-analyze verify coopsense-node.service coopsense-fusion.service") == ""
    for role in ("node", "fusion"):
        assert "time-sync.target" in pi.service(role, "After").split()
    assert (
        pi.run("stat -c '%U %a' /etc/coopsense/keys/*.secret").splitlines() == ["coopsense 600"] * 2
    )


def test_without_a_dongle_the_node_stays_up_and_says_why(pi):
    pi.run("systemctl restart coopsense-fusion coopsense-node")
    wait_for(lambda: "dongle" in pi.wait_for_node("no_data")["reason"], timeout=60)
    assert pi.service("node", "NRestarts") == "0"


def test_a_second_run_changes_nothing_under_etc_and_restarts_the_services(running):
    pi = running
    pi.run(f"echo '# mine' | tee -a {SETTINGS} /etc/udev/rules.d/60-coopsense.rules")
    before, process = pi.run(FINGERPRINT), pi.service("node", "MainPID")
    pi.run(f"HOSTNAME=renamed {INSTALL} node fusion")
    assert pi.run(FINGERPRINT) == before
    assert pi.service("node", "MainPID") not in (process, "0")
    assert pi.wait_for_node("reporting")["id"] == "roof"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "node, fusion or both"),
        ("nodes", "no role or flag"),
        ("node --id", "needs a name"),
        ("node --id 'my roof'", "cannot name a node"),
        ("node --id=fusion", "cannot name a node"),
        ("node --id=shed", "this node is roof"),
        ("fusion --id roof", "add the role node"),
        ("node --wheels /absent", "no folder"),
    ],
)
def test_the_installer_refuses_in_one_line(pi, arguments, cause):
    assert cause in pi.refusal(f"{INSTALL} {arguments}")


def test_the_installer_asks_for_root(pi):
    assert "sudo" in pi.refusal(f"runuser -u nobody -- {INSTALL} node")


def test_the_node_is_confined(running):
    pi = running
    process = pi.service("node", "MainPID")
    assert pi.run(f"stat -c %U /proc/{process}") == "coopsense"
    as_service = f"nsenter --target {process} --mount runuser -u coopsense --"
    assert "secret_key" in pi.run(f"{as_service} cat /etc/coopsense/keys/roof.secret")
    assert not pi.allows(f"{as_service} cat /etc/coopsense/keys/fusion.secret")
    assert not pi.allows(f"{as_service} touch /etc/coopsense/keys/roof.secret")


def test_the_watchdog_replaces_a_frozen_node_and_leaves_a_working_center_alone(running):
    pi = running
    node, center = pi.service("node", "MainPID"), pi.service("fusion", "MainPID")
    pi.run(f"kill -STOP {node}")
    wait_for(lambda: pi.service("node", "MainPID") not in (node, "0"), timeout=120)
    pi.wait_for_node("reporting")
    assert "Watchdog timeout" in pi.run("journalctl --unit coopsense-node")
    assert pi.service("fusion", "MainPID") == center


def test_a_stop_is_clean_and_leaves_the_state_on_disk(running):
    pi = running
    pi.run("systemctl stop coopsense-node coopsense-fusion")
    assert [pi.service(role, "Result") for role in ("node", "fusion")] == ["success"] * 2
    assert pi.allows("test -s /var/lib/coopsense-node/noise-model.json")
    history = "runuser -u coopsense -- coopsense history /var/lib/coopsense-fusion/history.sqlite"
    assert "decision" in json.loads(pi.run(f"{history} --json").splitlines()[0])
