"""Any radio, through a GNU Radio ZeroMQ PUB sink."""

from collections.abc import Callable, Generator

import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.sockets import Socket
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.radios.driver import POLL_S, Chunk, RadioError, stream_type
from coopsense.node.sources.radios.gr_tags import has_header, read_header
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.tuning import WARM_UP_S

_LARGEST_MESSAGE = 1 << 26


class GnuRadio:
    start_timeout_s = 2.5
    warm_up_s = WARM_UP_S
    queues = True
    doubt: str | None = None

    def __init__(self, address: Address, options: RadioOptions, say: Callable[[str], None]) -> None:
        name = f"zmq://{address.host_port}"
        if options.rate_hz is None:
            raise CoopsenseError(f"{name} cannot tell its sample rate; give the flowgraph's --rate")
        type_name, self.dtype = stream_type(name, options.format or "cf32")
        if options.steers_dongle:
            say(f"{name} cannot be tuned from here; set a fixed gain in the flowgraph")
        self.hardware = f"GNU Radio, {type_name}"
        settings = {"device": name} | ({"key": options.zmq_key} if options.zmq_key else {})
        self.info = SourceInfo(
            name, live=True, rate_hz=options.rate_hz, center_hz=options.center_hz, settings=settings
        )
        self._address = address
        self._key = None if options.zmq_key is None else options.zmq_key.encode(errors="replace")

    def chunks(self) -> Generator[Chunk | None, None, None]:
        unpacker = Unpacker(self.info.name, 2 * self.dtype.itemsize)
        context: zmq.Context[Socket] = zmq.Context()
        with context, context.socket(zmq.SUB) as link:
            # No heartbeats: libzmq aborts when a connecting receiver with a full queue has them.
            link.linger = 0
            link.rcvtimeo = round(POLL_S * 1000)
            link.maxmsgsize = _LARGEST_MESSAGE
            link.ipv6 = ":" in self._address.host
            link.subscribe(self._key or b"")
            try:
                link.connect(str(self._address))
            except zmq.ZMQError as error:
                raise RadioError(f"cannot use {self.info.name}; check its host", True) from error
            while True:
                try:
                    *keys, frame = link.recv_multipart()
                except zmq.Again:
                    yield None
                    continue
                # A subscription matches by prefix, and two streams must never mix.
                key = b"".join(keys)
                if self._key is None and key:
                    self._key = key
                yield unpacker.unpack(frame) if key == (self._key or b"") else None

    def explain_silence(self) -> str:
        key = f" with the key {self._key.decode(errors='replace')!r}" if self._key else ""
        return (
            f"{self.info.name} sends no samples; check that the flowgraph runs, "
            f"and has a ZMQ PUB Sink{key} bound there"
        )

    def explain_rate(self, too_fast: bool) -> str:
        throttle = ", and throttle a flowgraph that has no radio" if too_fast else " and --format"
        return f"check --rate{throttle}"


class Unpacker:
    """The messages of one run of a flowgraph. With tags, their offsets show what was dropped."""

    def __init__(self, name: str, sample_bytes: int) -> None:
        self._name = name
        self._sample_bytes = sample_bytes
        self._tagged: bool | None = None
        self._last: tuple[int, int] | None = None  # offset, and samples
        self._samples_per_item = 0.0

    def unpack(self, frame: bytes) -> Chunk:
        if self._tagged is None:
            self._tagged = has_header(frame)
        header = read_header(frame) if self._tagged else (0, 0)
        if header is None:
            raise RadioError(f"the tags of {self._name} cannot be read; turn Pass Tags off")
        offset, start = header
        samples, rest = divmod(len(frame) - start, self._sample_bytes)
        if rest:
            raise RadioError(
                f"{self._name} sends parts of samples; give the sink the type complex, or --format"
            )
        lost = self._count_lost(offset, samples) if self._tagged and samples else 0
        return Chunk(frame[start:], lost)

    def _count_lost(self, offset: int, samples: int) -> int:
        last, self._last = self._last, (offset, samples)
        if last is None:
            return 0
        if (items := offset - last[0]) <= 0:
            raise RadioError(f"the flowgraph at {self._name} started again")
        # An item may be a vector of samples. A drop can only make it look smaller.
        self._samples_per_item = max(self._samples_per_item, last[1] / items)
        return round(items * self._samples_per_item) - last[1]
