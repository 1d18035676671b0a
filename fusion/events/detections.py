"""The nodes' detections, as findings."""

from collections.abc import Iterator
from statistics import NormalDist

from coopsense.common import health
from coopsense.common.wire.evidence import Detection
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.findings import SHARP, Finding
from coopsense.fusion.events.options import Timing


class Detections:
    """Of the nodes that search one band."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._open: dict[tuple[str, int, int], tuple[Finding, int]] = {}  # with when it was told
        self._reported: dict[str, int] = {}  # by node that has an open one: its last epoch

    def add(self, epoch: int, reports: list[Report]) -> Iterator[Finding]:
        """Bring the open findings up to date, and give the new ones."""
        least = None
        for report in reports:
            for detection in report.detections or ():
                least = least or -NormalDist().inv_cdf(self._timing.false_share(len(reports)))
                name = report.id, report.boot, detection.number
                known = self._open.pop(name, None)
                finding = known[0] if known else Finding(0, 0, node=report.id)
                _update(finding, detection, report, epoch)
                finding.counts |= detection.score > least
                if finding.open:
                    self._open[name] = finding, epoch
                if not known:
                    yield finding
        present = {report.id for report in reports} if self._open else ()
        self._reported = {
            node: epoch if node in present else self._reported[node] for node, _, _ in self._open
        }

    def expire(self, epoch: int) -> None:
        """Close what is no longer told of, and what a node that fell silent told of."""
        timing = self._timing
        for name, (finding, told) in list(self._open.items()):
            silent = epoch - self._reported[name[0]]
            if epoch - told > timing.patience or silent >= max(timing.hold, 1):
                finding.open = False
                del self._open[name]


def _update(finding: Finding, detection: Detection, report: Report, epoch: int) -> None:
    low_hz, high_hz = detection.low_hz, detection.high_hz
    # No node knows the future, nor a time before the first epoch.
    finding.end = epoch + min(max(detection.start, detection.end), 1)
    finding.start = min(max(epoch + detection.start, 0), finding.end)
    finding.band = None if low_hz is None or high_hz is None else (low_hz, max(low_hz, high_hz))
    finding.score, finding.sharp = detection.score, detection.score > SHARP
    finding.snr_db, finding.occupied_hz = detection.snr_db, detection.occupied_hz
    finding.heard = {report.id: detection.band_snr_db}
    finding.flat, finding.open = detection.flat, not detection.over
    finding.silence_seen = detection.over
    lasting = detection.flat or finding.end - finding.start > health.LASTING_EPOCHS
    finding.flags -= {health.IMAGE}
    finding.flags.update(
        flag
        for flag, holds in (
            (health.STANDING, detection.standing),
            (health.IMAGE, detection.image),
            (health.CLIPPING, detection.clipping),
            (health.LOW_GAIN, health.LOW_GAIN in report.flags),
            (health.LASTING_RISE, lasting and health.LASTING_RISE in report.flags),
        )
        if holds
    )
