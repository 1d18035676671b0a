"""Starts a container of the testbed: `python start.py fusion|radios|node|dongle`."""

import fcntl
import os
import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import parse_position, show_position
from coopsense.common.wire.keys import FUSION, Key, KeyFolder
from coopsense.lab.emulator.server import MAX_RECEIVERS
from coopsense.lab.emulator.terrain import RADIUS_M, scatter

FUSION_KEYS = Path("/keys")
NODE_KEYS = Path("/node-keys")  # a folder for each node
NAME_FILE = Path("/tmp/node-name")  # for health.py
DONGLE = "dongle"
FIRST_RADIO_PORT = 1234


def node_names(count: str) -> list[str]:
    if not (count.isdecimal() and 1 <= int(count) <= MAX_RECEIVERS):
        raise CoopsenseError(f"NODES is {count!r}; give a number from 1 to {MAX_RECEIVERS}")
    return [f"node-{number}" for number in range(1, int(count) + 1)]


def _key_pair(folder: KeyFolder, name: str) -> Key:
    if not folder.file(name, "secret").exists():
        folder.make(name)
    return folder.own(name)


def _trust(folder: KeyFolder, key: Key) -> None:
    """A key that was revoked stays so. One whose volume was deleted gives way to the new one."""
    if key.public in (revoked.public for revoked in folder.revoked()):
        return
    if folder.file(key.name, "public").exists() and folder.public(key.name).public != key.public:
        folder.revoke(key.name)
    folder.add(key)


def make_keys(fusion_keys: Path, node_keys: Path, names: list[str]) -> None:
    center = KeyFolder(fusion_keys)
    center_key = _key_pair(center, FUSION)
    for name in names:
        node = KeyFolder(node_keys / name)
        _trust(center, _key_pair(node, name))
        _trust(node, center_key)


def _replica_name() -> str | None:
    """node-3 in the container coopsense-node-3. Only Docker's DNS tells a replica its number."""
    address = socket.gethostbyname(socket.gethostname())
    lookup = ["getent", "--service=dns", "hosts", address]
    answer = subprocess.run(lookup, capture_output=True, text=True).stdout
    number = re.search(r"node[-_](\d+)\.", answer)
    return f"node-{number[1]}" if number else None


def claim(node_keys: Path, names: list[str], preferred: str | None) -> str:
    """A name that no other container holds. Replicas' numbers can have gaps, and names have none.

    The lock passes to the node's process, and ends with it.
    """
    for name in sorted(names, key=lambda name: name != preferred):
        lock = os.open(node_keys / name, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            os.set_inheritable(lock, True)
            return name
    raise CoopsenseError(f"all {len(names)} names are in use; add nodes with NODES, not --scale")


def _emulated() -> dict[str, Any]:
    settings = Path(os.environ["COOPSENSE_CONFIG"]).read_text("utf-8-sig")
    table: dict[str, Any] = tomllib.loads(settings).get("emulate", {})
    return table


def position_flag(emulated: dict[str, Any], count: int, index: int) -> str:
    """Tells a node where the emulator puts its radio."""
    if "around" not in emulated:
        return ""
    radius_m = float(emulated.get("radius", RADIUS_M))
    lat, lon = scatter(parse_position(emulated["around"]), count, radius_m)[index]
    return f"--position={lat:f},{lon:f}"


def mark_flag(emulated: dict[str, Any]) -> str:
    """Shows on the page's map where a transmitter that stands still really is."""
    if not isinstance(position := emulated.get("position"), str):
        return ""
    return f"--mark=truth={show_position(parse_position(position))}"


def _node(name: str) -> str:
    NAME_FILE.write_text(name)
    return f"node --id {name} --keys {NODE_KEYS / name} --fusion tcp://fusion:5555"


def prepare(role: str) -> str:
    """Do what comes before a role's command, and return that command."""
    if role == DONGLE:
        return _node(DONGLE)
    names = node_names(os.environ["NODES"])
    # --insecure opens the page and the radios to the Compose network. Reports still need keys.
    if role == "fusion":
        make_keys(FUSION_KEYS, NODE_KEYS, [*names, DONGLE])
        return (
            f"fusion --bind tcp://0.0.0.0:5555 --keys {FUSION_KEYS} "
            "--http 0.0.0.0:8080 --insecure --history /history/history.sqlite "
            + mark_flag(_emulated())
        )
    if role == "radios":
        return (
            f"emulate --receivers {len(names)} --bind 0.0.0.0:{FIRST_RADIO_PORT} "
            "--control 127.0.0.1:1233 --insecure"
        )
    # A name keeps its radio, whose noise it has learnt, when addresses change at a restart.
    name = claim(NODE_KEYS, names, _replica_name())
    index = names.index(name)
    position = position_flag(_emulated(), len(names), index)
    return f"{_node(name)} --source rtl_tcp://radios:{FIRST_RADIO_PORT + index} {position}"


if __name__ == "__main__":
    try:
        os.execvp("coopsense", ["coopsense", *prepare(sys.argv[1]).split()])
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
