"""The Compose testbed on a real engine, once with each Compose that is installed."""

import json
import os
import shutil
import subprocess
import sys
import time
import tomllib
from datetime import datetime

import pytest

from coopsense.common.places.position import parse_position
from coopsense.lab.regions import holds
from support.engine import succeed
from support.processes import json_lines, wait_for

pytestmark = [pytest.mark.testbed, pytest.mark.timeout(1200)]

NAMES = {"node-1", "node-2", "node-3"}
# COOPSENSE_COMPOSE names one more program to try, such as Compose v2 outside Docker's folders.
COMPOSES = ["docker compose", "docker-compose", *filter(None, [os.getenv("COOPSENSE_COMPOSE")])]
GET = """
import http.client, sys
connection = http.client.HTTPConnection("127.0.0.1", 8080, timeout=20)
connection.request("GET", sys.argv[1])
print(connection.getresponse().read().decode())
"""


def start_of(decision):
    return datetime.fromisoformat(decision["time"]).timestamp()


class Bed:
    def __init__(self, engine, program, folder, base_image):
        self.engine = engine
        self.folder = folder
        self._program = program
        # BuildKit is a plugin, which an engine can lack.
        self._environment = engine.environment | {"BASE_IMAGE": base_image, "DOCKER_BUILDKIT": "0"}

    def compose(self, line, **variables):
        environment = self._environment | {"NODES": str(len(NAMES))} | variables
        return succeed([*self._program, *line.split()], 600, cwd=self.folder, env=environment)

    def containers(self, service=None):
        label = f"service={service}" if service else "project=coopsense"
        ids = self.engine.docker("ps", "-aq", f"--filter=label=com.docker.compose.{label}").split()
        return json.loads(self.engine.docker("inspect", *ids))

    def container(self, service):
        return self.containers(service)[0]["Id"]

    def health(self, container):
        return self.engine.docker("inspect", "-f", "{{.State.Health.Status}}", container).strip()

    def get(self, path):
        return self.engine.on_host(sys.executable, "-c", GET, path)

    def status(self):
        return json.loads(self.get("/status"))

    def wait_until_healthy(self):
        def states():
            return {container["State"]["Health"]["Status"] for container in self.containers()}

        wait_for(lambda: states() == {"healthy"}, timeout=180)

    def wait_for_decision(self, names, verdicts=("present", "absent")):
        """A decision that sums the reports of exactly these nodes, for an epoch yet to begin.

        The page shows the last decision of containers that are gone until the next deadline.
        """
        asked_at = time.time()

        def decided():
            status = self.status()
            summed = {node["id"] for node in status["nodes"] if node["statistic"] is not None}
            fresh = [each for each in status["channels"] if start_of(each) > asked_at]
            found = [each for each in fresh if each["decision"] in verdicts]
            return summed == names and found and found[0]["nodes"] == len(names) and found[0]

        return wait_for(decided, timeout=120)

    def in_fusion(self, line):
        return self.engine.docker("exec", self.container("fusion"), *line.split())

    def keys(self):
        return json_lines(self.in_fusion("coopsense keys list --keys /keys --json"))

    def history(self):
        return json_lines(self.in_fusion("coopsense history /history/history.sqlite --json"))


@pytest.fixture(scope="module", params=COMPOSES)
def built(request, engine, checkout, base_image):
    program = request.param.split()
    if (
        not shutil.which(program[0])
        or subprocess.run(
            [*program, "version"], env=engine.environment, capture_output=True, timeout=60
        ).returncode
    ):
        pytest.skip(f"'{request.param}' is not installed")
    bed = Bed(engine, program, checkout / "deploy", base_image)
    (checkout / "node" / "stray.secret").touch()
    bed.compose("build fusion")  # the other images then come from the cache
    bed.compose("build")
    yield bed
    bed.compose("down --volumes --remove-orphans")


@pytest.fixture
def bed(built):
    built.compose("up --detach --remove-orphans")
    built.wait_until_healthy()
    yield built
    print(built.compose("logs --no-color --tail 20"))  # pytest shows this when the test fails


def test_all_nodes_decide_together_and_follow_and_locate_the_transmitter(bed):
    cycle = tomllib.loads((bed.folder / "testbed" / "settings.toml").read_text())["emulate"]
    on_s, off_s = (float(cycle[part].removesuffix("s")) for part in ("on", "off"))
    bed.wait_for_decision(NAMES)

    def verdicts():
        """Of epochs well inside the on and the off time, once there are enough of both."""
        on, off = [], []
        for decision in bed.history():
            phase_s = start_of(decision) % (on_s + off_s)
            if decision["nodes"] == len(NAMES):
                on += [decision["decision"]] * (0.3 < phase_s < on_s - 0.3)
                off += [decision["decision"]] * (on_s + 0.3 < phase_s < on_s + off_s - 0.3)
        return len(on) >= 25 and len(off) >= 100 and (on, off)

    # This checks the wiring, in real time. Seeded tests elsewhere check the rates.
    on, off = wait_for(verdicts, timeout=120)
    assert on.count("present") > 0.8 * len(on)
    assert off.count("absent") > 0.9 * len(off)

    def located():
        events = json_lines(
            bed.in_fusion("coopsense history /history/history.sqlite --events --json")
        )
        return [
            each["location"]
            for each in events
            if set(each["heard_by"]) == NAMES and each["location"]
        ]

    assert holds(wait_for(located, timeout=60)[-1]["region"], parse_position(cycle["position"]))


def test_the_page_is_the_only_port_and_only_on_loopback(bed):
    assert "<title>" in bed.get("/")
    published = [
        (binding["HostIp"], binding["HostPort"])
        for container in bed.containers()
        for bindings in container["NetworkSettings"]["Ports"].values()
        for binding in bindings or []
    ]
    assert published == [("127.0.0.1", "8080")]


def test_nothing_runs_as_root_and_no_node_has_the_centers_secret(bed):
    for container in bed.containers():
        assert bed.engine.docker("exec", container["Id"], "stat", "-c%u", "/proc/1") == "10001\n"
    search = "find / -name '*.secret' -not -path '/proc/*' -printf '%f\\n' || true"
    secrets = {
        service: set(bed.engine.docker("exec", bed.container(service), "sh", "-c", search).split())
        for service in ("fusion", "radios", "node")
    }
    assert "fusion.secret" in secrets["fusion"]
    assert "node-1.secret" in secrets["node"]
    assert "fusion.secret" not in secrets["node"]
    assert not secrets["radios"]
    assert "with keys" in bed.compose("logs fusion")


def test_the_rest_go_on_when_a_node_stops(bed):
    name = "node-2"
    (node,) = [each["Id"] for each in bed.containers("node") if each["Name"].endswith("2")]
    before = bed.wait_for_decision(NAMES)
    bed.engine.docker("stop", node)
    assert bed.engine.docker("wait", node) == "0\n"
    for verdict in ("present", "absent"):
        after = bed.wait_for_decision(NAMES - {name}, [verdict])
    assert after["nodes_missing"] == 1
    wait_for(lambda: bed.history()[-1]["missing"] == [name])
    assert after["threshold"] < before["threshold"]
    bed.engine.docker("start", node)
    bed.wait_for_decision(NAMES)


def test_a_node_that_ends_is_restarted(bed):
    node = bed.container("node")
    bed.engine.allows("exec", node, "sh", "-c", "kill 1")  # its own end can cut this short
    wait_for(lambda: bed.containers("node")[0]["RestartCount"] == 1, timeout=60)
    bed.wait_for_decision(NAMES)


@pytest.mark.parametrize("service", ["fusion", "radios"])
def test_a_frozen_service_and_the_nodes_that_need_it_turn_unhealthy(bed, service):
    frozen, node = bed.container(service), bed.container("node")
    bed.engine.docker("kill", "--signal=STOP", frozen)
    try:
        wait_for(lambda: bed.health(frozen) == bed.health(node) == "unhealthy", timeout=150)
    finally:
        bed.engine.docker("kill", "--signal=CONT", frozen)
    bed.wait_until_healthy()


def test_one_setting_changes_the_number_of_nodes(bed):
    for names in (NAMES | {"node-4"}, NAMES - {"node-3"}):
        bed.compose("up --detach", NODES=str(len(names)))
        shown = bed.wait_for_decision(names)
        # Nodes that are being removed may still reach the new fusion center for a moment.
        others = {node["state"] for node in bed.status()["nodes"] if node["id"] not in names}
        assert others <= {"left"}
        (stored,) = [each for each in bed.history() if each["epoch"] == shown["epoch"]]
        assert stored["nodes"] == len(names)
        assert names.isdisjoint(stored["missing"])
        assert len(bed.containers("node")) == len(names)


def test_keys_and_history_outlive_the_containers(bed):
    keys, first = bed.keys(), wait_for(bed.history)[0]
    bed.compose("down")
    bed.compose("up --detach")
    bed.wait_for_decision(NAMES)
    assert bed.keys() == keys
    assert bed.history()[0] == first


def test_the_dongle_override_adds_a_node_that_looks_for_usb(bed, tmp_path):
    files = "--file compose.yaml --file compose.dongle.yaml"
    bed.compose(f"{files} up --detach --build dongle", USB_BUS=str(tmp_path))

    def reasons():
        return [node["reason"] or "" for node in bed.status()["nodes"] if node["id"] == "dongle"]

    wait_for(lambda: any("no RTL-SDR dongle" in reason for reason in reasons()), timeout=90)
    assert "46" in bed.engine.docker("exec", bed.container("dongle"), "id", "-G").split()
