"""Events and states to an MQTT broker, from a thread of its own. See docs/integrations.md.

While an event is ongoing, the broker retains a copy of it. A center that starts after a kill finds
those copies, and closes their events.
"""

import os
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import msgspec

from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.common.wire.messages import DECODE_ERRORS
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.outputs import home_assistant
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.broker import Broker
from coopsense.fusion.outputs.mqtt_link import Link, Terms
from coopsense.fusion.outputs.states import (
    WHOLE_BAND,
    ChannelStates,
    EmitterStates,
    by_label,
    overall,
)
from coopsense.fusion.outputs.transmissions import Announcer
from coopsense.fusion.status import Snapshot

MOST_QUEUED_EVENTS = 10_000
MOST_QUEUED_PEAKS = 500_000  # an event holds one for each node
RETRY_S = 1.0
REPEAT_S = 10.0  # of the states, to a broker that retains none
_BACKLOG = 100
_IN_FLIGHT = 20
_TURN_S = 0.05
_CLOSING_S = 2.0


class _Message(NamedTuple):
    topic: str  # `event` or `transmission`
    record: object
    copy: str | None  # the topic that retains it while it is ongoing
    ongoing: bool


class Mqtt(Output):
    """The deciding thread only leaves things here. Events queue; of a state, the newest counts."""

    def __init__(
        self,
        broker: Broker,
        say: Callable[[str], None],
        catalog: Catalog | None = None,
        discovery: bool = False,
    ) -> None:
        self._catalog, self._discovery = catalog or Catalog(), discovery
        self._emitters = EmitterStates()
        self.trouble: str | None = None
        self._broker = broker
        self._say = say
        self._ledger = Ledger(say)
        self._states = ChannelStates()
        self._announcer = Announcer()
        self._snapshot: Snapshot | None = None
        self._own_copies = broker.topic("ongoing", f"{os.urandom(4).hex()}-")
        self._copy_topics = (f"{self._own_copies}{number}" for number in count())
        self._open: dict[object, str] = {}  # the topic of each ongoing event's copy
        self._copies: dict[str, bytes] = {}  # those that the broker should have
        self._queues: dict[str, deque[_Message]] = {"event": deque(), "transmission": deque()}
        self._dropped = 0
        self._link: Link | None = None
        self._retained: dict[str, str] = {}  # what the broker was last told
        self._stale: dict[str, str] = {}  # what it has yet to be told
        self._compared: tuple[object, ...] = ()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._states.update(outcomes, events)
        self._emitters.update(events, time.monotonic())
        for event in events:
            identity: object = event.key, event.emission
            self._queue("event", event, identity, event.state, len(event.peak_snr_db))
        for whole in self._announcer.add(events):
            state, nodes = whole["state"], len(whole["peak_snr_db"])
            identity = "transmission", whole["emission"] or whole["channel"]
            self._queue("transmission", whole, identity, state, nodes)

    def _queue(self, topic: str, record: object, identity: object, state: str, nodes: int) -> None:
        queue, ongoing, copy = self._queues[topic], state == "ongoing", self._open.get(identity)
        if copy and ongoing:
            if len(queue) >= _BACKLOG:
                return  # a location that is soon outdated must not crowd out a start or an end
        elif copy:
            del self._open[identity]  # there is always room for the end of what was announced
        elif len(queue) >= min(MOST_QUEUED_EVENTS, MOST_QUEUED_PEAKS // (nodes or 1)):
            self._dropped += topic == "event"
            return
        elif ongoing:
            copy = self._open[identity] = next(self._copy_topics)
        queue.append(_Message(topic, record, copy, ongoing))

    def observed(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSING_S)
        waiting = list(self._link.unacknowledged.values()) if self._link else []
        in_flight = sum(each is not None and each.topic == "event" for each in waiting)
        if unsent := self._dropped + len(self._queues["event"]) + in_flight:
            self._say(f"{plural(unsent, 'event')} did not reach {self._broker}")

    def _run(self) -> None:
        while True:
            last_try = self._closing.is_set()
            try:
                cause = self._converse()
            except ssl.SSLCertVerificationError as error:
                cause = f"{error.verify_message}; name its authority's file in SSL_CERT_FILE"
            except OSError as error:
                cause = f"{error.strerror or error}; check that it runs, and its address"
            if cause is None or last_try:
                return
            trouble = f"cannot send to {self._broker}: {cause}"
            if trouble != self.trouble:
                self._ledger.notice(f"{trouble}. Detection goes on", time.time())
            self.trouble = trouble
            self._closing.wait(RETRY_S)

    def _converse(self) -> str | None:
        """Returns why the connection ended, or None if all was sent and we are closing."""
        kinds = "channel", "band", "node", "emitter", "ongoing"
        own_topics = [f"{self._broker.topic(kind)}/+" for kind in kinds]
        if self._discovery:
            own_topics.append(home_assistant.own_topics(self._broker))
        terms: Terms | None = Terms()
        while terms:
            link = self._link = Link(self._broker, terms, own_topics)
            finished = False
            try:
                finished = self._serve(link)
            finally:
                link.close(goodbye=finished)
                while link.unacknowledged:
                    if message := link.unacknowledged.popitem()[1]:
                        self._queues[message.topic].appendleft(message)
            if finished:
                return None
            terms = link.next_terms()
        if link.refusal or link.worked:
            return link.refusal or "the connection was lost; check that it runs"
        return "it hangs up; see its log, and check that this port is for MQTT with or without TLS"

    def _serve(self, link: Link) -> bool:
        announced, told_at = False, time.monotonic()
        # The broker may have restarted, and lost what it retained.
        self._forget(list(self._retained))
        unsent_copies = dict(self._copies)
        while link.turn(_TURN_S):
            if not link.ready:
                continue
            if link.worked and not announced:
                announced = True
                self._announce(link.terms)
            while unsent_copies and link.terms.retain:
                link.publish(*unsent_copies.popitem(), True, None)
            while link.left_over:
                self._clear_up(*link.left_over.popitem())
            if not link.terms.retain and time.monotonic() - told_at > REPEAT_S:
                self._forget(list(self._retained))
                told_at = time.monotonic()
            closing = self._closing.is_set()
            self._compare(closing)
            self._send_some(link)
            if closing and not link.unacknowledged:
                return True
        return False

    def _announce(self, terms: Terms) -> None:
        notes = [f"sending events to {self._broker}"]
        if not terms.retain:
            notes.append(f"it retains nothing, so states are repeated every {REPEAT_S:g} s")
        if not terms.qos:
            notes.append("it allows only QoS 0, so a lost connection may lose events")
        if self._dropped:
            notes.append(f"{plural(self._dropped, 'event')} had to be dropped")
        self._ledger.notice("; ".join(notes), time.time())
        self.trouble, self._dropped = None, 0

    def _clear_up(self, topic: str, payload: bytes) -> None:
        """Deal with what the broker retains from an earlier connection or an earlier start."""
        # A node that has not come back yet stays in Home Assistant.
        if topic in self._copies or home_assistant.is_of_a_node(self._broker, topic):
            return
        if topic.startswith(self._broker.topic("ongoing", "")) and self._own_copies not in topic:
            with suppress(*DECODE_ERRORS):
                record = msgspec.json.decode(payload, type=dict) | {"state": "cut"}
                kind = "transmission" if "channels" in record else "event"
                # A connection that broke may have left it in the queue.
                if (message := _Message(kind, record, topic, False)) not in list(
                    self._queues[kind]
                ):
                    self._queues[kind].appendleft(message)
                return
        self._forget([topic])

    def _forget(self, topics: list[str]) -> None:
        """Each of these will be sent again, or deleted."""
        self._retained |= dict.fromkeys(topics, "?")
        self._compared = ()

    def _compare(self, closing: bool) -> None:
        """Work out which retained topics are out of date."""
        states, snapshot, topic = self._states.by_key, self._snapshot, self._broker.topic
        nodes = [] if closing or not snapshot else snapshot.nodes
        labels, on = self._catalog.labels, self._emitters.on(time.monotonic())
        if self._compared == (now := (states, snapshot and snapshot.time, closing, labels, on)):
            return
        self._compared = now
        if closing:
            states = dict.fromkeys(states, "unknown")
        wanted: dict[str, str] = {topic("state"): overall(states.values())}
        wanted |= {
            topic("channel", x or WHOLE_BAND): state for x, state in by_label(states).items()
        }
        wanted |= {topic("band", key.band): state for key, state in states.items() if key.band}
        wanted |= {topic("node", node.id): node.state for node in nodes}
        for number in () if closing else labels.names:
            heard = number in on and not labels.of(number).muted
            wanted[topic("emitter", str(number))] = "present" if heard else "absent"
        if self._discovery:
            wanted |= home_assistant.discovery(self._broker, (n.id for n in nodes), labels.names)
        # `online` vouches for the states, so it comes after those of an earlier start are gone.
        wanted[topic("status")] = "offline" if closing else "online"
        gone = dict.fromkeys(self._retained.keys() - wanted.keys(), "")  # empty deletes it
        if closing or not self._catalog.ready:  # Home Assistant would lose what users set up there
            gone = {key: "" for key in gone if key.startswith(topic(""))}
        changed = {key: text for key, text in wanted.items() if self._retained.get(key) != text}
        self._stale = gone | changed

    def _send(self, link: Link, message: _Message) -> None:
        """The copy comes before the start and goes after the end, so no kill leaves it open."""
        payload, copy = msgspec.json.encode(message.record), link.terms.retain and message.copy
        if copy and message.ongoing:
            self._copies[copy] = payload
            link.publish(copy, payload, True, None)
        link.publish(self._broker.topic(message.topic), payload, False, message)
        if copy and not message.ongoing:
            self._copies.pop(copy, None)
            link.publish(copy, "", True, None)

    def _send_some(self, link: Link) -> None:
        """The queues and the states take turns, so that none holds up another."""
        while len(link.unacknowledged) < _IN_FLIGHT and (self._stale or any(self._queues.values())):
            for queue in self._queues.values():
                if queue:
                    self._send(link, queue.popleft())
            if self._stale:
                topic = next(iter(self._stale))
                text = self._retained[topic] = self._stale.pop(topic)
                link.publish(topic, text, True, None)
                if not text:
                    del self._retained[topic]
