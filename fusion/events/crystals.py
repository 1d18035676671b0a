"""Each node's crystal error, from the signals that several nodes hear."""

from collections import deque
from statistics import median

from coopsense.fusion.events.findings import Finding

MOST_PPM = 150.0  # by so much, two cheap receivers may disagree
_LEAST_SIGNALS, _REMEMBERED = 3, 21  # a median then outvotes a wrong match, and follows warm-up
_WIDEST = 5e-4  # of its frequency; a wider signal's centre is too vague


class Crystals:
    """`ppm` is by node, against the median node. It is what `--ppm` lacks: positive if fast."""

    def __init__(self) -> None:
        self.ppm: dict[str, float] = {}
        self._errors: dict[str, deque[float]] = {}

    def compare(self, findings: list[Finding]) -> None:
        """Of one transmission, at nodes whose tuning is known."""
        bands = {each.node: each.band for each in findings if each.node and each.band}
        centers = {
            node: (low + high) / 2
            for node, (low, high) in bands.items()
            if high - low < _WIDEST * low
        }
        if len(centers) < 2:
            return
        known = [hz * (1 + 1e-6 * self.ppm[n]) for n, hz in centers.items() if n in self.ppm]
        true_hz = median(known or centers.values())
        for node, hz in centers.items():
            # A fast crystal tunes too high, so that a signal seems too low.
            if abs(error := 1e6 * (true_hz / hz - 1)) < MOST_PPM:
                self._errors.setdefault(node, deque(maxlen=_REMEMBERED)).append(error)
        errors = {n: median(e) for n, e in self._errors.items() if len(e) >= _LEAST_SIGNALS}
        if errors:
            middle = median(errors.values())
            self.ppm = {node: error - middle for node, error in errors.items()}
            for each in self._errors.values():
                each.extend([each.popleft() - middle for _ in range(len(each))])

    def forget(self, node: str) -> None:
        """It has started anew, perhaps with another `--ppm`."""
        self._errors.pop(node, None)
        self.ppm.pop(node, None)
