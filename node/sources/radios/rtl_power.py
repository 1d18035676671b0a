"""A range that is wider than a dongle, swept by the rtl_power program."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.dongle import Dongle
from coopsense.node.sources.radios.driver import Chunk
from coopsense.node.sources.radios.options import DEFAULT_GAIN_DB, RadioOptions, Scan
from coopsense.node.sources.radios.sweep_grid import GRACE_S, round_row_s
from coopsense.node.sources.radios.sweep_lines import MAX_BINS, SweepShape
from coopsense.node.sources.radios.sweep_source import SweepSource, sweep_info
from coopsense.node.sources.radios.tuning import USUAL_CENTERS_HZ
from coopsense.node.sources.sweeps.sweep_tools import Hop, Tool

# rtl_power averages for whole seconds. Longer rows are made here, where they can be put on UTC.
INTERVAL_S = 1.0
_KEPT = 0.75  # of each hop; its edges roll off, and hold aliases
_WIDEST_HOP_HZ = 2_800_000 * _KEPT
_USUAL_FFT, _LEAST_FFT, _LONGEST_FFT = 256, 16, 8192
_USUAL_MOST_BINS = 1 << 15
_SLOWEST_HOP_S = 0.1  # logs of real dongles show 0.04 to 0.1 s, nearly all of it retuning
_SLACK_S = 3.0


@dataclass(frozen=True)
class HopPlan:
    """What rtl_power will do with a range, known ahead so that a node can wait for its dongle."""

    low_hz: int
    width_hz: int  # of what is kept of each hop
    count: int
    fft: int

    @property
    def rate_hz(self) -> int:
        return int(self.width_hz / _KEPT)

    @property
    def argument(self) -> str:
        """It takes the shortest FFT whose bins are no wider than the third number."""
        high_hz = self.low_hz + self.count * self.width_hz
        return f"{self.low_hz}:{high_hz}:{math.ceil(self.rate_hz / self.fft)}"

    def shape(self, other_hops: str) -> SweepShape:
        bins = int(self.fft * _KEPT)
        half_hz = self.rate_hz * bins // (2 * self.fft)
        step_hz = round(self.rate_hz / self.fft, 2)
        centers_hz = (
            self.low_hz + n * self.width_hz + self.width_hz // 2 for n in range(self.count)
        )
        hops = [Hop(0, "", hz - half_hz, hz + half_hz, step_hz, 1, [], True) for hz in centers_hz]
        return SweepShape(Tool("rtl_power", bins, bins // 2, 1.0), hops, True, other_hops)


def plan_hops(scan: Scan) -> HopPlan:
    if scan.low_hz < 100e3 or scan.high_hz > rtl.MAX_CENTER_HZ - 60e6:  # it counts Hz in an int
        raise CoopsenseError(
            f"an RTL-SDR cannot scan {format_hz(scan.low_hz)}Hz to {format_hz(scan.high_hz)}Hz; "
            "give both ends with units, such as 88M:108M (most dongles reach from 24M to 1.766G)"
        )
    span_hz = round(scan.high_hz - scan.low_hz)
    count = math.ceil(span_hz / _WIDEST_HOP_HZ)
    if count < 2:
        raise CoopsenseError(
            "that range fits the dongle, which can then hear all of it all the time; in place of "
            f"--scan, give --center {format_hz((scan.low_hz + scan.high_hz) / 2)} --rate 2.4M"
        )
    # It rounds down, and so would fit a few hertz more into one hop less.
    width_hz = math.ceil(max(span_hz, (count - 1) * (_WIDEST_HOP_HZ + 1)) / count)
    if scan.bin_hz is None:
        fft = min(_USUAL_FFT, 1 << int(math.log2(_USUAL_MOST_BINS / _KEPT / count)))
    else:
        fft = _LEAST_FFT
        while fft <= _LONGEST_FFT and width_hz / _KEPT / fft > scan.bin_hz:
            fft *= 2
    if fft > _LONGEST_FFT or count * fft * _KEPT > MAX_BINS:
        least_hz = 2 * max(width_hz / _KEPT / _LONGEST_FFT, span_hz / MAX_BINS)
        raise CoopsenseError(
            f"a scan has at most {MAX_BINS:,} bins, and {_LONGEST_FFT:,} in a hop; "
            f"end --scan in a wider bin, such as :{math.ceil(least_hz / 1e3)}k"
        )
    return HopPlan(round(scan.low_hz), width_hz, count, fft)


class RtlPower:
    doubt: str | None = None

    def __init__(self, device: str, plan: HopPlan, options: RadioOptions) -> None:
        self._gain_db = DEFAULT_GAIN_DB if options.gain_db is None else options.gain_db
        flags = [
            *("-f", plan.argument),
            *("-c", 1 - _KEPT),
            *("-i", 1),
            *("-g", self._gain_db),
            *("-p", options.ppm or 0),
            *["-T"] * bool(options.bias_tee),
        ]
        self._dongle = Dongle(device, "rtl_power", flags)
        self.shape = plan.shape(
            "this rtl_power hops otherwise than osmocom's; run it yourself with -i 1, "
            "and pipe it into --source - --live"
        )
        # It writes at the end of the first pass after each second.
        pass_s = plan.count * _SLOWEST_HOP_S
        row_s = options.row_s or round_row_s(INTERVAL_S if pass_s <= GRACE_S else max(2, pass_s))
        if (intervals := row_s / INTERVAL_S) < 1 or not math.isclose(intervals, round(intervals)):
            raise CoopsenseError(
                f"rtl_power sweeps in whole seconds, and cannot fill {format_seconds(row_s)}; "
                "give this node --epoch 1s or longer"
            )
        self.silence_s = max(2 * pass_s, row_s) + _SLACK_S
        self.start_timeout_s = self.silence_s + _SLACK_S
        settings: dict[str, str | float] = {"gain_db": self._gain_db, "scan": plan.argument}
        settings.update({"bias_tee": "on"} if options.bias_tee else {})
        info = sweep_info(self._dongle.name, self.shape, row_s, settings)
        self.info = replace(info, ppm=options.ppm or 0)

    @property
    def hardware(self) -> str:
        taken_db = self._dongle.log.gain_db
        gain_db = self._gain_db if taken_db is None else taken_db
        return f"{self._dongle.model}, {self.shape.describe()}, gain {gain_db:g} dB"

    def chunks(self) -> Generator[Chunk | None, None, None]:
        opening = True
        with closing(self._dongle.output()) as output:
            for data in output:
                # Opening leaves a harmless warning of the PLL. A real one returns at each pass.
                if data and opening:
                    self._dongle.log.unlocked = opening = False
                elif data:
                    self._dongle.log.check_tuning("--scan")
                yield Chunk(data) if data else None

    def explain_silence(self) -> str:
        return self._dongle.explain_silence()


def open_scan(
    device: str, scan: Scan, options: RadioOptions, say: Callable[[str], None]
) -> SweepSource:
    if options.direct_sampling or options.digital_agc:
        raise CoopsenseError(
            "rtl_power has no switch for the digital AGC, or for direct sampling on the input "
            "that dongles use; leave those flags out, or give --center in place of --scan"
        )
    plan = plan_hops(scan)
    if options.center_hz is not None or options.rate_hz is not None:
        say("--scan chooses the centre and the rate of each hop; --center and --rate are not used")
    if scan.low_hz < USUAL_CENTERS_HZ[0] or scan.high_hz > USUAL_CENTERS_HZ[1]:
        say("most dongles tune only from 24M to 1.766G; check that yours reaches this --scan")
    return SweepSource(RtlPower(device, plan, options), say)
