"""From the bytes of a running sweep program to its whole sweeps. This knows no clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from coopsense.common.arrays import Floats
from coopsense.common.text import plural
from coopsense.common.units import format_seconds, show_hz
from coopsense.node.sources.radios.driver import RadioError
from coopsense.node.sources.sweeps.hops import Bins, read_hop
from coopsense.node.sources.sweeps.sweep_tools import Hop, Tool
from coopsense.node.sources.text.numbers import Numbers
from coopsense.node.sources.text.rows import Row

MAX_BINS = 1 << 18
_RTL_VISIT_SAMPLES = 8192
_LONGEST_LINE = 32 * MAX_BINS
_NUMBERS = Numbers("point")


class HopReader:
    """Lines that are not rows, such as a driver's messages, are passed over."""

    def __init__(self) -> None:
        self.float_hz = False  # whether the latest row spelt its frequencies as soapy_power does
        self._unfinished = b""

    def read(self, data: bytes | memoryview) -> Iterator[Hop]:
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        for line in lines:
            cells = [cell.strip() for cell in line.decode("ascii", "replace").split(",")]
            # Without its time, it is the end of a row whose start was missed.
            if (hop := read_hop(Row(0, cells), _NUMBERS)) and ":" in hop.stamp:
                self.float_hz = not cells[2].isdigit()
                yield hop


@dataclass(frozen=True)
class Sweep:
    power: Floats
    samples: float  # as the program counts them
    looks: float


class SweepShape:
    """The hops that a program was asked for. `other_hops` explains a row that is none of them."""

    def __init__(self, tool: Tool, hops: Sequence[Hop], decibels: bool, other_hops: str) -> None:
        self.tool = tool
        self.bins = Bins(tool, hops, decibels)
        self._step_hz = hops[0].step_hz
        self._lows_hz = {hop.low_hz for hop in hops}
        self._last_hz = max(self._lows_hz)
        self._looks_per_sample = (tool.looks or 1) / (median(hop.samples for hop in hops) or 1)
        self._other_hops = other_hops

    def gather(self, hop: Hop, heard: dict[float, Hop]) -> Sweep | None:
        """Add a hop to those `heard`. Every program ends a sweep with its highest."""
        same_step = math.isclose(hop.step_hz, self._step_hz, rel_tol=1e-3)
        if hop.low_hz not in self._lows_hz or not same_step:
            raise RadioError(self._other_hops, lasting=True)
        if len(hop.cells) >= self.tool.bins:
            heard[hop.low_hz] = hop
        if hop.low_hz != self._last_hz or not heard:
            return None
        hops = list(heard.values())
        heard.clear()
        samples = hops[-1].samples
        return Sweep(self.bins.power(hops), samples, max(1.0, samples * self._looks_per_sample))

    def describe(self) -> str:
        centers_hz = self.bins.centers_hz
        low, high = (show_hz(hz, 10 * self._step_hz) for hz in (centers_hz[0], centers_hz[-1]))
        hops, bins = plural(len(self._lows_hz), "hop"), plural(len(centers_hz), "bin")
        return f"{low} to {high} in {hops}, {bins} of {show_hz(self._step_hz)}"

    def describe_coverage(self, sweeps: Sequence[Sweep], span_s: float) -> str:
        """How much of the time these sweeps, which took `span_s`, listened to each frequency."""
        step_hz, bins = self._step_hz, self.tool.bins
        samples = sum(sweep.samples for sweep in sweeps)
        visits = float(len(sweeps))
        if self.tool.name == "soapy_power":
            heard_s = samples / bins / step_hz
        else:  # each look is one FFT, or without an FFT one sample
            heard_s = sum(sweep.looks for sweep in sweeps) / step_hz
        if self.tool.name == "rtl_power":
            length = 1 << (bins - 1).bit_length()
            visits = samples * length / max(_RTL_VISIT_SAMPLES, length) if bins > 1 else samples
        if len(self._lows_hz) == 1 or not visits:
            return f"its one hop is heard {min(1, heard_s / span_s):.0%} of the time"
        visit, pause = (format_seconds(float(f"{s / visits:.2g}")) for s in (heard_s, span_s))
        return (
            f"each frequency is heard for {visit} in every {pause} "
            f"({100 * heard_s / span_s:.2g}% of the time); a shorter burst can fall between visits"
        )
