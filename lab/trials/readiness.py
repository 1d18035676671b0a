"""Whether the network that a trial hears is ready to be measured."""

import math

from coopsense.common.errors import CoopsenseError
from coopsense.common.results import Key
from coopsense.common.system.toml_files import nearest
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.lab.trials.feed import Published
from coopsense.lab.trials.journal import Start
from coopsense.lab.trials.plan import Network
from coopsense.lab.trials.schedule import Schedule
from coopsense.lab.trials.truth import MAX_EPOCHS

# Past this, decisions are a replay's or the clocks disagree; no deadline is so long.
_MAX_LAG_S = 60.0
_MIN_LEAD_S = 0.5
# A channel with longer epochs than the others may take this long to show itself.
LOOK_AROUND_S = 3.0
MAX_PLANNED_EPOCHS = MAX_EPOCHS // 2  # switching takes time too


class Readiness:
    """`waiting_for` says what is still lacking, and the cure, once a decision has come."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.waiting_for: str | None = None
        self._network, self._schedule = network, schedule
        self._epochs: set[int] = set()
        self._keys: set[Key] = set()
        self._since = math.inf

    def take(self, decision: Published, now: float) -> Start | None:
        """The start of the trial, if this decision shows that it can begin."""
        if self._network.pfa not in (None, decision.pfa):
            raise CoopsenseError(
                f"the network runs at --pfa {decision.pfa:g}, not {self._network.pfa:g}; "
                "restart its fusion center with that rate, or leave --pfa out"
            )
        self._keys.add(decision.key)
        self._since = min(self._since, now)
        if len(self._epochs) < 3:  # the second epoch is the first that is surely heard whole
            self._epochs.add(decision.epoch)
            self.waiting_for = "it decides too seldom; raise [network] patience"
            return None
        if decision.key != self._key(now):
            return None
        epoch_s = self._check_timing(decision, now)
        if decision.decision == "unknown":
            why = decision.reason or "its decisions are unknown"
            self.waiting_for = f"{why}; check the nodes, or raise [network] patience"
        elif decision.nodes < self._network.nodes:
            self.waiting_for = (
                f"it has {decision.nodes} of {plural(self._network.nodes, 'node')}; "
                "check the others, or raise [network] patience"
            )
        else:
            return Start(now, decision.pfa, epoch_s, decision.channel, decision.band)
        return None

    def _check_timing(self, decision: Published, now: float) -> float:
        epoch_s, schedule = decision.epoch_s, self._schedule
        lag_s = now - (decision.epoch + 1) * (epoch_s or 0)
        if epoch_s is None or not -max(schedule.guard_s, _MIN_LEAD_S) <= lag_s <= _MAX_LAG_S:
            raise CoopsenseError(
                f"the network's decisions are {format_seconds(abs(lag_s))} "
                f"{'behind' if lag_s > 0 else 'ahead of'} this machine's clock; "
                "a trial needs live nodes, not a replay, and synchronised clocks"
            )
        least_s = 2 * schedule.guard_s + 2 * epoch_s
        if min(schedule.on_s, schedule.off_s) < least_s:
            raise CoopsenseError(
                f"the network's epochs last {format_seconds(epoch_s)}, too long for this schedule; "
                f"make on and off at least {format_seconds(least_s)}"
            )
        if schedule.duration_s / epoch_s > MAX_PLANNED_EPOCHS:
            raise CoopsenseError(
                f"the schedule spans more than {MAX_PLANNED_EPOCHS:,} of the network's epochs; "
                "split it into shorter trials"
            )
        return epoch_s

    def _key(self, now: float) -> Key | None:
        """The plan names a searched band as it would a channel."""
        wanted = self._network.channel
        if wanted is None and len(self._keys) == 1:
            return next(iter(self._keys))
        for key in (Key(wanted), Key(None, wanted)):
            if wanted and key in self._keys:
                return key
        labels = sorted(filter(None, (key.channel or key.band for key in self._keys)))
        if len(self._keys) == 1 and not next(iter(self._keys)).channel:
            self.waiting_for = "the network senses the whole band; remove [network] channel"
        else:
            self.waiting_for = (
                f"the network senses {plural(len(self._keys), 'channel')}"
                f"{f', and {wanted} is not among them' if wanted else ''}; name the transmitter's "
                f'under [network], such as channel = "{nearest(wanted or labels[0], labels)}"'
            )
        if wanted and now < self._since + LOOK_AROUND_S:
            return None
        raise CoopsenseError(self.waiting_for)
