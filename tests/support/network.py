"""Starting a fusion center and simulated nodes."""

import re
import threading
import time
from contextlib import contextmanager

import zmq

from coopsense.common.wire.messages import encode
from support.processes import wait_for
from support.reports import LIVE, make_report

# The statistic is exact on simulated noise, and a short window costs little.
SIM = ("--source", "sim", "--window", 50, "--statistic", "calibrated")


def address_of(process):
    """Where a process listens, once it does."""

    def announced():
        match = re.search(r"listening on (tcp://\S+)", process.errors)
        assert match or process.poll() is None, process.errors
        return match

    return wait_for(announced)[1]


def start_fusion(processes, *flags, bind="tcp://127.0.0.1:0", **options):
    fusion = processes.start("fusion", "--json", "--bind", bind, *flags, **options)
    return fusion, address_of(fusion)


def start_sim(processes, name, address, *flags, **options):
    return processes.start("node", "--id", name, "--fusion", address, *SIM, *flags, **options)


@contextmanager
def reporting(address, statistic=0.5, plan=LIVE):
    """A node that costs no process, and sends the same statistic in each epoch."""
    stopping = threading.Event()

    def report():
        with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
            dealer.linger = dealer.sndhwm = 0
            dealer.connect(address)
            epoch = int(time.time() / plan.epoch_s)
            while not stopping.wait((epoch + 1) * plan.epoch_s - time.time()):
                dealer.send(encode(make_report("roof", epoch, statistic, plan)))
                epoch += 1

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def next_decision(process, **fields):
    """The first decision from now on that has these fields."""
    seen = len(process.records())

    def found():
        return next((d for d in process.records()[seen:] if fields.items() <= d.items()), None)

    return wait_for(found)
