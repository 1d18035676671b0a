"""What gives an alert, and how it travels. Every server here is a mock on loopback."""

import json
import time
from base64 import b64encode
from contextlib import closing
from types import SimpleNamespace

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.alerts import output
from coopsense.fusion.alerts.causes import AlertOptions, Causes, alert
from coopsense.fusion.alerts.destinations import parse_destination
from coopsense.fusion.alerts.outbox import Outbox
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.labels import Edit
from support.emitters import hear, sent, webhook
from support.network import reporting, start_fusion
from support.outputs import snapshot_of
from support.processes import free_port, run, wait_for


class Site:
    def __init__(self, *alert_on, settle_s=100):
        self.catalog, self.options = Catalog(), AlertOptions(alert_on, settle_s)
        self.alerts, self.nodes = [], {"roof": "reporting"}
        self.restart()

    def restart(self):
        self.causes = Causes(self.catalog, self.options)

    def until(self, at):
        """The alerts since the last call, as kinds with their subjects."""
        while (now := self.catalog.watched_s) < at:
            self.alerts += self.causes.check(snapshot_of(self.nodes).nodes, now, now)
            self.catalog.watched_s = min(now + 5, at)
        return [(each["kind"], each.get("emitter") or each.get("node")) for each in self.alerts]

    def send(self, at, *traits, **fields):
        self.until(at)
        self.alerts += self.causes.heard([hear(self.catalog, sent(at, *traits, **fields))], at)

    def edit(self, *fields, **more):
        self.catalog.labels = self.catalog.labels.edited(
            Edit(*fields, **more), self.catalog.records
        )


def test_a_newcomer_gives_one_alert_and_what_settled_or_is_a_by_product_none():
    site = Site()
    for at in (10, 200, 300):
        site.send(at)
    site.send(310, 0.1, 433.6e6, flags=["image"])
    site.send(320, 0.1, 433.7e6, (-3,), flags=["faint"])
    for at in (400, 410, 450):
        site.send(at, 0.25, 434.1e6)
    site.restart()
    site.send(460, 0.25, 434.1e6)
    assert site.until(500) == [("new", 2)]
    assert site.alerts[0]["center_hz"] == 434.1e6
    assert site.alerts[0]["text"] == (
        "New emitter 2: 434.1 MHz, 18 kHz wide, 250 ms, heard at roof and shed"
    )
    for at in (510, 520):
        site.send(at, 0.1, 433.7e6, (-3,), flags=["faint"])
    assert site.until(600) == [("new", 2), ("new", 3)]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda site: None, [("gone", 1)]),
        (lambda site: site.edit(1, muted=True), []),
        (lambda site: site.nodes.update(roof="silent"), [("node", "roof")]),
    ],
)
def test_a_regular_emitter_that_stops_is_told_once_unless_its_node_is_the_cause(change, expected):
    site = Site()
    for at in range(0, 900, 30):
        site.send(at)
    change(site)
    assert ("gone", 1) not in site.until(1100)
    assert site.until(2000) == expected
    site.nodes["roof"] = "reporting"
    if expected != [("node", "roof")]:
        site.restart()
        assert site.until(3000) == expected


def test_a_node_that_restarts_is_no_cause_and_one_that_flaps_is_one():
    site = Site("node")
    for state, until in [("silent", 20), ("reporting", 100), *[("left", 0), ("reporting", 0)] * 3]:
        site.nodes["roof"] = state
        site.until(until or site.catalog.watched_s + 60)
    assert site.until(1000) == [("node", "roof")]
    site.nodes["roof"] = "no_data"
    assert len(site.until(1100)) == 2


def test_a_name_alerts_once_for_each_spell_of_activity():
    site = Site("gate,door")
    site.send(0)
    site.edit(1, name="gate")
    for at in (200, 201, 240, 400):
        site.send(at)
    site.send(500, 0.1, 434.2e6, name="door")
    assert site.until(600) == [("heard", 1), ("heard", 1), ("heard", 2)]


def test_a_flood_becomes_one_summary():
    outbox, delivered = Outbox(), []
    for second in range(400):
        if second < 200:
            outbox.add(alert("new", second, f"number {second}"), second)
        delivered += filter(None, [outbox.take(second)])
    *single, summary = delivered
    assert [each["text"] for each in single] == [f"number {n}" for n in range(5)]
    assert (summary["kind"], summary["count"], summary["kinds"]) == ("summary", 195, {"new": 195})
    assert summary["text"].endswith("number 14\nand 185 more")


def test_a_server_that_fails_or_stalls_holds_up_nothing_and_is_tried_again(monkeypatch):
    monkeypatch.setattr(output, "FIRST_RETRY_S", 0.01)
    said, causes = [], SimpleNamespace(heard=lambda events, now: events, newcomers=lambda now: [])
    with webhook() as bad, webhook() as good:
        urls = f"http://me:s3%2Fcret@{bad.address}/s3cret?k=s3cret", f"http://{good.address}"
        alerts = output.Alerts(causes, list(map(parse_destination, urls)), said.append)
        with closing(alerts):
            bad.status = 307
            bad.open.clear()
            alerts.decided([], [alert("new", time.time(), "one"), alert("new", 0, "two")])
            wait_for(lambda: len(good.taken) == 2)
            assert not bad.tries
            bad.open.set()
            wait_for(lambda: bad.tries > 1)
            assert (
                alerts.trouble == "cannot send to --alert 1 (http://): it answered with status 307"
            )
            bad.status = 200
            wait_for(lambda: len(bad.taken) == 2 and not alerts.trouble)
    assert [(a["text"], a["path"]) for a in bad.taken] == [
        (text, "/s3cret?k=s3cret") for text in ("one", "two")
    ]
    assert bad.taken[0]["login"] == f"Basic {b64encode(b'me:s3/cret').decode()}"
    assert len(said) == 2 and "cret" not in repr(said)


@pytest.mark.parametrize(
    "url", ["s3cret", "http://", "https://me:s3cret/x@127.0.0.1", "nosuch://s3cret"]
)
def test_a_wrong_url_is_refused_without_being_repeated(url):
    with pytest.raises(CoopsenseError) as refusal:
        parse_destination(url)
    assert "s3cret" not in str(refusal.value)


def test_the_test_alert_goes_by_post_and_by_apprise_and_a_failure_is_an_error():
    with webhook() as hook:
        urls = [f"{scheme}://{hook.address}/s3cret" for scheme in ("http", "json", "ntfy")]
        urls.append(f"json://me:s3cret@127.0.0.1:{free_port()}/s3cret")
        urls[2] += "?mode=private"
        result = run("fusion", "--alert-test", *(f"--alert={url}" for url in urls))
    posted, *by_apprise = hook.taken
    assert posted["kind"] == "test"
    assert [each["message"] for each in by_apprise] == [posted["text"]] * 2
    assert result.returncode == 1 and "error: cannot send to --alert 4 (json://)" in result.stderr
    assert "s3cret" not in result.stderr + result.stdout


def test_live_a_newcomer_is_told_and_its_name_survives_a_kill(processes, tmp_path):
    with webhook() as hook:
        flags = "--history", tmp_path / "h.db", "--events", "--settle=0"
        flags += (f"--alert=http://{hook.address}/s3cret", "--alert-on=new,pump")

        def burst(fusion, address):
            with reporting(address):
                time.sleep(0.7)
            with reporting(address, 50.0):
                time.sleep(0.6)
            with reporting(address):
                wait_for(lambda: len(hook.taken) == expected)
            return fusion.records()[-1]

        fusion, address = start_fusion(processes, *flags)
        expected = 1
        assert burst(fusion, address)["emitter"] == 1
        named = run("emitters", tmp_path / "h.db", "--name", "1=pump", "--json")
        assert json.loads(named.stdout)["name"] == "pump"
        fusion.kill()
        fusion.wait()
        expected = 2
        assert burst(*start_fusion(processes, *flags))["emitter_name"] == "pump"
    assert [each["kind"] for each in hook.taken] == ["new", "heard"]
    assert "s3cret" not in fusion.errors
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.glob("h.db*"))


def test_a_sensor_that_collides_in_the_course_of_a_long_burst_makes_no_newcomer():
    site, long = Site("new"), {"length_s": 2, "levels": (9, 9, 30)}
    site.send(5, center_hz=433.93e6, bandwidth_hz=6e3, **long)
    for at in range(10, 600, 30):
        site.send(at)
    site.send(609, center_hz=433.922e6, bandwidth_hz=22e3, **long)
    assert site.until(620) == []
