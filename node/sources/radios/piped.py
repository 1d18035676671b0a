"""`--live`: any radio whose own program writes samples or sweeps to a pipe."""

import re
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import chain, pairwise
from statistics import mode
from typing import NamedTuple

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.files.options import SWEEP_FORMATS
from coopsense.node.sources.iq.samples import looks_like_cf32, looks_like_cu8
from coopsense.node.sources.radios.driver import Chunk, stream_type
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.pipe import Pipe
from coopsense.node.sources.radios.source import RadioSource
from coopsense.node.sources.radios.sweep_grid import round_row_s
from coopsense.node.sources.radios.sweep_lines import MAX_BINS, HopReader, SweepShape
from coopsense.node.sources.radios.sweep_source import SweepSource, sweep_info
from coopsense.node.sources.radios.tuning import WARM_UP_S
from coopsense.node.sources.sweeps.hops import read_levels
from coopsense.node.sources.sweeps.ranges import tuning_of
from coopsense.node.sources.sweeps.sweep_tools import Hop, describe_tool, guess_tool

SURVEY_S = 1.0
_HEAD_BYTES = 1 << 14
_MOST_BYTES_WITHOUT_ROW = 1 << 23
_SLACK_S = 3.0
_MOST_OTHER_LINES = 200
_TEXT = re.compile(rb"[\t\n\r\x1b -~]{64,}")


class _Survey(NamedTuple):
    hops: list[Hop]  # one row of each
    float_hz: bool
    apart_s: float  # from one sweep to the next


def open_pipe(
    spec: str, options: RadioOptions, say: Callable[[str], None]
) -> RadioSource | SweepSource:
    pipe = Pipe(spec)
    if options.steers_dongle:
        say(
            f"{pipe.name} cannot be tuned from here; set a fixed gain in the program that writes it"
        )
    wanted = options.format and options.format.lower().replace("-", "_")
    if wanted and wanted not in SWEEP_FORMATS:
        return RadioSource(PipedSamples(pipe, wanted, options), say)
    say(f"listening to {pipe.name}, to learn what it carries")
    stream = pipe.read()
    head = backlog = next(stream)
    while len(head) < _HEAD_BYTES and not _TEXT.fullmatch(head):
        head += next(stream)
    if wanted or _TEXT.fullmatch(head[:_HEAD_BYTES]):
        survey = _survey(pipe.name, backlog, chain([head[len(backlog) :]], stream))
        return SweepSource(PipedSweeps(pipe, survey, replace(options, format=wanted), say), say)
    likely = "cf32" if looks_like_cf32(head) else "cu8" if looks_like_cu8(head) else None
    if not likely:
        raise CoopsenseError(
            f"cannot tell the sample type of {pipe.name}; give --format cs8, cs16, cu8 or cf32"
        )
    say(f"{pipe.name} looks like {likely} and is read so; if it is not, give --format")
    pipe.unread(head)
    return RadioSource(PipedSamples(pipe, likely, options), say)


class PipedSamples:
    start_timeout_s = 6.0
    warm_up_s = WARM_UP_S
    queues = False
    doubt: str | None = None

    def __init__(self, pipe: Pipe, wanted: str, options: RadioOptions) -> None:
        type_name, self.dtype = stream_type(pipe.name, wanted)
        if options.rate_hz is None:
            raise CoopsenseError(
                f"{pipe.name} cannot tell its sample rate; give the radio's --rate"
            )
        self.hardware = f"{type_name} at {format_hz(options.rate_hz)}S/s"
        self.info = SourceInfo(
            pipe.name,
            live=True,
            rate_hz=options.rate_hz,
            center_hz=options.center_hz,
            settings={"device": pipe.name, "format": type_name},
        )
        self._pipe = pipe

    def chunks(self) -> Generator[Chunk | None, None, None]:
        return (Chunk(data) if data else None for data in self._pipe.read(2 * self.dtype.itemsize))

    def explain_silence(self) -> str:
        return self._pipe.explain_silence()

    def explain_rate(self, too_fast: bool) -> str:
        otherwise = "leave out --live for a recording" if too_fast else "lower the radio's rate"
        return f"check --rate and --format, or {otherwise}"


class PipedSweeps:
    doubt: str | None = None

    def __init__(
        self, pipe: Pipe, survey: _Survey, options: RadioOptions, say: Callable[[str], None]
    ) -> None:
        hops, float_hz, apart_s = survey
        if not (program := options.format or guess_tool(hops, float_hz)):
            program = "rtl_power"
            say(f"{pipe.name} is taken to be rtl_power's; if it is not, give --format")
        tool = describe_tool(program, hops)
        # soapy_power's dB per hertz are far below zero, so positive levels come from its -l.
        linear = program == "soapy_power" and not (read_levels(hops, tool.bins) < 0).any()
        decibels = options.units == "db" if options.units else not linear
        if linear and not options.units:
            say(f"{pipe.name}: its levels are read as linear; if they are dB, give --units db")
        if tool.narrow:
            say(f"{pipe.name}: on a span under 1 MHz, rtl_power reads strong signals too low")
        rising = pairwise(sorted(hops, key=tuning_of))
        if any(upper.low_hz - lower.high_hz > 2 * lower.step_hz for lower, upper in rising):
            say(f"{pipe.name} sweeps ranges that lie apart, and an event may span them; sweep one")
        changed = f"the frequencies of {pipe.name} have changed; start the node again"
        self.shape = SweepShape(tool, hops, decibels, changed)
        # rtl_power keeps to the clock's seconds. The others run free, and so need room to spare.
        least_s = max(1, round(apart_s)) if program == "rtl_power" else 1.2 * apart_s
        row_s = options.row_s or round_row_s(least_s)
        if row_s < least_s / 2:
            raise CoopsenseError(
                f"the sweeps of {pipe.name} are {format_seconds(round(apart_s, 2))} apart, so most "
                f"epochs would get none; sweep faster, or give --epoch {round_row_s(least_s):g}s"
            )
        self.hardware = f"{program}, {self.shape.describe()}"
        self.start_timeout_s = self.silence_s = 2 * max(least_s, row_s) + _SLACK_S
        self.info = sweep_info(pipe.name, self.shape, row_s, {"format": program})
        self._pipe = pipe

    def chunks(self) -> Generator[Chunk | None, None, None]:
        return (Chunk(data) if data else None for data in self._pipe.read())

    def explain_silence(self) -> str:
        return self._pipe.explain_silence()


def _survey(name: str, backlog: bytes, stream: Iterator[bytes]) -> _Survey:
    """Listen to at least one whole sweep. The `backlog` may be old, and so is not timed."""
    reader = HopReader()
    hops = {hop.low_hz: hop for hop in reader.read(backlog)}
    marker_hz: float | None = None
    rounds, began_s, unread, lines = 0, 0.0, 0, backlog.count(b"\n")
    while True:
        data = next(stream)
        now_s, unread = time.monotonic(), unread + len(data)
        lines += data.count(b"\n")
        for hop in reader.read(data):
            hops[hop.low_hz], unread = hop, 0
            if marker_hz is None:
                marker_hz, began_s = hop.low_hz, now_s
            elif hop.low_hz == marker_hz:
                rounds += 1
                if now_s - began_s >= SURVEY_S:
                    count = mode(len(each.cells) for each in hops.values())
                    usual = [each for each in hops.values() if len(each.cells) == count]
                    return _Survey(usual, reader.float_hz, (now_s - began_s) / rounds)
            if len(hops) * len(hop.cells) > 1.1 * MAX_BINS:
                raise CoopsenseError(f"{name} has over {MAX_BINS:,} bins; sweep with wider bins")
        if unread > _MOST_BYTES_WITHOUT_ROW or (not hops and lines > _MOST_OTHER_LINES):
            raise CoopsenseError(
                f"no line of {name} reads as date, time, Hz low, Hz high, Hz step, samples and "
                "levels; --live takes sweeps as rtl_power writes them, or samples with --format"
            )
