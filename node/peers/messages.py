"""What peers send each other. See docs/wire-format.md."""

from typing import Annotated, Self

import msgspec
from msgspec import Meta, Struct

from coopsense.common.channels import MAX_CHANNELS
from coopsense.common.wire.consensus import Share
from coopsense.common.wire.messages import (
    VERSION,
    Count,
    FlagChannels,
    Flags,
    FromNode,
    Leave,
    NodeId,
    Plan,
    Recording,
    Refusal,
    Refused,
    UnixTime,
    decode_checked,
)

MAX_PEERS = 128
MAX_PEER_MESSAGE_BYTES = 1 << 20

_Names = Annotated[tuple[NodeId, ...], Meta(max_length=MAX_PEERS)]
_Sum = Annotated[float, Meta(ge=0, le=1e305)]
_Bits = Annotated[bytes, Meta(max_length=MAX_PEERS // 8)]


class LinkState(Struct, frozen=True):
    """What one node says of itself. Of two from one node, the higher `serial` holds."""

    id: NodeId
    boot: Count
    serial: Count
    neighbours: _Names
    recording: Recording | None = None
    # The first member of a replay fixes the tree for all of it.
    tree: Annotated[tuple[tuple[NodeId, NodeId], ...], Meta(max_length=MAX_PEERS)] | None = None


class Beacon(FromNode, tag="beacon"):
    """A sign of life, with the state of every node that the sender can reach."""

    sent: UnixTime | None  # None in a replay
    plan: Plan | None  # None until a replay starts
    states: Annotated[tuple[LinkState, ...], Meta(max_length=MAX_PEERS)]
    done: bool = False  # it has every sum of the replay


class Partial(FromNode, tag="partial"):
    """A `Share` on the wire."""

    epoch: Count
    view: Annotated[bytes, Meta(max_length=16)]
    sums: Annotated[tuple[_Sum, ...], Meta(max_length=MAX_CHANNELS)]
    terms: Annotated[tuple[_Bits, ...], Meta(max_length=MAX_CHANNELS)]
    flags: Flags = ()
    ended: bool = False
    flag_channels: FlagChannels | None = None

    @classmethod
    def of(cls, own: LinkState, epoch: int, view: bytes, share: Share) -> Self:
        terms = tuple(bits.to_bytes((bits.bit_length() + 7) // 8) for bits in share.terms)
        flags = tuple(sorted(share.flags)[:16])
        limited = {f: tuple(share.flag_channels[f]) for f in flags if f in share.flag_channels}
        parts = (share.sums, terms, flags, share.ended, limited)
        return cls(VERSION, own.id, own.boot, epoch, view, *parts)

    def share(self) -> Share:
        terms = tuple(map(int.from_bytes, self.terms))
        return Share(self.sums, terms, frozenset(self.flags), self.ended, self.flag_channels or {})


FromPeer = Beacon | Partial | Leave
_decoder = msgspec.msgpack.Decoder(FromPeer | Refusal)


def decode_from_peer(data: bytes) -> FromPeer | Refusal:
    """A checked message, or `Refused`."""
    message: FromPeer | Refusal = decode_checked(_decoder, data, MAX_PEER_MESSAGE_BYTES)
    if isinstance(message, Partial) and len(message.sums) != len(message.terms):
        raise Refused("malformed", "the sum does not hold one value per channel", message.id)
    return message
