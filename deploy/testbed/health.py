"""A container's health check: `python health.py fusion|radios|node`.

It runs every few seconds in every container, so it loads nothing but the standard library.
"""

import json
import socket
import sys
from http.client import HTTPConnection, HTTPException
from pathlib import Path

NAME_FILE = Path("/tmp/node-name")  # from start.py
TIMEOUT_S = 3


def _get(host: str, path: str) -> tuple[int, str]:
    connection = HTTPConnection(host, 8080, timeout=TIMEOUT_S)
    connection.request("GET", path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def fusion_problem() -> str | None:
    status, text = _get("127.0.0.1", "/healthz")
    return None if status == 200 else text


def radios_problem() -> str | None:
    with socket.create_connection(("127.0.0.1", 1233), TIMEOUT_S) as control:
        control.sendall(b'{"command": "status"}\n')
        error: str | None = json.loads(control.makefile().readline()).get("error")
    return error


def node_problem() -> str | None:
    """A node is well when its reports arrive, which only the fusion center can tell."""
    name = NAME_FILE.read_text()
    for node in json.loads(_get("fusion", "/status")[1])["nodes"]:
        if node["id"] == name:
            return None if node["state"] == "reporting" else f"{name}: {node['reason']}"
    return f"the fusion center has not heard from {name}"


if __name__ == "__main__":
    checks = {"fusion": fusion_problem, "radios": radios_problem, "node": node_problem}
    try:
        sys.exit(checks[sys.argv[1]]())
    except (OSError, ValueError, HTTPException) as error:
        sys.exit(f"no answer: {error}")
