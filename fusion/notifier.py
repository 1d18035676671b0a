"""Telling the nodes that ask for it of the transmissions on their channels."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome
from coopsense.common.wire.messages import MAX_HEARERS, VERSION, Notice, Status
from coopsense.fusion.live import LiveCenter
from coopsense.fusion.outputs.base import Output


class Notifier(Output):
    """`send` takes a route and a message."""

    def __init__(self, center: LiveCenter, send: Callable[[bytes, Notice], None]) -> None:
        self._center = center
        self._send = send
        self._askers: dict[str, tuple[int, bytes]] = {}  # by node: its boot, and the way to it
        self._ongoing: dict[tuple[int | None, Key], Event] = {}

    def note(self, route: bytes, status: Status) -> None:
        """Take the wish in a status that was accepted. A newcomer is told what is going on."""
        if not status.notices:
            self._askers.pop(status.id, None)
        elif self._askers.get(status.id) != (status.boot, route):
            self._askers[status.id] = status.boot, route
            self._tell([status.id], self._ongoing.values())

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        for event in events:
            if event.state == "ongoing":
                self._ongoing[event.emission, event.key] = event
            else:
                self._ongoing.pop((event.emission, event.key), None)
        if events and self._askers:
            self._tell(list(self._askers), events)

    def _tell(self, names: list[str], events: Iterable[Event]) -> None:
        notices = [(event.key, _notice(event)) for event in events]
        for name in names:
            boot, route = self._askers[name]
            node = self._center.roster.nodes.get(name)
            if node is None or node.left or node.boot != boot:
                del self._askers[name]
                continue
            watched = self._center.lineup.keys_of(name)
            for key, notice in notices:
                if key in watched:
                    self._send(route, notice)


def _notice(event: Event) -> Notice:
    assert event.start and event.end  # as for every live event
    return Notice(
        v=VERSION,
        emission=event.emission,
        channel=event.channel,
        state=event.state,
        start=datetime.fromisoformat(event.start).timestamp(),
        end=datetime.fromisoformat(event.end).timestamp(),
        center_hz=event.center_hz,
        bandwidth_hz=event.bandwidth_hz,
        heard_by=tuple(event.heard_by[:MAX_HEARERS]),
    )
