"""One connection to an MQTT broker, on the terms that the broker allows."""

import selectors
import socket
import ssl
import time
import zlib
from dataclasses import dataclass, replace
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from coopsense.fusion.outputs.broker import Broker

_KEEPALIVE_S = 15
LISTING_S = 5.0  # then events wait no longer for the list of what is retained
_NO_SUCH_VERSION, _NO_RETAIN, _NO_SUCH_QOS = 0x84, 0x9A, 0x9B


@dataclass(frozen=True)
class Terms:
    """Every broker speaks MQTT 3.1.1, but only in MQTT 5 can it say why it hangs up."""

    version_5: bool = False
    qos: int = 1
    retain: bool = True
    subscribe: bool = True


class Link:
    def __init__(self, broker: Broker, terms: Terms, own_topics: list[str]) -> None:
        self.terms = terms
        self.refusal: str | None = None
        self.ready = False  # the broker took us, and has listed what it retains of `own_topics`
        self.worked = False
        self.left_over: dict[str, bytes] = {}  # that list, with the payloads
        self.unacknowledged: dict[int, Any] = {}
        self._own_topics = own_topics
        self._done: list[int] = []
        self._accepted_at: float | None = None
        self._reason = 0
        # With the same name after a restart, the broker retires the old connection and its will.
        name = zlib.crc32(f"{socket.gethostname()} {broker.prefix}".encode())
        version = MQTTProtocolVersion.MQTTv5 if terms.version_5 else MQTTProtocolVersion.MQTTv311
        client = Client(CallbackAPIVersion.VERSION2, f"coopsense{name:08x}", protocol=version)
        client.will_set(broker.topic("status"), "offline", terms.qos, terms.retain)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(ssl.create_default_context())
        client.on_connect, client.on_publish = self._answered, self._acknowledged
        client.on_subscribe, client.on_unsubscribe = self._subscribed, self._listed
        client.on_message = self._heard
        client.connect(broker.address.host, broker.address.port, _KEEPALIVE_S)
        self._client = client

    def _answered(
        self, client: Client, _data: Any, _flags: Any, code: ReasonCode, told: Any
    ) -> None:
        if code.is_failure:
            self._reason = code.value
            if code.value not in (_NO_SUCH_VERSION, _NO_RETAIN, _NO_SUCH_QOS):
                self.refusal = f"it answers '{code}'; check the user and password in --mqtt"
            return
        qos = min(self.terms.qos, getattr(told, "MaximumQoS", 1))
        retain = self.terms.retain and bool(getattr(told, "RetainAvailable", True))
        self.terms, self._accepted_at = (
            replace(self.terms, qos=qos, retain=retain),
            time.monotonic(),
        )
        if self.terms.subscribe and retain:
            client.subscribe([(topic, 0) for topic in self._own_topics])
        else:
            self.ready = True

    def _subscribed(self, client: Client, *_: Any) -> None:
        # Nothing marks the end of the retained messages but the answer to a later request.
        client.unsubscribe(f"{self._own_topics[0]}/none")

    def _listed(self, *_: Any) -> None:
        self.ready = True

    def _heard(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain and message.payload:
            self.left_over[message.topic] = bytes(message.payload)

    def _acknowledged(self, _client: Client, _data: Any, message_id: int, *_: Any) -> None:
        self.worked = True
        self._done.append(message_id)

    def publish(self, topic: str, payload: str | bytes, retain: bool, receipt: object) -> None:
        """`receipt` stays in `unacknowledged` until the broker has the message."""
        sent = self._client.publish(topic, payload, self.terms.qos, retain and self.terms.retain)
        self.unacknowledged[sent.mid] = receipt

    def turn(self, wait_s: float) -> bool:
        """Exchange what is due. False once the connection is gone.

        paho's own loop uses `select`, which fails in a process with over 1,024 descriptors.
        """
        client = self._client
        connection: Any = client.socket()
        if connection is not None:
            held = isinstance(connection, ssl.SSLSocket) and connection.pending()
            writing = selectors.EVENT_WRITE if client.want_write() else 0
            with selectors.DefaultSelector() as selector:
                selector.register(connection, selectors.EVENT_READ | writing)
                selector.select(0 if held or self._done else wait_s)
        try:
            failed = client.loop_read() or client.loop_write() or client.loop_misc()
        except Exception:  # paho raises many kinds on bytes that are not MQTT
            return False
        if self._accepted_at and time.monotonic() - self._accepted_at > LISTING_S:
            self.ready = True
        # Without QoS, paho calls back before `publish` has returned the message's number.
        while self._done:
            self.unacknowledged.pop(self._done.pop(), None)
        return not failed

    def next_terms(self) -> Terms | None:
        """After the broker hung up: what else to offer it at once, if anything."""
        terms = self.terms
        if self.worked or self.refusal:
            return None
        if self._reason == _NO_RETAIN and terms.retain:
            return replace(terms, retain=False)
        if self._reason == _NO_SUCH_QOS and terms.qos:
            return replace(terms, qos=0)
        if self._accepted_at and not self.ready:  # this user may only publish
            return replace(terms, subscribe=False)
        return None if terms.version_5 else replace(terms, version_5=True)

    def close(self, goodbye: bool) -> None:
        """Without a goodbye, the broker publishes our will."""
        if goodbye:
            self._client.disconnect()
        if connection := self._client.socket():
            connection.close()
