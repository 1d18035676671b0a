"""Flags for the way from a node to the fusion center."""

import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from coopsense.cli.options.base import ADDRESS, FOLDER, Parsed, stack
from coopsense.cli.options.settings import note_node_id
from coopsense.common.text import printable
from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.dialer import LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.messages import MAX_ID_LENGTH, check_node_id

DEFAULT_FUSION = "tcp://127.0.0.1:5555"

keys_option = click.option(
    "--keys", type=FOLDER, help="The folder of keys; see 'coopsense keys'. Turns on encryption."
)
insecure_option = click.option(
    "--insecure", is_flag=True, help="Listen beyond loopback without keys or a token."
)

id_option = click.option(
    "--id",
    "node_id",
    type=Parsed("name", check_node_id),
    is_eager=True,
    callback=note_node_id,
    help="This node's name.  [default: its key's, else its file's, else the host's]",
)

link_options = stack(
    id_option,
    click.option("--fusion", type=ADDRESS, help=f"The fusion center, such as {DEFAULT_FUSION}."),
    keys_option,
)


def key_folder(flags: Mapping[str, Any]) -> KeyFolder | None:
    return KeyFolder(flags["keys"]) if flags["keys"] else None


def link_settings(flags: Mapping[str, Any]) -> LinkSettings:
    keys = key_folder(flags)
    node_id = flags["node_id"] or (keys.only_node("--id") if keys else _default_name(flags))
    return LinkSettings(flags["fusion"] or parse_address(DEFAULT_FUSION), node_id, keys)


def _default_name(flags: Mapping[str, Any]) -> str:
    source = Path(flags.get("source") or "")
    return printable(source.name if source.is_file() else socket.gethostname())[:MAX_ID_LENGTH]
