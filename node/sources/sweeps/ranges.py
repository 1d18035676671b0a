"""Sorting the hops of a sweep log into the frequency ranges that were swept."""

from collections import Counter, deque

from coopsense.node.sources.sweeps.sweep_tools import Hop

Tuning = tuple[float, float]  # a hop's lowest frequency, and the width of its bins

_ROWS_APART = 2  # hackrf_sweep writes its hops in the order 0, 2, 1, 3


def tuning_of(hop: Hop) -> Tuning:
    return hop.low_hz, float(f"{hop.step_hz:.3g}")


class RangeFinder:
    """Hops are of one range if they adjoin in frequency, and as a rule follow each other."""

    def __init__(self) -> None:
        self.seen: Counter[Tuning] = Counter()
        self._together: Counter[tuple[Tuning, Tuning]] = Counter()
        self._recent: deque[tuple[Tuning, float]] = deque(maxlen=_ROWS_APART)

    def add(self, hop: Hop) -> None:
        own = tuning_of(hop)
        self.seen[own] += 1
        for other in self._recent:
            (lower, end_hz), (upper, _) = sorted([other, (own, hop.high_hz)])
            # Cropping and rounding leave up to a bin or two between neighbours.
            slack_hz = min(2 * hop.step_hz, (end_hz - lower[0]) / 2)
            if lower != upper and lower[1] == upper[1] and upper[0] <= end_hz + slack_hz:
                self._together[lower, upper] += 1
        self._recent.append((own, hop.high_hz))

    def ranges(self) -> list[set[Tuning]]:
        """In the order in which they first appear."""
        range_of = {tuning: {tuning} for tuning in self.seen}
        for (lower, upper), count in self._together.items():
            fewer, more = sorted([self.seen[lower], self.seen[upper]])
            if 2 * count > fewer and 2 * count >= more and range_of[lower] is not range_of[upper]:
                small, large = sorted([range_of[lower], range_of[upper]], key=len)
                large |= small
                range_of.update(dict.fromkeys(small, large))
        return list({id(each): each for each in range_of.values()}.values())
