"""The demo: a fusion center and simulated nodes as processes, scored against the truth."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import msgspec

from coopsense.common.laws.intervals import binomial_interval
from coopsense.common.results import Decision
from coopsense.lab.processes import Children
from coopsense.node.sources.sim import SimOptions

# Short epochs give the rates some meaning within seconds. M is large, so that the paper's
# asymptotic threshold is close to exact.
EPOCH_S = 0.02
WINDOW = 1000
ON_S, OFF_S = 0.5, 1.0


@dataclass(frozen=True)
class DemoOptions:
    nodes: int
    epochs: int
    pfa: float
    sim: SimOptions
    http: str | None = None


@dataclass(frozen=True)
class Rate:
    hits: int
    epochs: int

    @property
    def value(self) -> float | None:
        return self.hits / self.epochs if self.epochs else None

    @property
    def interval(self) -> tuple[float, float]:
        return binomial_interval(self.hits, self.epochs)


@dataclass
class Score:
    _counts: Counter[tuple[bool, str]] = field(default_factory=Counter)

    def add(self, decision: Decision, on: bool) -> None:
        self._counts[on, decision.decision] += 1

    def alarms(self, on: bool) -> Rate:
        """How often the answer was `present` while the transmitter was on, or off."""
        present = self._counts[on, "present"]
        return Rate(present, present + self._counts[on, "absent"])

    @property
    def unknown(self) -> int:
        return self._counts[True, "unknown"] + self._counts[False, "unknown"]


def run_demo(
    children: Children, options: DemoOptions, page_ready: Callable[[str], None]
) -> Iterator[tuple[Decision, bool]]:
    """Start the network, and yield each decision with whether the transmitter was on."""
    sim = options.sim
    fusion = children.start(
        "the fusion center",
        *("fusion", "--json", "--bind", "tcp://127.0.0.1:0", "--pfa", options.pfa),
        *("--nodes", options.nodes, "--epochs", options.epochs),
        *(("--http", options.http) if options.http else ()),
        read_output=True,
    )
    address = fusion.wait_for_remark(r"listening on (tcp://\S+)")[1]
    if options.http:
        page_ready(fusion.wait_for_remark(r"serving (http://\S+)")[1])
    for number in range(1, options.nodes + 1):
        children.start(
            f"node-{number}",
            *("node", "--id", f"node-{number}", "--fusion", address, "--source", "sim"),
            *("--seed", sim.seed, "--snr", sim.snr_db, "--signal", sim.signal),
            *("--on", sim.on_s, "--off", sim.off_s, "--epoch", EPOCH_S, "--window", WINDOW),
        )
    while True:
        ended = fusion.ended
        children.check()
        if line := fusion.read_line(0 if ended else 0.1):
            decision = msgspec.json.decode(line, type=Decision)
            yield decision, sim.is_on(decision.epoch, EPOCH_S)
        elif ended:
            return
