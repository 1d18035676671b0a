"""The live epochs of one length: whom they wait for, and when their decisions begin."""

from coopsense.common.epochs import epoch_at
from coopsense.common.ledger import Ledger
from coopsense.common.text import plural
from coopsense.fusion.table import EpochTable

# After a start, decisions are held back so that all the nodes that are coming can be in them.
SETTLE_S = 0.5
WAIT_FOR_NODES_S = 5.0


class Lane:
    def __init__(self, epoch_s: float, deadline_s: float, valid_since: float, now: float) -> None:
        self.epoch_s = epoch_s
        self.awaited: set[str] = set()  # whose reports a decision waits for
        self._deadline_s = deadline_s
        self.restart(valid_since, now)
        # A node that has not reported in time for this long is no longer waited for.
        self.patience_s = self.table.deadline_s + 2 * epoch_s

    def restart(self, valid_since: float, now: float) -> None:
        self.table = table = EpochTable(self.epoch_s, self._deadline_s, 0)
        # An epoch that ended before this process began may have been decided by its predecessor.
        table.skip_to(max(epoch_at(valid_since, self.epoch_s), table.first_open_at(now)))
        self.awaited.clear()
        self.holding = True
        self.started_at = now
        self._first_report_at: float | None = None
        self._fullest_epoch = 0

    def await_node(self, node: str, epoch: int, now: float) -> None:
        """Wait from now on for a node, which has just reported `epoch` in time."""
        self.awaited.add(node)
        self._first_report_at = self._first_report_at or now
        self._fullest_epoch = max(self._fullest_epoch, epoch)

    def release(self, wanted: int | None, there: int, now: float, ledger: Ledger) -> bool:
        """End the wait after a start if it is over, with `there` of the `wanted` nodes."""
        table, first_at = self.table, self._first_report_at
        if wanted and there >= wanted:
            if unused := table.skip_to(self._fullest_epoch):
                explanation = f"decisions begin now that {plural(wanted, 'node')} can report"
                ledger.count("before_start", None, explanation, unused)
        elif first_at is None:
            # With no report at all, the output should still say so before long.
            if now - self.started_at < WAIT_FOR_NODES_S + table.epoch_s:
                return False
        elif now - first_at < min(WAIT_FOR_NODES_S if wanted else SETTLE_S, 1000 * table.epoch_s):
            return False
        elif wanted:
            ledger.notice(f"going on with {there} of the {wanted} nodes expected", now)
        table.skip_empty()
        self.holding = False
        return True
