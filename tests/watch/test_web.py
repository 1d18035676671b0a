import base64
import http.client
import json
import socket
from contextlib import closing

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.fusion.web.backdrop import Backdrop, parse_mark, parse_tile_url
from coopsense.fusion.web.board import STALLED_S, Board
from coopsense.fusion.web.server import WebServer
from coopsense.fusion.web.trace import NO_DATA, NOT_DECIDED
from coopsense.fusion.web.transmissions import RECENT_EVENTS
from support.emitters import hear, sent
from support.outputs import (
    AWKWARD_NAME,
    TEN_O_CLOCK,
    channel_plan,
    epochs_of,
    fetch,
    snapshot_of,
)
from support.reports import LIVE, RECORDED, close_epoch
from support.scene import ISM, event_of, location_of, mixed_epochs, show


def get(site, path="/status"):
    return json.loads(fetch(site.port, path).text)


def test_the_state_follows_transmissions_and_is_unknown_without_data(serve):
    site, states = serve(), ""
    assert (get(site)["mode"], get(site)["state"]) == ("waiting", "unknown")
    for closed in epochs_of(".#....####.....?"):
        site.decider.decide([closed])
        states += get(site)["state"][0]
    assert states == "aaaaaaaappppp" + "aau"
    assert [(each["state"], each["duration_s"]) for each in get(site)["events"]] == [("ended", 0.4)]


def test_each_node_has_its_share_or_a_reason(serve):
    site = serve()
    states = dict.fromkeys("abcd", "reporting") | {"e": "silent"}
    site.decider.observe(snapshot_of(states))
    statistics = {"a": (1.0, 0.0), "b": (3.0, 0.0), "c": (None, 0.0)}
    site.decider.decide([close_epoch(1, statistics, "de", channel_plan(2))])
    assert [(n["id"], n["state"], n["share"], bool(n["reason"])) for n in get(site)["nodes"]] == [
        ("a", "reporting", 0.25, False),
        ("b", "reporting", 0.75, False),
        ("c", "no_data", None, True),
        ("d", "missing", None, True),
        ("e", "silent", None, True),
    ]
    assert get(site, "/status?channel=433.025M:25k")["nodes"][2]["share"] == 0
    assert fetch(site.port, "/status?channel=1G:1k").status == 404


def test_one_unknown_channel_keeps_the_whole_from_being_absent(serve):
    site = serve()
    site.decider.decide([close_epoch(1, {"a": (None, 0.0)}, (), channel_plan(2))])
    assert get(site)["state"] == "unknown"


def test_a_replay_lists_its_nodes(serve):
    site = serve()
    site.decider.decide([close_epoch(0, {"a": 1.0}, ["b"], RECORDED)])
    status = get(site)
    assert status["mode"] == "replay"
    assert [node["state"] for node in status["nodes"]] == ["reporting", "no_data"]


def test_a_long_transmission_outlasts_many_short_ones_in_the_list(serve):
    site, plan = serve(), channel_plan(2)
    site.decider.decide(
        [close_epoch(e, {"a": (50.0, 50.0 * (e % 10 < 3))}, (), plan) for e in range(600)]
    )
    events = get(site)["events"]
    assert len(events) == RECENT_EVENTS
    assert [each["first_epoch"] for each in events[:3]] == [0, 590, 580]


def test_a_stalled_loop_is_unhealthy_and_knows_nothing(serve):
    site = serve()
    site.decider.decide(epochs_of(".."))
    assert fetch(site.port, "/healthz").status == 200
    site.now += STALLED_S
    assert fetch(site.port, "/healthz").status == 503
    assert get(site)["state"] == "unknown"
    site.decider.observe(snapshot_of({}))
    assert fetch(site.port, "/healthz").status == 200


def test_coarse_columns_keep_the_peak_and_count_only_known_epochs(serve):
    site = serve()
    site.decider.decide(epochs_of("." * 10 + "#...??????" + "?" * 10))
    view = get(site, "/view?span=300")
    trace = view["trace"]
    assert list(base64.b64decode(trace["occupancy"])) == [NOT_DECIDED] * 297 + [0, 25, NO_DATA]
    assert trace["statistic"][-3:] == [1.0, 18.0, None]
    assert trace["totals"] == [1 / 14]
    assert view["window"]["start"] + 297 == TEN_O_CLOCK / 10
    site.decider.decide(epochs_of("#", TEN_O_CLOCK - 1000))  # the clock was set back
    assert get(site, "/view?span=300")["trace"]["totals"] == [1.0]


def test_metrics(serve):
    site = serve()
    assert "coopsense_healthy 1.0" in fetch(site.port, "/metrics").text
    site.troubles["history"] = lambda: "the disk is full"
    site.decider.observe(snapshot_of({AWKWARD_NAME: "reporting", "b": "silent"}))
    site.decider.decide(epochs_of("?..####", plan=LIVE, nodes=[AWKWARD_NAME]))
    samples = [
        sample
        for family in text_string_to_metric_families(fetch(site.port, "/metrics").text)
        for sample in family.samples
    ]
    assert all(sample.name.startswith("coopsense_") for sample in samples)
    values = {(s.name.removeprefix("coopsense_"), *s.labels.values()): s.value for s in samples}
    assert len(values) == len(samples)
    assert {
        ("decisions_total", "band", "present"): 4,
        ("decisions_total", "band", "absent"): 2,
        ("decisions_total", "band", "unknown"): 1,
        ("transmissions_total", "band"): 1,
        ("channel_state", "band", "present"): 1,
        ("statistic", "band"): 9,
        ("reports_total",): 6,
        ("refused_total", "late"): 2,
        ("output_up", "history"): 0,
        ("nodes", "silent"): 1,
        ("node_up", AWKWARD_NAME): 1,
        ("node_up", "b"): 0,
        ("node_clock_offset_seconds", "b"): 0.002,
        ("node_noise_db", "band", AWKWARD_NAME): -40,
    }.items() <= values.items()


def test_the_token_guards_all_but_health(serve):
    port = serve(token="sésame 1").port
    data = ("/status", "/view", "/waterfall", "/transmissions", "/transmissions.csv", "/metrics")
    for path in ("/", "/page.js", *data, "/?token=wrong"):
        assert fetch(port, path).status == 401
    for wrong in ("Bearer ", "Bearer sesame", "Basic ???", "Bearer \xff"):
        assert fetch(port, "/status", Authorization=wrong).status == 401
    assert fetch(port, "/healthz").status == 200
    basic = b"Basic " + base64.b64encode("anyone:sésame 1".encode())
    for right in ("Bearer sésame 1".encode(), basic):
        assert fetch(port, "/status", Authorization=right, Host="fusion.example").status == 200
    link = fetch(port, "/?token=s%C3%A9same+1")
    assert (link.status, link.headers["Location"]) == (303, "./")
    assert fetch(port, "/status", Cookie=link.headers["Set-Cookie"].split(";")[0]).status == 200


def test_without_a_token_only_local_names_are_answered(serve):
    port = serve().port
    for host in ("localhost:1", "127.0.0.1", f"[::1]:{port}"):
        assert fetch(port, "/status", Host=host).status == 200
    for host in ("site.example", "127.0.0.1.site.example:80", "localhost.example"):
        assert fetch(port, "/status", Host=host).status == 403


def test_it_is_read_only_and_quiet_about_nonsense(serve, caplog):
    port = serve().port
    assert fetch(port, "/status", "POST").status == 405
    assert fetch(port, "/../routes.py").status == 404
    with socket.create_connection(("127.0.0.1", port), 30) as client:
        client.sendall(b"not http\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert not caplog.records


def test_a_client_that_never_reads_holds_up_nobody(serve):
    site, names = serve(), [f"node-{number}" for number in range(1000)]
    site.decider.observe(snapshot_of(dict.fromkeys(names, "reporting")))
    with socket.create_connection(("127.0.0.1", site.port), 30) as stuck:
        stuck.sendall(b"GET /status HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        for closed in epochs_of("." * 30):
            site.decider.decide([closed])
            assert fetch(site.port, "/status").text.count(f'"epoch":{closed.epoch}') == 1


def test_addresses_that_cannot_be_served(serve):
    with pytest.raises(CoopsenseError, match=r"--token-file.*--insecure"):
        WebServer(Board(0.01, {}), Address("0.0.0.0", 0), None, insecure=False)
    with pytest.raises(CoopsenseError, match="in use"):
        serve(port=serve().port)


def samples_of(site):
    families = text_string_to_metric_families(fetch(site.port, "/metrics").text)
    return [sample for family in families for sample in family.samples]


def test_bands_and_epoch_lengths_share_the_status_and_the_metrics(serve):
    site = serve()
    loud = lambda node, time_s: {868.1e6: 20}  # noqa: E731
    show(site.board, mixed_epochs(range(2), loud, noise_db=(-50.0,)))
    status = get(site, "/status?channel=868.3M:1.024M")
    assert [(each["band"], each["decision"], each["nodes"]) for each in status["channels"]] == [
        ("433.92M:1.024M", "absent", 2),
        ("868.3M:1.024M", "present", 1),
        ("98M:20M", "absent", 1),
    ]
    assert (status["channel"], status["band"], status["epoch_s"]) == (None, "868.3M:1.024M", 0.1)
    assert [(n["id"], n["state"], n["channel_index"], n["share"]) for n in status["nodes"]] == [
        ("roof", "reporting", 0, 0.5),
        ("shed", "reporting", 0, 0.5),
        ("mast", "reporting", 1, 1.0),
        ("scan", "reporting", 2, 1.0),
    ]
    view = get(site, "/view?channel=band+98M:20M")
    assert view["rows"][view["trace"]["row"]]["title"] == "88 to 108 MHz"
    assert view["trace"]["statistic"][-21:] == [None] + [0.5] * 20  # an epoch fills ten columns

    samples = samples_of(site)
    values = {(s.name, *sorted(s.labels.values())): s.value for s in samples}
    assert len(values) == len(samples)
    assert values["coopsense_decisions_total", "868.3M:1.024M", "band", "present"] == 20
    assert values["coopsense_decisions_total", "98M:20M", "absent", "band"] == 2
    noise = [s.labels for s in samples if s.name == "coopsense_node_noise_db"]
    assert len(noise) == 4 and {"channel": "band", "band": "98M:20M", "node": "scan"} in noise

    # The others go, and the one band that is left has the label that it always had.
    show(site.board, mixed_epochs(range(2, 3), plans={"roof": ISM}), nodes=["roof"])
    assert [each["band"] for each in get(site)["channels"]] == ["433.92M:1.024M"]
    assert 'coopsense_statistic{channel="band"} 0.5' in fetch(site.port, "/metrics").text
    assert len(get(site, "/view")["rows"]) == 3  # their past stays on the chart


def test_overlapping_and_repeated_events_count_once_each(serve):
    site, epochs = serve(), epochs_of("####")
    one, other = (event_of(0.01 * k, 0.2, 433e6 + k * 1e5, "ongoing") for k in (1, 2))
    show(site.board, epochs[:2], [one, other])
    show(site.board, epochs[2:3], [replace(one, location=location_of(52, 4))])
    show(site.board, epochs[3:], [replace(other, state="ended")])
    events = get(site)["events"]
    assert [(each["state"], bool(each["location"])) for each in events] == [
        ("ongoing", True),
        ("ended", False),
    ]
    assert 'transmissions_total{channel="band"} 2.0' in fetch(site.port, "/metrics").text


def test_a_flag_stays_with_its_channel(serve):
    site = serve()
    flagged = {"flags": ("learning", "clipping"), "flag_channels": {"learning": (1, 99)}}
    site.decider.observe(snapshot_of({"a": "reporting"}))
    site.decider.decide([close_epoch(1, {"a": (None, None)}, (), channel_plan(2), **flagged)])
    (node,) = get(site)["nodes"]
    assert (node["state"], node["flag_channels"]) == ("no_data", {"learning": ["433.025M:25k"]})
    assert get(site, "/status?channel=433.025M:25k")["nodes"][0]["state"] == "learning"


@pytest.mark.parametrize("value", ["", "nan", "inf", "-1", "0", "1e999", "x", "9" * 400])
def test_a_slip_in_the_address_still_gives_a_page(serve, value):
    site = serve()
    show(site.board, mixed_epochs(range(1)))
    query = "&".join(f"{name}={value}" for name in ("end", "span", "band", "seen", "channel", "id"))
    for route in ("view", "waterfall", "transmissions", "transmissions.csv"):
        assert fetch(site.port, f"/{route}?{query}").status == 200


def test_marks_and_tile_urls():
    assert parse_mark(" a=b = 52.5N 4.25W") == ("a=b", (52.5, -4.25))
    with pytest.raises(CoopsenseError, match="has no name"):
        parse_mark("52.5,4.25")
    url = parse_tile_url(" https://{s}.tiles.example:8443/{z}/{x}/{y}{r}.png?key=k ")
    assert url == "https://a.tiles.example:8443/{z}/{x}/{y}.png?key=k"
    assert Backdrop(url).tile_origin == "https://a.tiles.example:8443"
    for wrong in ("tiles.example/{z}/{x}/{y}", "http://a.example/{z}/{x}", "http://a; b/{z}{x}{y}"):
        with pytest.raises(CoopsenseError, match="write it like"):
            parse_tile_url(wrong)


def test_a_program_changes_emitters_with_the_token_and_a_wrong_change_is_explained(serve):
    def post(site, body, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", site.port)) as connection:
            connection.request(
                "POST", "/emitters", body, {"Content-Type": "application/json"} | headers
            )
            return connection.getresponse().status

    open_site, site, key = serve(), serve("secret"), {"Authorization": "Bearer secret"}
    hear(site.board.catalog, sent(0))
    naming = '{"emitter": 1, "name": "gate"}'
    assert post(open_site, naming) == post(open_site, naming, Origin="null") == 403
    assert post(site, naming) == 401
    assert post(site, naming, **key, **{"Content-Type": "text/plain"}) == 415
    assert {post(site, body, **key) for body in ("", b"\xff", '{"emitter": 2}', "[]")} == {400}
    assert post(site, naming, **key) == 204 and site.board.catalog.labels.names == {1: "gate"}
