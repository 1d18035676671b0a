"""Load shedding: past its capacity, a fusion center keeps as many connections as it can serve.

Without it every report would wait in one growing queue, and all would be late. It is given a
monotonic time, and knows connections only by their routes.
"""

from collections import Counter, deque
from collections.abc import Hashable
from statistics import median

from msgspec import Struct

from coopsense.common.wire.messages import BACK_OFF_S, FromNode, Report, Status

REVIEW_S = 0.5
FEWEST = 32  # connections; below that, it is not their number that is the trouble
_BUSY = 0.8  # share of the time
_LEAST_KEPT, _MOST_REGAINED = 0.15, 1.1  # the quota's factors at one review
_CATCHING_UP = 0.2  # seconds of delay made good in a second
_CLEARING_S = 4.0  # a cut leaves room to work off the queue in about this time
_LASTING_S = 2.0  # a rush of joining nodes, or a busy moment of the machine, is over by then
_IDLE_S = 5.0  # then a connection's place is free


class _Heard(Struct, gc=False):
    message: Report | Status
    delay_s: float
    at: float


class Overload:
    """It sheds while it is busy, most nodes' messages are over `delay_s` old, and that lasts.

    Delay alone may be the network's, and a delay that shrinks is left over from a stall.
    """

    def __init__(self, delay_s: float, now: float) -> None:
        self.quota: int | None = None  # of connections, while it is overloaded
        self.dropped = 0  # messages, since whoever counts them last reset this
        self._most_delay_s = delay_s
        self._served: dict[bytes, _Heard | None] = {}  # in the order of arrival
        self._told_at: dict[bytes, float] = {}  # of those that are turned away
        self._untold: list[bytes] = []
        self._reviewed_at = self._full_at = self._settled_at = now
        self._delays: deque[tuple[float, float]] = deque()  # time and delay, while that is too long
        self._loop_busy = 0.0  # smoothed

    @property
    def serving(self) -> int:
        return len(self._served)

    def note(self, route: bytes, message: Report | Status, delay_s: float) -> None:
        """A connection's longest delay counts, since the last message of a long batch is fresh."""
        before = self._served.get(route)
        if not before or before.at != self._reviewed_at or delay_s > before.delay_s:
            self._served[route] = _Heard(message, delay_s, self._reviewed_at)

    def admits(self, route: bytes) -> bool:
        """Whether to read a message from there."""
        if route in self._served:
            return True
        if self.quota is None or len(self._served) < self.quota:
            self._served[route] = None
            return True
        self.dropped += 1
        if route not in self._told_at:
            self._told_at[route] = self._reviewed_at
            self._untold.append(route)
        return False

    def take_untold(self) -> list[bytes]:
        """The connections that should now be asked to back off."""
        untold, self._untold = self._untold, []
        return untold

    def is_due(self, now: float) -> bool:
        return now - self._reviewed_at >= REVIEW_S

    def review(self, now: float, loop_busy: float, cores_busy: float) -> list[FromNode]:
        """Move the quota, and return a message of each node that loses its place.

        The loop is busy when it does not wait. The process's CPU time includes ZeroMQ's thread.
        """
        since, self._reviewed_at = self._reviewed_at, now
        served = {r: x for r, x in self._served.items() if x and since - x.at < _IDLE_S}
        self._served = dict(served)
        self._told_at = {r: at for r, at in self._told_at.items() if now - at < BACK_OFF_S}
        delays = [heard.delay_s for heard in served.values() if heard.at == since]
        delay_s = median(delays or [0.0])
        self._loop_busy += (loop_busy - self._loop_busy) / 3
        # Shedding may not relieve ZeroMQ's thread, so for that it waits until reports are late.
        busy = loop_busy > _BUSY or (cores_busy > _BUSY and delay_s > 2 * self._most_delay_s)
        growth = self._lasting_growth(delay_s, now)
        if busy and growth is not None and now >= self._settled_at:
            # What the others have queued must pass before the cut can be judged.
            self._settled_at = now + min(_LASTING_S + 2 * delay_s, BACK_OFF_S / 2)
            # A delay that grows by g seconds a second means that 1 - g of the load is served.
            share = min(_BUSY, _CLEARING_S / (_CLEARING_S + delay_s))
            kept = max(share * (1 - max(growth, 0)), _LEAST_KEPT)
            return self._shed(served, max(FEWEST, int(len(served) * kept)))
        if self.quota and len(served) >= self.quota:
            self._full_at = now
        if now - self._full_at > 2 * BACK_OFF_S + _IDLE_S:  # all have had time to return
            self.quota = None
        elif self.quota and delay_s < self._most_delay_s:
            room = len(served) * _BUSY / max(self._loop_busy, 0.01)
            self.quota = max(self.quota, int(min(room, self.quota * _MOST_REGAINED)))
        return []

    def _lasting_growth(self, delay_s: float, now: float) -> float | None:
        """How fast the delay grows, if it has been too long for a while and is not going away."""
        delays = self._delays
        if delay_s <= self._most_delay_s:
            delays.clear()
            return None
        while len(delays) > 1 and now - delays[1][0] >= _LASTING_S:
            delays.popleft()
        slopes = [(delay_s - before_s) / (now - then) for then, before_s in delays]
        delays.append((now, delay_s))
        if now - delays[0][0] < _LASTING_S:
            return None
        # While reports are still in time, any recent fall is reason enough to wait.
        trend = slopes[0] if delay_s > 2 * self._most_delay_s else min(slopes)
        return slopes[0] if trend > -_CATCHING_UP else None

    def _shed(self, served: dict[bytes, _Heard], quota: int) -> list[FromNode]:
        """The newest of the largest groups go first, so that no channel loses all its nodes."""
        if len(served) <= quota:
            return []
        self.quota, self._full_at = quota, self._reviewed_at
        sizes, rank = Counter[Hashable](), {}
        for route, heard in served.items():
            rank[route] = sizes[heard.message.plan] = sizes[heard.message.plan] + 1
        going = sorted(served, key=rank.__getitem__)[self.quota :]
        for route in going:
            del self._served[route]
        return [served[route].message for route in going]
