"""A bench for trials: a transmitter that is a shell script, and a network that always hears it."""

import json
import threading
import time
from contextlib import closing

from coopsense.common.channels import parse_channel
from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.messages import Plan
from coopsense.fusion.outputs.publisher import Publisher
from coopsense.fusion.rule import Rule
from coopsense.lab.trials.journal import Claim, End, Header, Heard, NodeReport, Start, Switch
from support.reports import close_epoch

EPOCH_S = 0.01
ON = 'echo "$(date +%s.%N) $1" >> switches'
OFF = 'echo "$(date +%s.%N) off" >> switches'


def script(text, *arguments):
    """A command as a plan writes it."""
    return json.dumps(["sh", "-c", text, "sh", *arguments])


class Bench:
    """Publishes through the real rule and publisher. Only the last channel carries the signal."""

    def __init__(self, folder, channels=(), keys=None):
        self.folder, self.pfa, self.mute, self.clock_error_s = folder, 0.01, False, 0
        self._plan = Plan(True, EPOCH_S, tuple(map(parse_channel, channels)))
        self._publisher = Publisher(parse_address("127.0.0.1:0"), keys, False, 0.01, print)
        self.address = self._publisher.address
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._publish)
        (folder / "switches").touch()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _switches(self):
        lines = (self.folder / "switches").read_text().split("\n")[:-1]
        return [(float(stamp), state) for stamp, state in map(str.split, lines)]

    @property
    def states(self):
        """What the transmitter has been switched to, in order."""
        return [state for _, state in self._switches()]

    def plan(self, schedule='on = "60s"', transmitter=None, network="", on=ON, off=OFF):
        transmitter = transmitter or f"on = {script(on, '{level}')}\noff = {script(off)}"
        path = self.folder / "plan.toml"
        path.write_text(
            f'[schedule]\noff = "50ms"\nguard = 0\n{schedule}\n[transmitter]\n{transmitter}\n'
            f'[network]\ndecisions = "{self.address}"\n{network}\n'
        )
        return path

    def _publish(self):
        epoch = int(time.time() / EPOCH_S)
        with closing(self._publisher):
            while not self._done.wait((epoch + 1) * EPOCH_S - time.time()):
                states = [state for at, state in self._switches() if at < (epoch + 0.5) * EPOCH_S]
                values = [0.0] * (len(self._plan.channels) or 1)
                values[-1] = 0.0 if states[-1:] in ([], ["off"]) else 20.0
                reports = {} if self.mute else {"a": values, "b": values}
                stamped = epoch + round(self.clock_error_s / EPOCH_S)
                outcomes = Rule().decide([close_epoch(stamped, reports, plan=self._plan)])
                self._publisher._pfa = self.pfa
                self._publisher.decided(outcomes, [])
                epoch += 1


def records(stretches, guard_s=0, pfa=0.01, title="test", lag_s=0.01):
    """A finished trial with epochs of 1 s from time 1000, and switches that take no time.

    A stretch is a level (None is off) and its epochs. An epoch is each node's statistic by name,
    or None where no decision arrived.
    """
    levels = sorted({level for level, _ in stretches if level is not None}) or [0]
    bursts = sum(level is not None for level, _ in stretches)
    claim, now = Claim(levels[-1], 0.9, 2), 1000
    made = [
        Header(1, title, now, "commands", levels, "dBm", bursts, 1, guard_s, claim),
        Start(now, pfa, 1.0, None),
    ]
    for level, epochs in stretches:
        made.append(Switch(level, now, now, len(epochs)))
        heard = [
            close_epoch(at, nodes) for at, nodes in enumerate(epochs, now) if nodes is not None
        ]
        for outcome in Rule(pfa).decide(heard):
            (said,) = outcome.decisions
            reports = {n: NodeReport(r.statistic[0]) for n, r in outcome.closed.reports.items()}
            evidence = (said.decision, said.statistic, said.p_value, reports, [], said.reason)
            made.append(Heard(said.epoch, said.epoch + 1 + lag_s, *evidence))
        now += len(epochs)
    return [*made, End(now, "complete", None, True)]
