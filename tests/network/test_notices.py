"""The way back: a fusion center tells nodes of transmissions."""

import threading
import time
from contextlib import ExitStack, closing

from coopsense.common.channels import Channel
from coopsense.common.ledger import Ledger
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.dialer import LinkSettings
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.messages import Plan
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.live import LiveOptions
from coopsense.fusion.rule import Rule
from coopsense.fusion.server import Server
from coopsense.node.links.live import LiveLink
from support.reports import make_report

EPOCH_S = 0.02
HERE, THERE = (Plan(True, EPOCH_S, band=Channel(hz, 1e6)) for hz in (433e6, 868e6))


def test_a_notice_goes_to_those_who_ask_and_watch_though_they_heard_nothing():
    plans, told = {"loud": HERE, "deaf": HERE, "far": THERE}, {"deaf": [], "far": []}
    ledger, began = Ledger(print), time.time()
    with ExitStack() as stack:
        listener = Listener(Address("127.0.0.1", 0), None, "fusion", False, ledger)
        stack.enter_context(closing(listener))
        server = Server(listener, LiveOptions(nodes=3), Decider(Rule(), EventOptions(), []), ledger)
        thread = threading.Thread(target=server.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(server.stop)
        links = {}
        for name, plan in plans.items():
            on_notice = told[name].append if name in told else None
            links[name] = LiveLink(LinkSettings(listener.address, name), 1, plan, print, on_notice)
            stack.enter_context(closing(links[name])).start()

        def send_until(state, level):
            give_up_at = time.time() + 20
            while not any(notice.state == state for notice in told["deaf"]):
                assert time.time() < give_up_at
                time.sleep(EPOCH_S - time.time() % EPOCH_S)
                epoch = int(time.time() / EPOCH_S) - 1
                for name, link in links.items():
                    link.publish([make_report(name, epoch, level * (name == "loud"), plans[name])])

        send_until("ongoing", 99.0)
        send_until("ended", 0.0)
    last = told["deaf"][-1]
    assert began - 1 < last.start < last.end < time.time()
    assert told["far"] == []
