"""The wire format: one msgpack map per ZeroMQ message. See docs/wire-format.md.

Unknown fields are ignored, so a later release may add some without raising the version.
"""

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.epochs import same_epoch_length
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.common.units import format_seconds
from coopsense.common.wire.evidence import (
    MAX_BOXES,
    MAX_DETECTIONS,
    MAX_SCORE_ROWS,
    Box,
    CellScores,
    Decibels,
    Detection,
    Hertz,
    Rise,
    Spectrum,
)

VERSION = 1
MAX_MESSAGE_BYTES = 64 * 1024
MAX_ID_LENGTH = 64
MAX_REASON_LENGTH = 500
MAX_STATISTIC = 1e300  # so that no sum overflows
STATUS_INTERVAL_S = 0.5  # the shortest; see `longest_pause_s`
REMINDER_S = 10.0  # a wish for notices, or a problem, is repeated this often
BACK_OFF_S = 10.0  # a node that is refused as `overloaded` sends nothing for once to twice this

# NaN fails every bound.
NodeId = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Statistic = Annotated[float, Meta(ge=0, le=MAX_STATISTIC)]
UnixTime = Annotated[float, Meta(ge=-1e10, le=1e11)]
Reason = Annotated[str, Meta(max_length=MAX_REASON_LENGTH)]
Flag = Annotated[str, Meta(max_length=32)]
Flags = Annotated[tuple[Flag, ...], Meta(max_length=16)]
FlagChannels = Annotated[dict[Flag, tuple[Count, ...]], Meta(max_length=16)]
Position = tuple[Annotated[float, Meta(ge=-90, le=90)], Annotated[float, Meta(ge=-180, le=180)]]
MAX_LINES = 64
MAX_HEARERS = 64
MIN_SCAN_EPOCH_S = 1.0


class Plan(Struct, frozen=True, gc=False, omit_defaults=True):
    """What a node watches, and how it cuts time into epochs."""

    live: bool
    epoch_s: Annotated[float, Meta(ge=1e-12, le=1e12)] | None
    channels: Annotated[tuple[Channel, ...], Meta(max_length=MAX_CHANNELS)] = ()
    names: Annotated[tuple[NodeId | None, ...], Meta(max_length=MAX_CHANNELS)] = ()  # by channel
    band: Channel | None = None  # all that the node receives, where its tuning is known

    def difference(self, other: "Plan") -> str | None:
        """Why reports of the two plans cannot be added entry by entry, with the cure, or None."""
        if self.live != other.live:
            ours, theirs = ("live", "recorded") if self.live else ("recorded", "live")
            return f"its data is {ours} and the others' is {theirs}; fuse them separately"
        if not same_epoch_length(self.epoch_s, other.epoch_s):
            return (
                f"its epoch is {self._epoch_text()} and the others' is {other._epoch_text()}; "
                "give all the same --epoch, one that is a whole number of windows at each rate"
            )
        if self.channels != other.channels:
            return (
                f"it senses {self._channels_text()} and the others {other._channels_text()}; "
                "give all the same --channel flags, or the same --channels, --center and --rate"
            )
        return None

    def conflict(self, other: "Plan") -> str | None:
        """Why the two cannot be in one network, with the cure, or None if they can."""
        if self.live == other.live and (
            same_epoch_length(self.epoch_s, other.epoch_s) or not self._shares_with(other)
        ):
            return None
        return self.difference(other)

    def may_hear(self, band: Channel | None) -> bool:
        """Whether its band overlaps another, or that is not known."""
        own = self.band
        return not (own and band) or (own.low_hz < band.high_hz and band.low_hz < own.high_hz)

    def _shares_with(self, other: "Plan") -> bool:
        if self.channels or other.channels:
            return not {c.label for c in self.channels}.isdisjoint(c.label for c in other.channels)
        return self.may_hear(other.band) and not (self._scans(other) or other._scans(self))

    def _scans(self, other: "Plan") -> bool:
        """A scan is slow because it is wide, and so cannot keep up with the bands within it."""
        slow = (self.epoch_s or 0) >= max(MIN_SCAN_EPOCH_S, other.epoch_s or math.inf)
        least_hz = 2 * other.band.width_hz if other.band else 0
        return slow and self.band is not None and self.band.width_hz >= least_hz

    def describe(self) -> str:
        """For people, and so with rounded frequencies."""
        texts = [channel.describe() for channel in self.channels[:3]]
        for index, name in enumerate(self.names[: len(texts)]):
            texts[index] = f"{printable(name)} at {texts[index]}" if name else texts[index]
        if len(self.channels) > 3:
            texts = [f"{len(self.channels)} channels from {texts[0]}"]
        band = f"the whole band at {self.band.describe()}" if self.band else "the whole band"
        return f"{', '.join(texts) or band}, epochs of {self._epoch_text()}"

    def _epoch_text(self) -> str:
        return "unknown length" if self.epoch_s is None else format_seconds(self.epoch_s)

    def _channels_text(self) -> str:
        if len(self.channels) > 3:
            return f"{len(self.channels)} channels from {self.channels[0].label}"
        return ", ".join(channel.label for channel in self.channels) or "the whole band"


def longest_pause_s(plan: Plan) -> float:
    """A live node that has sent nothing for this long sends a status, to show that it is alive.

    Epochs of up to a second need none. Earlier releases call a node silent after 2 s.
    """
    return min(max(STATUS_INTERVAL_S, (plan.epoch_s or 0) + 0.4), 1.4)


class Recording(Struct, frozen=True):
    """What the nodes of a replay learn of each other's data, to cut it into the same epochs."""

    rate_hz: Annotated[float, Meta(ge=1e-12, le=1e12)] | None  # samples or rows a second
    length: Count | None
    start_time: UnixTime | None
    local_start: UnixTime | None = None  # by a clock whose time zone is not known
    real: bool = False  # its samples were stored as real ones


class Message(Struct, tag_field="type", gc=False):
    v: int


class FromNode(Message):
    id: NodeId
    boot: Count  # random, and new each time the node starts


class Report(FromNode, tag="report", omit_defaults=True):
    """One epoch. The three arrays have one entry per channel, None where it is not known."""

    seq: Count  # counts reports from 0, so that losses show
    epoch: Count
    sent: UnixTime | None  # by the node's clock; None in a replay
    plan: Plan
    statistic: tuple[Statistic | None, ...]
    snr_db: tuple[Decibels | None, ...]
    noise_db: tuple[Decibels | None, ...]
    clipping: Annotated[float, Meta(ge=0, le=1)] | None = None
    flags: Flags = ()
    gaps: Count = 0  # epochs that the source has skipped since the node started
    # The flags that hold for only some channels, with the numbers of those.
    flag_channels: FlagChannels | None = None
    boxes: Annotated[tuple[Box, ...], Meta(max_length=MAX_BOXES)] | None = None  # None: no search
    lines_hz: Annotated[tuple[Hertz, ...], Meta(max_length=MAX_LINES)] | None = None  # now and then
    spectrum: Spectrum | None = None  # now and then
    position: Position | None = None  # latitude and longitude
    # None from a node that does not search, or that tells only of boxes.
    detections: Annotated[tuple[Detection, ...], Meta(max_length=2 * MAX_DETECTIONS)] | None = None
    scores: Annotated[tuple[CellScores, ...], Meta(max_length=MAX_SCORE_ROWS)] = ()
    rise: Rise | None = None
    ppm: Annotated[int, Meta(ge=-(10**6), le=10**6)] | None = None  # its `--ppm`, if that is known

    def flags_at(self, index: int) -> tuple[str, ...]:
        """The flags that hold for one of its channels."""
        if not (limited := self.flag_channels):
            return self.flags
        return tuple(flag for flag in self.flags if index in limited.get(flag, (index,)))

    def snr_within(self, index: int, low_hz: float | None, high_hz: float | None) -> float | None:
        """The SNR in dB of what it hears between these frequencies of one of its channels."""
        if self.boxes is None or self.plan.channels:
            return self.snr_db[index]
        return max((b.snr_db for b in self.boxes if b.overlaps(low_hz, high_hz)), default=None)


class Status(FromNode, tag="status"):
    """A live node is alive but has no report just now, or renews its wish for notices."""

    sent: UnixTime
    plan: Plan
    outage: Reason | None = None
    notices: bool = False
    problem: Reason | None = None  # what is wrong although it senses, such as a full disk


class Offer(FromNode, tag="offer"):
    """A node has a recording to replay, or is still working on it."""

    recording: Recording


class Leave(FromNode, tag="leave"):
    """A node has stopped, after making `reports` reports."""

    reports: Count
    error: Reason | None = None


class Ping(Message, tag="ping"):
    """Asks for a `Welcome` without joining."""


class Welcome(Message, tag="welcome"):
    time: UnixTime


class Refusal(Message, tag="refusal"):
    code: str
    reason: str


class Notice(Message, tag="notice"):
    """A transmission on a node's channel, when it is announced and again when it is over."""

    emission: int | None
    channel: str | None
    state: Literal["ongoing", "ended", "cut"]
    start: UnixTime
    end: UnixTime  # so far
    center_hz: Hertz | None = None
    bandwidth_hz: Hertz | None = None
    heard_by: tuple[NodeId, ...] = ()  # the first MAX_HEARERS


class Start(Message, tag="start"):
    """All nodes of a replay are there."""

    recordings: tuple[Recording, ...]


class Credit(Message, tag="credit"):
    """A replaying node may send reports while their `seq` is below this."""

    below_seq: Count


class Done(Message, tag="done"):
    """The replay is over, with an error or because the fusion center has all that it wants."""

    error: str | None = None


ToFusion = Report | Status | Offer | Leave | Ping
ToNode = Welcome | Refusal | Notice | Start | Credit | Done


class Refused(CoopsenseError):
    """A message is not used. `code` names its counter, and `node` its sender if that is known."""

    def __init__(self, code: str, reason: str, node: str | None = None) -> None:
        super().__init__(reason)
        self.code = code
        self.node = node


class _Header(Struct):
    v: int
    id: NodeId | None = None


def plain_number(value: Any) -> Any:
    """An encoder's hook for numpy's scalars, which pass for floats everywhere else."""
    return value.item()


encode = msgspec.msgpack.Encoder(enc_hook=plain_number).encode
_to_fusion = msgspec.msgpack.Decoder(ToFusion)
_to_node = msgspec.msgpack.Decoder(ToNode)
# What a decoder raises on bad bytes, on text that is not UTF-8, and on endless nesting.
DECODE_ERRORS = (msgspec.DecodeError, ValueError, RecursionError)


def decode_to_fusion(data: bytes) -> ToFusion:
    """A checked message from a node, or `Refused`."""
    message: ToFusion = decode_checked(_to_fusion, data, MAX_MESSAGE_BYTES)
    if type(message) is Report:
        check_report(message)
    return message


def decode_checked(decoder: "msgspec.msgpack.Decoder[Any]", data: bytes, limit: int) -> Any:
    """One of the decoder's messages, of our version and at most `limit` bytes, or `Refused`."""
    if len(data) > limit:
        raise Refused("oversized", f"{len(data):,} bytes is over the limit of {limit:,}")
    try:
        message = decoder.decode(data)
    except DECODE_ERRORS as error:
        raise diagnose(data, str(error)) from None
    if message.v != VERSION:
        raise diagnose(data, "")
    return message


def check_sender(message: FromNode, key_name: str | None) -> None:
    """Refuse a message that is sent under another name than its key's."""
    if key_name is not None and key_name != message.id:
        reason = f"it calls itself {message.id!r}; give it --id {key_name}"
        raise Refused("wrong_key", reason, key_name)


def check_report(report: Report) -> None:
    """Refuse a report whose arrays do not fit its channels."""
    channels = len(report.plan.channels) or 1
    if not channels == len(report.statistic) == len(report.snr_db) == len(report.noise_db):
        raise Refused("malformed", "the report does not hold one value per channel", report.id)


def decode_to_node(data: bytes) -> ToNode | None:
    """A message from the fusion center, or None for one that this release does not know."""
    try:
        message: ToNode = _to_node.decode(data)
    except DECODE_ERRORS:
        return None
    return message


def diagnose(data: bytes, problem: str) -> Refused:
    """Why a message could not be read, given the decoder's words."""
    try:
        header = msgspec.msgpack.decode(data, type=_Header)
    except DECODE_ERRORS:
        return Refused("malformed", "not a coopsense message; check what else sends to this port")
    if header.v != VERSION:
        reason = f"wire version {header.v}, where {VERSION} is known; upgrade the older side"
        return Refused("version", reason, header.id)
    if problem.endswith("`$.type`"):
        reason = "it sends a kind of message that is not used here; check --fusion and --peer"
        return Refused("malformed", reason, header.id)
    if "$.statistic[" in problem:
        reason = "a statistic is NaN, negative, infinite or not a number; check that node"
        return Refused("bad_statistic", reason, header.id)
    return Refused("malformed", f"{problem[:200]}; check that node's software", header.id)


def check_node_id(name: str) -> str:
    """Return a usable node name, or refuse it."""
    if not (1 <= len(name) <= MAX_ID_LENGTH and name.isprintable()):
        raise CoopsenseError(
            f"{name[:80]!r} cannot name a node; give 1 to {MAX_ID_LENGTH} printable characters"
        )
    return name
