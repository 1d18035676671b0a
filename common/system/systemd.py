"""Telling systemd that a service is up and still working. Elsewhere it does nothing."""

import math
import os
import socket
import time
from contextlib import suppress


class Watchdog:
    def __init__(self) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._path = "\0" + path[1:] if path.startswith("@") else path
        self._sent_at = -math.inf

    def alive(self) -> None:
        """Call from the main loop; at most one datagram a second goes out."""
        if not self._path or (now := time.monotonic()) - self._sent_at < 1:
            return
        self._sent_at = now
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, self._path)
