"""What waits in memory to be written. Here too, detail is the first to make room."""

from collections import deque
from collections.abc import Hashable, Sequence

from coopsense.fusion.history.rows import Batch


class Backlog:
    """A batch counts from `add` until it is `written`. The caller does the locking."""

    def __init__(self, most_bytes: int) -> None:
        self.size = self.decisions = 0
        self.lost_decisions = self.lost_events = 0
        self._most_bytes = most_bytes
        self._queue: deque[Batch] = deque()
        self._rescued: dict[Hashable, Batch] = {}  # rows of batches that lost their detail
        self._rescued_bytes = 0

    def _count(self, batch: Batch, sign: int) -> None:
        self.size += sign * batch.size
        self.decisions += sign * batch.decisions

    def add(self, batch: Batch) -> None:
        while self._queue and self.size + batch.size > self._most_bytes:
            oldest = self._queue.popleft()
            self._count(oldest, -1)
            self.lost_decisions += oldest.decisions
            for key, row, is_end in oldest.lasting_rows():
                if not self._rescue(key, row):
                    self.lost_events += is_end
        self._queue.append(batch)
        self._count(batch, +1)

    def _rescue(self, key: Hashable, row: Batch) -> bool:
        """An event's newer row always replaces its older one, or it would seem never to end."""
        older = self._rescued.pop(key, None)
        if older is None and self._rescued_bytes + row.size > self._most_bytes // 2:
            return False
        growth = row.size - (older.size if older else 0)
        self._rescued[key] = row
        self._rescued_bytes += growth
        self.size += growth
        return True

    def take(self, size: int) -> list[Batch]:
        """The oldest, up to about `size` bytes. They are then `written`, or `put_back`."""
        self.put_back([])
        batches = []
        while self._queue and size > 0:
            batches.append(self._queue.popleft())
            size -= batches[-1].size
        return batches

    def put_back(self, batches: Sequence[Batch]) -> None:
        """They are older than all else, also than what was rescued meanwhile."""
        self._queue.extendleft(reversed([*batches, *self._rescued.values()]))
        self._rescued, self._rescued_bytes = {}, 0

    def written(self, batches: Sequence[Batch]) -> None:
        for batch in batches:
            self._count(batch, -1)
