"""A live fusion center in simulated time."""

from coopsense.common.ledger import Ledger
from coopsense.common.wire.messages import Refused
from coopsense.fusion.live import LiveCenter, LiveOptions
from coopsense.fusion.status import take_snapshot
from support.reports import make_report

START = 100_000


class Site:
    """Each step is one epoch, at whose end the named nodes report."""

    def __init__(self, **options):
        self.remarks, self.closed = [], []
        self.ledger = Ledger(self.remarks.append)
        self.epoch = START
        self.center = LiveCenter(LiveOptions(**options), self.ledger, START * 0.1 + 0.01)

    @property
    def now(self):
        return (self.epoch + 1) * 0.1 + 0.01

    def send(self, report):
        try:
            self.center.take_report(report, self.now)
        except Refused as refusal:
            self.ledger.refuse(refusal)

    def run(self, nodes, steps, extra=lambda epoch: []):
        for _ in range(steps):
            for report in [*extra(self.epoch), *(make_report(n, self.epoch) for n in nodes)]:
                self.send(report)
            self.closed += self.center.close_epochs(self.now)
            self.epoch += 1
        return self.closed[-1] if self.closed else None

    def state(self, node):
        nodes = take_snapshot(self.center, {}, self.now).nodes
        return next(status for status in nodes if status.id == node)

    def said(self, words):
        return sum(words in remark for remark in self.remarks)

    def assert_each_epoch_once(self):
        epochs = [closed.epoch for closed in self.closed]
        assert epochs == list(range(epochs[0], epochs[0] + len(epochs)))
