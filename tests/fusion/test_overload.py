"""Load shedding, against a model of a queue that is served at a fixed rate."""

from collections import Counter

import pytest

from coopsense.common.channels import Channel
from coopsense.common.wire.messages import Plan
from coopsense.fusion.overload import REVIEW_S, Overload
from support.reports import make_report

RARE = Plan(True, 0.1, (Channel(868e6, 25e3),))
NODES = {b"%d" % n: make_report(f"node-{n}", 0) for n in range(299)}
NODES[b"newest"] = make_report("rare", 0, plan=RARE)


class Queue:
    def __init__(self, delay_s=0.0):
        self.overload, self.now, self.delay_s = Overload(0.5, 0.0), 0.0, delay_s
        self.told = Counter()

    def run(self, seconds, capacity, way_s=0.0):
        """For each review, the nodes that were served in time. `capacity` is in nodes."""
        in_time = []
        for _ in range(round(seconds / REVIEW_S)):
            served = list(filter(self.overload.admits, NODES))
            self.told.update(self.overload.take_untold())
            load = len(served) / capacity
            self.delay_s = max(0.0, self.delay_s + REVIEW_S * (1 - 1 / load))
            for route in served:
                self.overload.note(route, NODES[route], self.delay_s + way_s)
            self.now += REVIEW_S
            self.overload.review(self.now, *[1.0 if self.delay_s else load] * 2)
            in_time.append(served if self.delay_s < 1 else [])
        return in_time


@pytest.mark.parametrize("capacity", [50, 150, 280])
def test_it_serves_most_of_what_fits_and_takes_all_back_when_there_is_room(capacity):
    queue = Queue()
    for served in queue.run(60, capacity)[40:]:
        assert 0.6 * capacity <= len(served) <= capacity and b"newest" in served
    assert 0 < max(queue.told.values()) <= 6
    assert len(queue.run(45, 1000)[-1]) == len(NODES) and queue.overload.quota is None


def test_a_busy_moment_costs_no_node():
    queue = Queue()
    queue.run(1.5, 100)
    assert queue.delay_s >= 1
    queue.run(5, 1000)
    assert queue.overload.quota is None and not queue.told


@pytest.mark.parametrize(("stall_s", "way_s"), [(8, 0), (0, 3)])
def test_neither_a_stall_that_is_made_good_nor_a_slow_network_costs_a_node(stall_s, way_s):
    queue = Queue(stall_s)
    queue.run(20, 500, way_s)
    assert queue.overload.quota is None and not queue.told
