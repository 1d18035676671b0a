"""The decisions and events of a running fusion center, from its `--publish` socket."""

import math
from typing import Annotated

import msgspec
import zmq
from msgspec import Meta, Struct

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import Key, Verdict
from coopsense.common.wire.dialer import Dialer
from coopsense.common.wire.sockets import Socket
from coopsense.lab.trials.journal import MAX_LINE_CHARACTERS, Heard, NodeReport, Probability


class Published(Struct):
    """The fields of a published decision that a trial uses."""

    epoch: Annotated[int, Meta(ge=0, le=1 << 53)]
    channel: str | None
    decision: Verdict
    statistic: float | None
    p_value: Annotated[float, Meta(ge=0, le=1)] | None
    nodes: int
    pfa: Probability
    epoch_s: Annotated[float, Meta(ge=1e-6, le=1e6)] | None
    reports: dict[str, NodeReport]
    missing: list[str] = []
    reason: str | None = None
    band: str | None = None

    @property
    def key(self) -> Key:
        return Key(self.channel, self.band)

    def heard_at(self, time_s: float) -> Heard:
        return Heard(
            epoch=self.epoch,
            heard=round(time_s, 4),
            decision=self.decision,
            statistic=self.statistic,
            p_value=self.p_value,
            reports=self.reports,
            missing=self.missing,
            reason=self.reason,
        )


class _Either(Struct):
    first_epoch: int | None = None  # only an event has it


def _decode(message: bytes) -> Published | Event:
    if msgspec.json.decode(message, type=_Either).first_epoch is None:
        return msgspec.json.decode(message, type=Published)
    return msgspec.json.decode(message, type=Event)


class Feed(Dialer):
    socket_type = zmq.SUB

    def _prepare(self, socket: Socket) -> None:
        socket.linger = 0
        socket.rcvhwm = 0  # a full queue would drop decisions, and miss heartbeats
        socket.maxmsgsize = MAX_LINE_CHARACTERS // 2
        socket.subscribe(b"decision")
        socket.subscribe(b"event")

    def news(self, timeout_s: float) -> list[Published | Event]:
        self.socket.poll(math.ceil(timeout_s * 1000))
        try:
            return [_decode(message) for message in self.receive()]
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise CoopsenseError(
                f"{self.settings.address} sent something that is not a decision ({error}); "
                "give the address of 'coopsense fusion --publish'"
            ) from error
