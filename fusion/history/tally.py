"""Counts of decisions, which outlast the decisions themselves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest

from coopsense.common.results import Decision, Key, Verdict
from coopsense.fusion.history import digits

MINUTE_S = 60  # a stored tally never reaches from one minute into the next
_PLACES = {"present": 0, "absent": 1, "unknown": 2}

Peak = tuple[float, float, float]  # a p-value, with its statistic and threshold


@dataclass
class Tally:
    """By the run's number for each channel."""

    counts: dict[int, list[int]] = field(default_factory=dict)  # present, absent and unknown
    peaks: dict[int, Peak] = field(default_factory=dict)  # of the least p-value

    def add(self, channel: int, verdict: Verdict, count: int, peak: Peak) -> None:
        self.counts.setdefault(channel, [0, 0, 0])[_PLACES[verdict]] += count
        if verdict != "unknown":
            self._raise_peak(channel, peak)

    def _raise_peak(self, channel: int, peak: Peak) -> None:
        # Strong signals all have a p-value of 0, so the statistic settles a tie.
        known = self.peaks.get(channel)
        if known is None or (peak[0], known[1]) < (known[0], peak[1]):
            self.peaks[channel] = peak

    def add_decisions(self, decisions: Iterable[Decision], numbers: Mapping[Key, int]) -> None:
        for each in decisions:
            peak = each.p_value or 0.0, each.statistic or 0.0, each.threshold or 0.0
            self.add(numbers[each.key], each.decision, 1, peak)

    def add_stored(self, counts: Iterable[bytes], peaks: Iterable[bytes]) -> None:
        rows = map(digits.unpack, counts)
        for channel, threes in enumerate(zip_longest(*rows, fillvalue=(0, 0, 0))):
            totals = list(map(sum, zip(self.counts.get(channel, (0, 0, 0)), *threes, strict=True)))
            if any(totals):
                self.counts[channel] = totals
        for packed in peaks:
            for channel, peak in enumerate(digits.unpack(packed)):
                if peak:
                    self._raise_peak(channel, (peak[0], peak[1], peak[2]))

    def packed(self) -> tuple[bytes, bytes]:
        """The counts, and the peaks to the four digits that a chart can show."""
        channels = range(max(self.counts, default=0) + 1)
        peaks = [[float(f"{x:.4g}") for x in self.peaks.get(channel, ())] for channel in channels]
        counts = [self.counts.get(channel, (0, 0, 0)) for channel in channels]
        return digits.pack(counts), digits.pack(peaks)
