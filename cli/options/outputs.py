"""Flags for where a fusion center's decisions go besides the terminal, and opening those."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import ADDRESS, FILE, Parsed, collect, flags_of, stack
from coopsense.cli.options.link import key_folder
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.text import open_text
from coopsense.fusion.alerts.causes import AlertOptions, Causes
from coopsense.fusion.alerts.destinations import parse_destination
from coopsense.fusion.alerts.output import Alerts
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.recorder import Recorder
from coopsense.fusion.history.rows import Packer
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.broker import parse_broker
from coopsense.fusion.outputs.publisher import Publisher
from coopsense.fusion.rule import Rule
from coopsense.fusion.web.backdrop import Backdrop, parse_mark, parse_tile_url
from coopsense.fusion.web.board import Board, Troubles

_TOKEN_VARIABLE = "COOPSENSE_TOKEN"
_LONGEST_SECRET = 1024

output_options = stack(
    click.option(
        "--history",
        type=FILE,
        help="Store decisions, reports and events in this SQLite file, for 'coopsense history'.",
    ),
    flags_of(Retention),
    click.option(
        "--history-detail",
        type=click.Choice(["all", "transmissions"]),
        default="all",
        show_default=True,
        help="Store decisions and reports always, or, to spare an SD card, around transmissions.",
    ),
    click.option(
        "--http",
        type=ADDRESS,
        metavar="HOST:PORT",
        help="Serve the live page, /status, /healthz and /metrics, such as on 127.0.0.1:8080.",
    ),
    click.option(
        "--token-file",
        type=FILE,
        help="Its one line is the token that --http asks for.  [default: $COOPSENSE_TOKEN]",
    ),
    click.option(
        "--tiles",
        type=Parsed("url", parse_tile_url),
        help="Draw the page's map on tiles from https://HOST/{z}/{x}/{y}.png.",
    ),
    click.option("--tiles-credit", metavar="TEXT", help="The credit that those tiles ask for."),
    click.option(
        "--mark",
        "marks",
        type=Parsed("name=lat,lon", parse_mark),
        multiple=True,
        help="Show a known place on the page's map, such as a transmitter's. Repeatable.",
    ),
    click.option(
        "--publish",
        type=ADDRESS,
        metavar="tcp://HOST:PORT",
        help="Send decisions and events from a ZeroMQ PUB socket here.",
    ),
    click.option(
        "--mqtt",
        type=Parsed("url", parse_broker),
        help="Send events and states to mqtt[s]://[USER:PASSWORD@]HOST[:PORT][/PREFIX].",
    ),
    click.option(
        "--home-assistant",
        is_flag=True,
        help="With --mqtt, announce the nodes and the named emitters to Home Assistant.",
    ),
    click.option(
        "--alert",
        "alerts",
        type=Parsed("url", parse_destination),
        multiple=True,
        help="Send alerts here: http[s]:// gets a POST of JSON, and Apprise takes ntfy://, "
        "mailto://, tgram:// and more. Repeatable.",
    ),
    flags_of(AlertOptions),
    click.option("--alert-test", is_flag=True, help="Send a test to each --alert, and exit."),
)


def read_token(path: Path | None) -> str | None:
    """The token is never a flag's value, which every user of the machine could read."""
    if path is None:
        secret = os.environ.get(_TOKEN_VARIABLE, "").strip()
        if not secret:
            return None
    elif path.exists() and not path.is_file():  # a pipe, which can be read only once
        with path.open(encoding="utf-8", errors="replace") as pipe:
            secret = pipe.read(2 * _LONGEST_SECRET).strip()
    else:
        with open_text(path, errors="replace") as file:
            secret = file.read(2 * _LONGEST_SECRET).strip()
    if not (0 < len(secret) <= _LONGEST_SECRET and secret.isprintable() and "\ufffd" not in secret):
        raise CoopsenseError(
            f"{path or _TOKEN_VARIABLE} holds no usable token; "
            f"give one line of 1 to {_LONGEST_SECRET:,} printable characters, in UTF-8"
        )
    return secret


def open_outputs(
    flags: Mapping[str, Any], console: Output, catalog: Catalog, exits: ExitStack
) -> list[Output]:
    """The outputs in the order of serving. `exits` closes them."""
    if flags["home_assistant"] and not flags["mqtt"]:
        raise click.UsageError("--home-assistant needs --mqtt, with Home Assistant's broker")
    outputs = [console]
    troubles: dict[str, Callable[[], str | None]] = {}
    if flags["publish"]:
        keys = key_folder(flags)
        publisher = Publisher(flags["publish"], keys, flags["insecure"], flags["pfa"], say)
        outputs.append(exits.enter_context(closing(publisher)))
        say(f"publishing on {publisher.address}{' with keys' if keys else ''}")
    if flags["http"]:
        outputs.append(_open_page(flags, troubles, catalog, exits))
    if flags["mqtt"]:
        import_extra("paho.mqtt", "mqtt", "--mqtt")
    if flags["history"]:  # after all else that can fail, which then leaves no file
        thinned = flags["history_detail"] == "transmissions"
        packer = Packer(collect(Rule, flags), collect(EventOptions, flags), thinned)
        recorder = Recorder(flags["history"], collect(Retention, flags), packer, say, catalog)
        outputs.insert(0, exits.enter_context(closing(recorder)))  # stored, then printed
        troubles["history"] = lambda: recorder.trouble
    if flags["alerts"]:
        causes = Causes(catalog, collect(AlertOptions, flags))
        alerts = exits.enter_context(closing(Alerts(causes, flags["alerts"], say)))
        outputs.append(alerts)
        troubles["alerts"] = lambda: alerts.trouble
        say(causes.describe(remembered=bool(flags["history"])))
    if flags["mqtt"]:  # last, or a center that is refused would push a running one off the broker
        from coopsense.fusion.outputs.mqtt import Mqtt

        mqtt = exits.enter_context(
            closing(Mqtt(flags["mqtt"], say, catalog, flags["home_assistant"]))
        )
        outputs.append(mqtt)
        troubles["mqtt"] = lambda: mqtt.trouble
    return outputs


def _open_page(
    flags: Mapping[str, Any], troubles: Troubles, catalog: Catalog, exits: ExitStack
) -> Output:
    for module in ("aiohttp", "prometheus_client"):
        import_extra(module, "web", "--http")
    from coopsense.fusion.web.server import WebServer

    token = read_token(flags["token_file"])
    board = Board(
        flags["pfa"], troubles, catalog=catalog, settle_s=collect(AlertOptions, flags).settle_s
    )
    backdrop = Backdrop(flags["tiles"], flags["tiles_credit"], tuple(flags["marks"]))
    server = WebServer(board, flags["http"], token, flags["insecure"], flags["history"], backdrop)
    exits.callback(server.close)
    say(f"serving {server.url}{' with a token' if token else ''}")
    return board
