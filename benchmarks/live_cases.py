"""Signals and faults of real air, live: the emulator, rtl_tcp, nodes and a fusion center.

    live_cases.py [CASE...] [--seed S]

Each case starts its own processes, with default flags but for the tuning, and runs in real time.
"""

import argparse
import statistics
import time
from contextlib import contextmanager

from measuring import Targets
from scipy import stats

from coopsense.common.events import Event
from coopsense.common.places.local_map import distance_m
from coopsense.fusion.outputs.subscription import subscribe
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.processes import Children
from coopsense.lab.regions import holds

ANY_PORT = "127.0.0.1:0"
TWO = ((433.89e6, 12e3), (433.93e6, 6e3))
TWO_FLAGS = "--frequency 433.89M --width 12k --snr 30 --image -35 --also "
TWO_FLAGS += "frequency=433.93M,width=6k,snr=8,transmitter=off"
ROUGH_FLAGS = "--agc 10 --clicks 3 --wandering-spurs 4"


class Network:
    def __init__(self, control, news):
        self.control, self._news = control, news

    def watch(self, seconds):
        """The decisions of that time, and each event as it was last announced."""
        decisions, events = [], {}
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            if isinstance(item := next(self._news), Event):
                events[item.emission, item.channel] = item
            else:
                decisions.append(item)
        return decisions, list(events.values())


@contextmanager
def network(seed, emulate, node="", nodes=3):
    """It is handed over once every node takes part in the decisions."""
    with Children() as children:
        flags = f"--bind {ANY_PORT} --receivers {nodes} --seed {seed} {emulate}"
        emulator = children.start("the emulator", "emulate", *flags.split())
        fusion = children.start("fusion", "fusion", "--bind", ANY_PORT, "--publish", ANY_PORT)
        control = EmulatorControl(emulator.wait_for_remark(r"--control (\S+)")[1])
        address = fusion.wait_for_remark(r"listening on (\S+)")[1]
        for each in control.status().receivers:
            flags = f"--id n{each.receiver} --fusion {address} --source {each.source} {node}"
            flags += " --position={},{}".format(*each.position) if each.position else ""
            children.start("a node", "node", *flags.split(), "--center=433.92M", "--rate=250k")
        with subscribe(fusion.wait_for_remark(r"publishing on (\S+)")[1], timeout=30) as news:
            give_up_at = time.monotonic() + 60
            while getattr(next(news), "nodes", 0) < nodes:
                assert time.monotonic() < give_up_at, "the nodes did not all begin to report"
            yield Network(control, news)


def share_present(decisions):
    return statistics.mean(decision.decision == "present" for decision in decisions)


def show_events(targets, what, events, signals):
    """One emission for each signal, with its centre within 2 kHz and its width within 30%."""
    boxes = {}
    for event in events:
        low, high = (event.center_hz + side * event.bandwidth_hz / 2 for side in (-1, 1))
        known = boxes.get(event.emission, (low, high))
        boxes[event.emission] = min(low, known[0]), max(high, known[1])
    count = len(signals)
    targets.show(f"{what}: transmissions", f"{len(boxes)}", f"{count}", len(boxes) == count)
    for center_hz, width_hz in signals if boxes else ():
        low, high = min(boxes.values(), key=lambda box: abs(sum(box) / 2 - center_hz))
        off_hz, ratio = (low + high) / 2 - center_hz, (high - low) / width_hz
        targets.show(
            f"  at {center_hz / 1e6:g} MHz: centre and width",
            f"{off_hz:+.0f} Hz, {ratio - 1:+.0%}",
            "2 kHz, 30%",
            abs(off_hz) <= 2e3 and abs(ratio - 1) <= 0.3,
        )


def two_at_once(targets, seed):
    for what, node in (("searching", ""), ("16 channels", "--channels 16")):
        with network(seed, TWO_FLAGS, node) as net:
            net.control.burst(2)
            _, first = net.watch(1)
            net.control.burst(2.5, transmitter=1)
            _, rest = net.watch(4.5)
        events = {(event.emission, event.channel): event for event in first + rest}
        show_events(targets, f"two at once, {what}", events.values(), TWO)


def short_bursts(targets, seed):
    with network(seed, "--frequency 433.95M --width 20k") as net:
        for length_s, snr_db in ((0.05, 20), (0.005, 15)):
            found = []
            for _ in range(3):
                net.control.burst(length_s, snr_db)
                found.append(net.watch(1.53)[1])
            lengths = [f"{event.duration_s * 1e3:.0f}" for events in found for event in events]
            what = f"3 bursts of {length_s * 1e3:g} ms at {snr_db} dB: events"
            single = all(len(events) == 1 for events in found)
            targets.show(what, f"{', '.join(lengths) or 'none'} ms", "one each", single)


def pulses(targets, seed):
    flags = f"--frequency 433.88M --width 20k --pulses 1ms:3ms --image -25 {ROUGH_FLAGS}"
    with network(seed, flags) as net:
        net.control.burst(2, 25)
        show_events(targets, "pulses, rough receivers", net.watch(4)[1], [(433.88e6, 20e3)])


def always_on(targets, seed):
    with network(seed, "--frequency 433.944M --width 20k --snr 10 --transmitter on") as net:
        share = share_present(net.watch(3)[0])
        net.control.off()
        net.watch(2)  # for its event to end
        after = net.watch(6)
    targets.show("always on: present", f"{share:.0%}", "100%", share == 1)
    show_quiet(targets, "  once it has stopped", *after)


def show_quiet(targets, what, decisions, events):
    """A true rate of 1% passes this limit 999 times in 1,000."""
    alarms = sum(decision.decision == "present" for decision in decisions)
    most = stats.binom.isf(1e-3, len(decisions), 0.01)
    figure = f"{alarms} of {len(decisions)}, {len(events)} events"
    targets.show(f"{what}: present", figure, f"{most:.0f}, none", alarms <= most and not events)


def dip(targets, seed):
    with network(seed, "") as net:
        net.control.gain(-1, receiver=0)
        during = net.watch(3)
        net.control.gain(1, receiver=0)
        after = net.watch(7)
    show_quiet(targets, "a 1 dB dip at one of three", during[0] + after[0], during[1] + after[1])


def neighbour(targets, seed):
    flags = f"--frequency 433.87M --carrier --snr 24 {ROUGH_FLAGS}"
    with network(seed, flags, "--channel 433.96M:8k") as net:
        net.control.cycle(2, 3)
        show_quiet(targets, "AGC, clicks and spurs, in a channel", *net.watch(10))


def location(targets, seed):
    truth = (40.766, -111.8465)
    flags = "--frequency 433.96M --width 25k --around 40.765,-111.845 --position={},{}"
    with network(seed, flags.format(*truth), nodes=6) as net:
        net.control.burst(1.5, 10)
        found = [event.location for event in net.watch(3.5)[1] if event.location]
    targets.show("one burst among six receivers: locations", f"{len(found)}", "1", len(found) == 1)
    for each in found:
        where = "inside" if holds(each.region, truth) else "outside"
        error_m = distance_m(truth, (each.lat, each.lon))
        targets.show(
            "  its error and region", f"{error_m:.0f} m, {where} {each.area_m2 / 1e4:.0f} ha"
        )


CASES = {
    case.__name__: case
    for case in (two_at_once, short_bursts, pulses, always_on, dip, neighbour, location)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=1)
    arguments, targets = parser.parse_args(), Targets()
    for name in arguments.cases or CASES:
        CASES[name](targets, arguments.seed)
    targets.exit()
