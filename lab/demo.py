"""The demo: a fusion center and simulated nodes as processes, scored against the truth."""

import cmath
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field

import msgspec

from coopsense.common.events import Event, Location
from coopsense.common.laws.intervals import binomial_interval
from coopsense.common.laws.null_law import threshold
from coopsense.common.laws.scenario import SOURCE_POSITION_M
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.common.places.position import Position, show_position
from coopsense.common.results import Decision
from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.dialer import LinkSettings
from coopsense.lab.emulator.terrain import GOLDEN_ANGLE
from coopsense.lab.processes import Children
from coopsense.lab.regions import holds
from coopsense.lab.trials.feed import Feed
from coopsense.node.sources.sim import SimOptions, SimulatedReceiver

# Short epochs give the rates some meaning within seconds. M is large, so that the paper's
# asymptotic threshold is close to exact.
EPOCH_S = 0.02
WINDOW = 1000
ON_S, OFF_S = 0.5, 1.0
SEED = 6  # no node is so close to the transmitter that it would need no others
TRANSMITTER: Position = (40.765, -111.845)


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


class _Own(msgspec.Struct):
    statistic: float | None


class _PerNode(msgspec.Struct):
    reports: dict[str, _Own]


@dataclass
class Score:
    _counts: Counter[tuple[bool, str]] = field(default_factory=Counter)
    errors_m: list[float] = field(default_factory=list)  # of the locations
    in_region: int = 0
    _alone: Counter[tuple[str, bool]] = field(default_factory=Counter)  # by node, and if it found

    def add(self, decision: Decision, on: bool) -> None:
        self._counts[on, decision.decision] += 1

    def add_alone(self, statistics: Mapping[str, float | None], pfa: float) -> None:
        """Of an epoch with the transmitter on: what each node would have decided by itself."""
        level = threshold(1, pfa)
        self._alone.update((node, s > level) for node, s in statistics.items() if s is not None)

    def best_node(self) -> tuple[str, Rate] | None:
        """The one that found the transmitter most often by itself."""
        alone = self._alone
        node = max(sorted({node for node, _ in alone}), key=lambda n: alone[n, True], default=None)
        if node is None:
            return None
        return node, Rate(alone[node, True], alone[node, True] + alone[node, False])

    def add_location(self, found: Location) -> None:
        if found.lat is not None and found.lon is not None:
            self.errors_m.append(float(distance_m(TRANSMITTER, (found.lat, found.lon))))
            self.in_region += holds(found.region, TRANSMITTER)

    def alarms(self, on: bool) -> Rate:
        """How often the answer was `present` while the transmitter was on, or off."""
        present = self._counts[on, "present"]
        return Rate(present, present + self._counts[on, "absent"])

    @property
    def unknown(self) -> int:
        return self._counts[True, "unknown"] + self._counts[False, "unknown"]


def site(node_id: str, number: int, sim: SimOptions) -> Position:
    """At the node's distance in the paper's scenario, which is all that its samples depend on.

    The paper has all nodes on one side of the source. Here they surround it, as locating needs.
    """
    away_m = math.dist(SimulatedReceiver(node_id, sim).position_m, SOURCE_POSITION_M)
    point = cmath.rect(away_m, number * GOLDEN_ANGLE)
    lat, lon = LocalMap(TRANSMITTER).to_degrees((point.real, point.imag))
    return float(lat), float(lon)


def run_demo(
    children: Children, options: DemoOptions, score: Score, page_ready: Callable[[str], None]
) -> Iterator[tuple[Decision, bool]]:
    """Start the network, and yield each decision with whether the transmitter was on."""
    sim, mark = options.sim, f"truth={show_position(TRANSMITTER)}"
    fusion = children.start(
        "the fusion center",
        *("fusion", "--json", "--per-node", "--bind", "tcp://127.0.0.1:0", "--pfa", options.pfa),
        *("--nodes", options.nodes, "--epochs", options.epochs, "--publish", "127.0.0.1:0"),
        *(("--http", options.http, "--mark", mark) if options.http else ()),
        read_output=True,
    )
    address = fusion.wait_for_remark(r"listening on (tcp://\S+)")[1]
    events = parse_address(fusion.wait_for_remark(r"publishing on (tcp://\S+)")[1])
    if options.http:
        page_ready(fusion.wait_for_remark(r"serving (http://\S+)")[1])
    for number in range(1, options.nodes + 1):
        name = f"node-{number}"
        children.start(
            name,
            *("node", "--id", name, "--fusion", address, "--source", "sim"),
            *("--position", show_position(site(name, number, sim))),
            *("--seed", sim.seed, "--snr", sim.snr_db, "--signal", sim.signal),
            *("--on", sim.on_s, "--off", sim.off_s, "--epoch", EPOCH_S, "--window", WINDOW),
        )
    with closing(Feed(LinkSettings(events, "demo", None))) as feed:
        while True:
            ended = fusion.ended
            children.check()
            for item in feed.news(0):
                if isinstance(item, Event) and item.state == "ended" and item.location:
                    score.add_location(item.location)
            if line := fusion.read_line(0 if ended else 0.1):
                decision = msgspec.json.decode(line, type=Decision)
                score.add(decision, on := sim.is_on(decision.epoch, EPOCH_S))
                if on:
                    reports = msgspec.json.decode(line, type=_PerNode).reports
                    score.add_alone({n: own.statistic for n, own in reports.items()}, options.pfa)
                yield decision, on
            elif ended:
                return
