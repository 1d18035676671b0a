"""The transmissions of one channel, or of one band that is searched."""

from coopsense.common.results import Decision, Key
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.alarms import Alarms
from coopsense.fusion.events.association import associate
from coopsense.fusion.events.cell_map import CellMap, rows_by_step
from coopsense.fusion.events.crystals import MOST_PPM, Crystals
from coopsense.fusion.events.detections import Detections
from coopsense.fusion.events.faint import FaintSearch
from coopsense.fusion.events.findings import Finding, Transmission, corrected, gap_between
from coopsense.fusion.events.options import Timing

_MOST_OPEN = 4096
_MOST_STEP_LENGTHS = 4


class Watch:
    def __init__(self, key: Key, timing: Timing, corroborate: int, crystals: Crystals) -> None:
        self.key, self.alarms = key, Alarms(timing, corroborate)
        self.transmissions: list[Transmission] = []
        self.searches: dict[float, FaintSearch] = {}  # by the length of a step, in epochs
        self._timing, self._corroborate, self._crystals = timing, corroborate, crystals
        self._detections = Detections(timing)
        self._waiting: list[tuple[Finding, float]] = []
        self._reports: list[Report] = []

    @property
    def idle(self) -> bool:
        return not (self.transmissions or self.alarms.runs or self.searches)

    def add(self, decision: Decision, watching: list[tuple[Report, int]]) -> None:
        watching = sorted(
            ((report, own) for report, own in watching if report.statistic[own] is not None),
            key=lambda pair: pair[0].id,
        )
        # Peers decide on sums, and have no report at hand but their own.
        at_hand = len(watching) >= decision.nodes and not self.key.channel
        self._reports = reports = [report for report, _ in watching]
        name, epoch = decision.name, decision.epoch
        if decision.decision != "unknown" and at_hand:
            self._crystals.note_restarts(reports)
            self._place(list(self._detections.add(epoch, reports)), name)
            self._search(epoch)
        self._place(self.alarms.add(decision, watching, by_boxes=not at_hand), name)

    def _place(self, findings: list[Finding], name: str | None) -> None:
        """Give each new finding its transmission."""
        ppm = self._crystals.ppm
        for finding in sorted(
            findings, key=lambda each: (not each.sharp, -each.score * _width(each))
        ):
            known = (
                None
                if self.key.channel
                else associate(finding, self._near(finding), self._timing, ppm)
            )
            if known:
                known.add(finding)
            elif len(self.transmissions) < _MOST_OPEN:
                self.transmissions.append(known := Transmission(self.key, name, [finding], set()))
            if known:
                known.listeners |= (
                    self._listeners(finding) if len(known.findings) == 1 else set(finding.heard)
                )

    def _near(self, finding: Finding) -> list[Transmission]:
        if not finding.band:
            return self.transmissions
        low, high = finding.band
        reach = MOST_PPM * 1e-6 * abs(low)
        return [
            each
            for each in self.transmissions
            if not (band := each.findings[-1].band)
            or (band[0] - reach < high and low < band[1] + reach)
        ]

    def _listeners(self, finding: Finding) -> set[str]:
        band = corrected(finding, self._crystals.ppm)
        return finding.listeners | {
            report.id
            for report in self._reports
            if not (band and (own := report.plan.band))
            or gap_between(band, (own.low_hz, own.high_hz)) < 0
        }

    def _search(self, epoch: int) -> None:
        for step, length, by_node in rows_by_step(epoch, self._reports):
            if (search := self.searches.get(length)) is None:
                if len(self.searches) >= _MOST_STEP_LENGTHS:
                    continue
                search = self.searches[length] = FaintSearch(
                    CellMap(by_node.values()), self._timing, self._corroborate - 1
                )
            search.map.add(step, by_node, self._crystals.ppm)
            for transmission in self.transmissions:
                if any(finding.sharp for finding in transmission.findings):
                    self._explain(search, transmission)
            self._waiting += [(finding, epoch + self._timing.lag) for finding in search.search()]
        self.place_waiting(epoch)

    def place_waiting(self, epoch: float) -> None:
        """What the search finds waits until the nodes have told of their signals at that time."""
        if self._waiting:
            self._place([finding for finding, due in self._waiting if due <= epoch], None)
            self._waiting = [(finding, due) for finding, due in self._waiting if due > epoch]

    def _explain(self, search: FaintSearch, transmission: Transmission) -> None:
        if (
            self.counts(transmission)
            and not transmission.findings[0].flat
            and (place := transmission.place(self._crystals.ppm))
        ):
            center_hz, width_hz = place
            band = center_hz - width_hz / 2, center_hz + width_hz / 2
            search.explain(transmission, transmission.span(), band)

    def counts(self, transmission: Transmission) -> bool:
        """Whether it is an event. A sum has left out the nodes that need corroboration."""
        if transmission.emission:
            return True
        nodes = {each.node for each in transmission.findings if each.counts}
        if not (None in nodes or len(nodes) >= self._corroborate):
            return False
        start, end = transmission.span()
        return end - start >= (self._timing.least or 0) - 1e-6

    def expire(self, epoch: int) -> list[Transmission]:
        """Take out the transmissions that nothing can prolong after this epoch."""
        timing = self._timing
        self.alarms.expire(epoch)
        if self.transmissions:
            self._detections.expire(epoch)
        for length, search in list(self.searches.items()):
            if epoch - (search.map.now + 1) * length > 2 * length + timing.patience:
                self.searches.pop(length).close()
        over = []
        for each in self.transmissions:
            own = [finding for finding in each.findings if finding.node is not None]
            sharp = any(finding.sharp for finding in own)
            start, end = each.span()
            # Other nodes may yet tell of it. The search takes longer to find all of a weak one.
            lags = 4 if not sharp else len(self._reports) > 1 or timing.holds_longer
            wait = timing.between(sharp) + timing.lag * lags if own else 0
            waited = epoch + 1 - end >= wait
            done = waited and not any(finding.open for finding in (own if sharp else each.findings))
            if len(own) > 1 and not each.compared and (done or end - start > timing.per_s):
                self._compare(each, start)
            if done and not self._waiting:
                over.append(each)
                for search in self.searches.values() if own else ():
                    self._explain(search, each)
        if over:
            gone = set(over)
            self.transmissions = [each for each in self.transmissions if each not in gone]
        return over

    def _compare(self, transmission: Transmission, start: float) -> None:
        transmission.compared = True
        clocks = self._timing.clocks
        self._crystals.compare(
            [f for f in transmission.findings if f.sharp and abs(f.start - start) <= clocks],
            self._reports,
        )


def _width(finding: Finding) -> float:
    return finding.band[1] - finding.band[0] if finding.band else 1
