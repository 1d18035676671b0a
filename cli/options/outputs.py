"""Flags for where a fusion center's decisions go besides the terminal, and opening those."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import ADDRESS, FILE, stack
from coopsense.cli.options.link import key_folder
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.text import open_text
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.publisher import Publisher
from coopsense.fusion.web.board import Board, Troubles

_LONGEST_SECRET = 1024

output_options = stack(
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
        "--publish",
        type=ADDRESS,
        metavar="tcp://HOST:PORT",
        help="Send decisions and events from a ZeroMQ PUB socket here.",
    ),
)


def read_secret(path: Path | None, variable: str) -> str | None:
    """A secret is never a flag's value, which every user of the machine could read."""
    if path is None:
        secret = os.environ.get(variable, "").strip()
        if not secret:
            return None
    elif path.exists() and not path.is_file():  # a pipe, which can be read only once
        with path.open(errors="replace") as pipe:
            secret = pipe.read(2 * _LONGEST_SECRET).strip()
    else:
        with open_text(path, errors="replace") as file:
            secret = file.read(2 * _LONGEST_SECRET).strip()
    if not (0 < len(secret) <= _LONGEST_SECRET and secret.isprintable() and "\ufffd" not in secret):
        raise CoopsenseError(
            f"{path or variable} holds no usable secret; "
            f"give one line of 1 to {_LONGEST_SECRET:,} printable characters, in UTF-8"
        )
    return secret


def open_outputs(flags: Mapping[str, Any], console: Output, exits: ExitStack) -> list[Output]:
    """The outputs in the order of serving. `exits` closes them."""
    outputs = [console]
    troubles: dict[str, Callable[[], str | None]] = {}
    if flags["publish"]:
        keys = key_folder(flags)
        publisher = Publisher(flags["publish"], keys, flags["insecure"], flags["pfa"], say)
        outputs.append(exits.enter_context(closing(publisher)))
        say(f"publishing on {publisher.address}{' with keys' if keys else ''}")
    if flags["http"]:
        outputs.append(_open_page(flags, troubles, exits))
    return outputs


def _open_page(flags: Mapping[str, Any], troubles: Troubles, exits: ExitStack) -> Output:
    for module in ("aiohttp", "prometheus_client"):
        import_extra(module, "web", "--http")
    from coopsense.fusion.web.server import WebServer

    token = read_secret(flags["token_file"], "COOPSENSE_TOKEN")
    board = Board(flags["pfa"], troubles)
    server = WebServer(board, flags["http"], token, flags["insecure"])
    exits.callback(server.close)
    say(f"serving {server.url}{' with a token' if token else ''}")
    return board
