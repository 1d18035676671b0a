"""Checked messages from the listening socket."""

import time

from coopsense.common.wire.listener import Admits, Listener
from coopsense.common.wire.messages import (
    VERSION,
    Leave,
    Offer,
    Ping,
    Refused,
    Report,
    Status,
    Welcome,
    check_sender,
    decode_to_fusion,
)

Letter = tuple[bytes, Report | Status | Offer | Leave]


class Inbox:
    """Refuses what is unreadable or sent under another's name, and answers pings."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener

    def read(self, timeout_s: float, admits: Admits | None = None) -> list[Letter]:
        """Each message with the route back to its sender."""
        received = self.listener.receive(timeout_s, admits)
        letters: list[Letter] = []
        for route, data, key_name in received:
            try:
                message = decode_to_fusion(data)
                if isinstance(message, Ping):
                    self.listener.send(route, Welcome(VERSION, time.time()))
                else:
                    check_sender(message, key_name)
                    letters.append((route, message))
            except Refused as refusal:
                self.listener.refuse(route, refusal)
        return letters
