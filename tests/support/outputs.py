"""Feeding outputs with made-up networks, and asking a web server."""

import http.client
import json
from contextlib import closing

from click.testing import CliRunner
from msgspec.structs import replace

from coopsense.cli.history import command as history_command
from coopsense.common.channels import Channel
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.wire.messages import Plan
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.recorder import Recorder
from coopsense.fusion.history.rows import Packer
from coopsense.fusion.rule import Rule
from coopsense.fusion.status import NodeStatus, Snapshot
from support.reports import LIVE, close_epoch

TEN_O_CLOCK = 17_676_072_000  # the epoch of 100 ms that starts at 2026-01-05T10:00:00Z
AWKWARD_NAME = '=<img src=x>"\\/+#'


def channel_plan(count):
    channels = tuple(Channel(433e6 + 25e3 * number, 25e3) for number in range(count))
    return Plan(live=True, epoch_s=0.1, channels=channels)


def epochs_of(pattern, first=TEN_O_CLOCK, plan=LIVE, nodes=("a", "b")):
    """One epoch for each character: # is a signal on the last channel, . noise, ? no report."""
    quiet = (0.5,) * (len(plan.channels) - 1)
    levels = {"snr_db": (*quiet, 3.0), "noise_db": (*quiet, -40.0)}
    return [
        close_epoch(epoch, {}, nodes, plan)
        if mark == "?"
        else close_epoch(
            epoch, dict.fromkeys(nodes, (*quiet, 9.0 if mark == "#" else 0.5)), (), plan, **levels
        )
        for epoch, mark in enumerate(pattern, first)
    ]


def event_of(first, last, **fields):
    """An event that has ended, from its first and last epoch after ten o'clock."""
    start, end = (iso_time((TEN_O_CLOCK + offset) / 10) for offset in (first, last + 1))
    times = start, end, None, None, round((last + 1 - first) / 10, 9)
    event = Event(None, TEN_O_CLOCK + first, TEN_O_CLOCK + last, *times, {"a": 3.0}, "ended", [])
    return replace(event, **{"emission": 7} | fields)


def decider_for(*outputs, rule=Rule()):  # noqa: B008
    catalog = next((each.catalog for each in outputs if hasattr(each, "catalog")), None)
    return Decider(rule, EventOptions(), outputs, catalog=catalog)


def snapshot_of(states, now=1000.0):
    """From each node's state, by name."""
    nodes = [
        NodeStatus(name, state, None if state == "reporting" else f"why {state}", 0.002, now, 0, 0)
        for name, state in states.items()
    ]
    return Snapshot(now, nodes, 0, {"late": 2}, 0)


def recorder_for(path, say=print, rule=Rule(), thinned=False, **limits):  # noqa: B008
    return Recorder(path, Retention(**limits), Packer(rule, EventOptions(), thinned), say)


def record(path, epochs, *others, rule=Rule(), say=print, **limits):  # noqa: B008
    with closing(recorder_for(path, say, rule, **limits)) as recorder:
        decider = decider_for(recorder, *others, rule=rule)
        decider.decide_all(epochs)
        decider.finish()
    return path


def history(*arguments):
    """What `coopsense history` prints, without starting a process."""
    arguments = list(map(str, arguments))
    options = {"standalone_mode": False, "catch_exceptions": False}
    return CliRunner().invoke(history_command, arguments, **options).stdout


def history_json(*arguments):
    return [json.loads(line) for line in history(*arguments, "--json").splitlines()]


def fetch(port, path, method="GET", **headers):
    """The response, with its body as `text`. Redirects are not followed."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
