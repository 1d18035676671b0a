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


_DECODERS: "dict[bytes, msgspec.json.Decoder[Published | Event]]" = {
    b"decision": msgspec.json.Decoder(Published),
    b"event": msgspec.json.Decoder(Event),
}


class Feed(Dialer):
    socket_type = zmq.SUB

    def _prepare(self, socket: Socket) -> None:
        socket.linger = 0
        socket.rcvhwm = 0  # a full queue would drop decisions, and miss heartbeats
        socket.maxmsgsize = MAX_LINE_CHARACTERS // 2
        for topic in _DECODERS:
            socket.subscribe(topic)

    def news(self, timeout_s: float) -> list[Published | Event]:
        self.socket.poll(math.ceil(timeout_s * 1000))
        try:
            return [_DECODERS[each[0]].decode(each[-1]) for each in self.receive_frames()]
        except (KeyError, msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise CoopsenseError(
                f"{self.settings.address} sent something that is not a decision ({error}); "
                "give the address of 'coopsense fusion --publish'"
            ) from error
