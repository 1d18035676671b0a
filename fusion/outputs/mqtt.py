"""Events and states to an MQTT broker, from a thread of its own. See docs/integrations.md."""

import socket
import ssl
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.broker import Broker
from coopsense.fusion.outputs.states import WHOLE_BAND, ChannelStates, overall
from coopsense.fusion.status import Snapshot

MOST_QUEUED_EVENTS = 10_000
MOST_QUEUED_PEAKS = 500_000  # an event holds one for each node
RETRY_S = 1.0
_KEEPALIVE_S = 15
_IN_FLIGHT = 20
_TURN_S = 0.05
_CLOSING_S = 2.0


class Mqtt(Output):
    """The deciding thread only leaves things here. Events queue; of a state, the newest counts."""

    def __init__(self, broker: Broker, say: Callable[[str], None]) -> None:
        self.trouble: str | None = None
        self._broker = broker
        self._say = say
        self._ledger = Ledger(say)
        self._states = ChannelStates()
        self._snapshot: Snapshot | None = None
        self._events: deque[Event] = deque()
        self._dropped = self._in_flight = 0
        self._events_in_flight: set[int] = set()
        self._retained: dict[tuple[str, ...], str] = {}  # what the broker was last told
        self._stale: dict[tuple[str, ...], str] = {}  # what it has yet to be told
        self._compared: tuple[object, ...] = ()
        self._refusal: str | None = None
        self._closing = threading.Event()
        self._client = self._make_client()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._states.update(outcomes, events)
        for event in events:
            room = min(MOST_QUEUED_EVENTS, MOST_QUEUED_PEAKS // (len(event.peak_snr_db) or 1))
            if len(self._events) < room:
                self._events.append(event)
            else:
                self._dropped += 1

    def observed(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSING_S)
        if unsent := self._dropped + len(self._events) + len(self._events_in_flight):
            self._say(f"{plural(unsent, 'event')} did not reach {self._broker}")

    def _make_client(self) -> Client:
        broker = self._broker
        # With the same name after a restart, the broker retires the old connection and its will.
        name = zlib.crc32(f"{socket.gethostname()} {broker.prefix}".encode())
        client = Client(CallbackAPIVersion.VERSION2, f"coopsense{name:08x}")
        client.will_set(broker.topic("status"), "offline", qos=1, retain=True)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(ssl.create_default_context())
        client.on_connect = self._answered
        client.on_publish = self._acknowledged
        return client

    def _answered(self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if code.is_failure:
            self._refusal = f"it answers '{code}'; check the user and password in --mqtt"
            return
        dropped = f"; {plural(self._dropped, 'event')} had to be dropped" if self._dropped else ""
        self._ledger.notice(f"sending events to {self._broker}{dropped}", time.time())
        self.trouble, self._dropped = None, 0
        # The broker may have restarted, and lost what it retained.
        self._retained, self._compared = dict.fromkeys(self._retained, "?"), ()

    def _acknowledged(self, _client: Client, _data: Any, message_id: int, *_: Any) -> None:
        self._in_flight -= 1
        self._events_in_flight.discard(message_id)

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
        """One connection. Returns why it ended, or None if all was sent and we are closing."""
        client, address = self._client, self._broker.address
        self._refusal = None
        client.connect(address.host, address.port, _KEEPALIVE_S)
        while client.loop(_TURN_S) == MQTTErrorCode.MQTT_ERR_SUCCESS:
            if client.is_connected():
                closing = self._closing.is_set()
                self._compare(closing)
                self._send_some()
                if closing and not self._in_flight:
                    client.disconnect()
                    return None
        return self._refusal or "the connection was lost; check that it runs"

    def _compare(self, closing: bool) -> None:
        """Work out which retained topics are out of date."""
        states, snapshot = self._states.by_label, self._snapshot
        nodes = [] if closing or not snapshot else snapshot.nodes
        if self._compared == (now := (states, snapshot and snapshot.time, closing)):
            return
        self._compared = now
        if closing:
            states = dict.fromkeys(states, "unknown")
        wanted: dict[tuple[str, ...], str] = {("state",): overall(states.values())}
        wanted["status",] = "offline" if closing else "online"
        wanted |= {("channel", label or WHOLE_BAND): state for label, state in states.items()}
        wanted |= {("node", node.id): node.state for node in nodes}
        gone = dict.fromkeys(self._retained.keys() - wanted.keys(), "")  # empty deletes it
        changed = {key: text for key, text in wanted.items() if self._retained.get(key) != text}
        self._stale = changed | gone

    def _send_some(self) -> None:
        """paho sends again, after a reconnection, what has not been acknowledged."""
        while self._in_flight < _IN_FLIGHT and (self._events or self._stale):
            self._in_flight += 1
            if self._events:
                payload = msgspec.json.encode(self._events.popleft())
                sent = self._client.publish(self._broker.topic("event"), payload, qos=1)
                self._events_in_flight.add(sent.mid)
                continue
            key = next(iter(self._stale))
            text = self._retained[key] = self._stale.pop(key)
            self._client.publish(self._broker.topic(*key), text, qos=1, retain=True)
            if not text:
                del self._retained[key]
