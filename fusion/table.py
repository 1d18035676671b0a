"""The live epoch table. It is given the time, and never reads it."""

from collections.abc import Iterator, Set

from coopsense.common.epochs import epoch_at
from coopsense.common.wire.messages import Refused, Report

MAX_PENDING_EPOCHS = 4096


class EpochTable:
    """Collects reports, and closes each epoch from `first_epoch` on exactly once, in order."""

    def __init__(self, epoch_s: float, deadline_s: float, first_epoch: int) -> None:
        self.epoch_s = epoch_s
        self.deadline_s = min(deadline_s, epoch_s * MAX_PENDING_EPOCHS / 2)
        self.next_epoch = first_epoch
        self._pending: dict[int, dict[str, Report]] = {}

    def __len__(self) -> int:
        return len(self._pending)

    def deadline(self, epoch: int) -> float:
        return (epoch + 1) * self.epoch_s + self.deadline_s

    def first_open_at(self, now: float) -> int:
        """The oldest epoch whose deadline has not passed."""
        return epoch_at(now - self.deadline_s, self.epoch_s)

    def add(self, report: Report) -> None:
        """Take a report, or raise `Refused`."""
        reports = self._pending.get(report.epoch)
        if reports is None:
            if report.epoch < self.next_epoch:
                reason = "its report came after the decision; check its load, or raise --deadline"
                raise Refused("late", reason, report.id)
            if report.epoch >= self.next_epoch + MAX_PENDING_EPOCHS:
                reason = f"over {MAX_PENDING_EPOCHS:,} epochs are pending; use a longer --epoch"
                raise Refused("too_far_ahead", reason, report.id)
            reports = self._pending[report.epoch] = {}
        if reports.setdefault(report.id, report) is not report:
            raise Refused("duplicate", "it sent an epoch twice; the first is used", report.id)

    def close(self, now: float, awaited: Set[str]) -> Iterator[tuple[int, dict[str, Report]]]:
        """Close the epochs for which all `awaited` nodes have reported, or whose time is up."""
        while True:
            reports = self._pending.get(self.next_epoch)
            complete = reports is not None and reports.keys() >= awaited
            if not complete and now < self.deadline(self.next_epoch):
                return
            self.next_epoch += 1
            yield self.next_epoch - 1, self._pending.pop(self.next_epoch - 1, {})

    def flush(self) -> Iterator[tuple[int, dict[str, Report]]]:
        """Close everything up to the newest epoch that has a report."""
        while self._pending:
            self.next_epoch += 1
            yield self.next_epoch - 1, self._pending.pop(self.next_epoch - 1, {})

    def skip_to(self, epoch: int) -> int:
        """Go on from `epoch` without deciding those before. Returns the reports thrown away."""
        self.next_epoch = max(self.next_epoch, epoch)
        older = [pending for pending in self._pending if pending < epoch]
        return sum(len(self._pending.pop(pending)) for pending in older)

    def withdraw(self, node: str) -> int:
        """Throw away a node's pending reports, and return how many they were."""
        count = sum(reports.pop(node, None) is not None for reports in self._pending.values())
        self._pending = {epoch: reports for epoch, reports in self._pending.items() if reports}
        return count

    def skip_empty(self) -> None:
        """Go on from the oldest epoch that has a report, if any has."""
        self.next_epoch = min(self._pending, default=self.next_epoch)
