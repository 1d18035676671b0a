"""A fusion center that is given more nodes than it can serve, over real sockets."""

import threading
import time
from contextlib import ExitStack, closing

import zmq

from coopsense.common.ledger import Ledger
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.dialer import LinkSettings
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.messages import Refused, decode_to_node, encode
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.live import LiveOptions
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.rule import Rule
from coopsense.fusion.server import Server
from coopsense.node.links import live
from support.processes import wait_for
from support.reports import LIVE, make_report

ANY_PORT = Address("127.0.0.1", 0)


class SlowOutput(Output):
    """At 1.5 ms a report, 66 nodes fit at most."""

    def __init__(self):
        self.summed, self.snapshot = [], None

    def decided(self, outcomes, events):
        self.summed += [outcome.decisions[0].nodes for outcome in outcomes]
        time.sleep(0.0015 * sum(outcome.decisions[0].nodes for outcome in outcomes))

    def observed(self, snapshot):
        self.snapshot = snapshot


def test_it_keeps_deciding_and_says_so_though_the_nodes_do_not_back_off():
    said, watcher = [], SlowOutput()
    ledger = Ledger(said.append)
    with ExitStack() as stack:
        listener = stack.enter_context(closing(Listener(ANY_PORT, None, "fusion", False, ledger)))
        server = Server(listener, LiveOptions(), Decider(Rule(), EventOptions(), [watcher]), ledger)
        thread = threading.Thread(target=server.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(server.stop)
        stack.callback((context := zmq.Context()).destroy, 0)
        links = [context.socket(zmq.DEALER) for _ in range(90)]
        for link in links:
            link.connect(str(listener.address))
        give_up_at, epoch = time.time() + 40, int(time.time() * 10)

        def is_steady():
            recent = watcher.summed[-10:]
            return len(recent) == 10 and all(32 <= nodes <= 66 for nodes in recent)

        while not (is_steady() and ledger.counts["overloaded"]):
            assert time.time() < give_up_at, watcher.summed
            time.sleep(max(0, (epoch + 1) / 10 - time.time()))
            for number, link in enumerate(links):
                link.send(encode(make_report(f"node-{number}", epoch)))
            epoch += 1
        assert "overloaded" in watcher.snapshot.problems["overload"]
        last = watcher.snapshot.nodes[-1]
        assert last.state == "refused" and "overloaded" in last.reason
        link = links[int(last.id.removeprefix("node-"))]
        wait_for(lambda: link.poll(0) and decode_to_node(link.recv()).code == "overloaded")
    assert sum("[overloaded]" in line for line in said) == 1


def test_a_node_that_is_turned_away_pauses_and_returns(monkeypatch):
    monkeypatch.setattr(live, "BACK_OFF_S", 0.5)
    said = []
    with closing(Listener(ANY_PORT, None, "fusion", False, Ledger(print))) as listener:
        link = live.LiveLink(LinkSettings(listener.address, "a"), 1, LIVE, said.append)

        def heard():
            link.publish([make_report("a", 1)])
            return listener.receive(0.05)

        with closing(link):
            link.start()
            route, refused_at = wait_for(heard)[0][0], time.monotonic()
            listener.refuse(route, Refused("overloaded", "no room"))
            wait_for(lambda: any("no room" in line for line in said))
            listener.receive(0.05)
            wait_for(heard)
            assert time.monotonic() - refused_at >= 0.5
