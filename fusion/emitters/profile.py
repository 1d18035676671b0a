"""What an emitter's transmissions are like, and how well another one fits them.

Each trait is taken as normal, with a mean and a variance that are learnt from the emitter's own
recent transmissions. Until there are some, a prior stands in for the variance:

    variance = (PRIOR_WEIGHT prior^2 + m learnt) / (PRIOR_WEIGHT + m) x (1 + 1/n)

after n transmissions, of which m = n - 1, up to MEMORY, have shown a deviation. A misfit is a
squared Mahalanobis distance, so it is about 1 for each trait of a transmission that belongs.
"""

import heapq
import math
from typing import NamedTuple

from msgspec import Struct

from coopsense.fusion.emitters.traits import DEAF_DB, MOST_NODES, Traits

PRIOR_WEIGHT = 3
MEMORY = 24
_MEAN_MEMORY = 6  # shorter, so that a mean keeps up with drift and with movement
_CLIP = 3.0  # standard deviations; a collision or a fade must not stretch what is learnt

# Priors, as standard deviations. Those of widths and lengths are of their logarithms.
_CENTER_OF_WIDTH = 0.08
_CENTER_PPM = 2.5  # a cheap resonator's jitter, and the nodes' crystals
_DRIFT_PPM, _DRIFT_S = 4.0, 6 * 3600  # with the temperature, while it is not heard
_WIDTH, _CARRIER_HZ = 0.15, 1e3  # a bare carrier's width says more of its SNR than of its sender
_PACKET_LENGTH, _TIMING_S = 0.1, 1e-3
_PACKET_LEVEL_DB = 2.5
_COMMON_LEVEL_DB = 5.0  # at all nodes at once: its power, or how it is held
# Past these lengths a person is likely to hold the key; and the longer, the likelier to move about.
_KEYED_FROM_S, _KEYED_AT_S = 0.25, 1.0
_KEYED_LENGTH, _KEYED_LEVEL_DB = 1.0, 6.5
_COARSE = 0.7  # added for a faint transmission: in widths, and in logarithms

HOP_GAP_S = 0.5  # the rules for hoppers allow 0.4 s on a channel
_FIRST_HOP_GAP_S = 0.1  # until it is known to hop
_HOPS_TO_TELL = 3  # fewer are as likely like devices that sent in turn by chance


class Spread(Struct, array_like=True, gc=False):
    mean: float
    learnt: float = 0.0  # variance
    count: int = 1

    def variance(self, prior: float) -> float:
        shown = self.count - 1 if self.count <= MEMORY else MEMORY
        pooled = (PRIOR_WEIGHT * prior * prior + shown * self.learnt) / (PRIOR_WEIGHT + shown)
        return pooled * (1 + 1 / self.count)

    def learn(self, value: float, variance: float) -> None:
        limit = _CLIP * math.sqrt(variance)
        step = max(-limit, min(value - self.mean, limit))
        self.learnt += (step * step / (1 + 1 / self.count) - self.learnt) / min(self.count, MEMORY)
        self.count += 1
        self.mean += step / min(self.count, _MEAN_MEMORY)


class Misfit(NamedTuple):
    center: float
    width: float
    length: float
    levels: float
    nodes: int  # that `levels` is summed over
    vagueness: float  # the log of the variances' product: misfit + this is -2 log likelihood

    @property
    def total(self) -> float:
        return self.center + self.width + self.length + self.levels


class Profile(Struct, gc=False):
    center: Spread
    width: Spread  # of the logarithm, as is `length`
    length: Spread
    levels: dict[str, Spread]
    band: str | None
    coarse: bool  # only faint transmissions were heard
    last_start_s: float
    low_hz: float  # of the centres that it hopped to
    high_hz: float
    hop_count: int = 0
    partial: bool = False  # no whole transmission was heard, so they may be longer

    @classmethod
    def of(cls, first: Traits) -> "Profile":
        shape = first.center_hz, math.log(first.width_hz), math.log(first.length_s)
        center, width, length = map(Spread, shape)
        levels = _strongest({node: Spread(db) for node, db in first.levels.items()})
        return cls(
            *(center, width, length, levels, first.band, first.coarse, first.start_s),
            *(first.center_hz, first.center_hz, 0, first.partial),
        )

    @property
    def hops(self) -> bool:
        return self.hop_count >= _HOPS_TO_TELL

    @property
    def width_hz(self) -> float:
        return math.exp(self.width.mean)

    @property
    def length_s(self) -> float:
        return math.exp(self.length.mean)

    def edges_hz(self) -> tuple[float, float]:
        low, high = (self.low_hz, self.high_hz) if self.hops else (self.center.mean,) * 2
        return low - self.width_hz / 2, high + self.width_hz / 2

    def reach_hz(self) -> tuple[float, float]:
        """A transmission that lies wholly outside these cannot fit."""
        low, high = self.edges_hz()
        drift_hz = _DRIFT_PPM * 1e-6 * abs(self.center.mean)
        margin = (high - low) / 2 + 5 * (drift_hz + math.sqrt(self.center.learnt))
        return low - margin, high + margin

    def may_hop_to(self, new: Traits) -> bool:
        """Whether `new` comes just after its last, while it is known to hop or hardly known."""
        after_s = abs(new.start_s - self.last_start_s) - new.length_s
        if new.band != self.band or new.coarse or self.coarse or new.length_s > HOP_GAP_S:
            return False
        if self.hops:
            return after_s < HOP_GAP_S
        same_length = (
            abs(new.length_s - self.length_s) < _PACKET_LENGTH * self.length_s + 2 * _TIMING_S
        )
        in_turn = -new.length_s / 2 < after_s < _FIRST_HOP_GAP_S
        return same_length and in_turn and self.center.count <= _HOPS_TO_TELL

    def center_misfit(self, new: Traits) -> tuple[float, float]:
        """With the variance. It is cheap, and rules out most emitters."""
        off_hz, variance = new.center_hz - self.center.mean, self._center_variance(new)
        if self.hops:
            off_hz = max(self.low_hz - new.center_hz, new.center_hz - self.high_hz, 0)
            variance += (self.high_hz - self.low_hz) ** 2 / 100
        return off_hz * off_hz / variance, variance

    def misfit(self, new: Traits) -> Misfit:
        center, center_var = self.center_misfit(new)
        width_var, length_var, level_prior = self._variances(new)
        longer = math.log(new.length_s) - self.length.mean
        levels, nodes, vagueness = self._level_misfit(new, level_prior)
        return Misfit(
            center,
            (math.log(new.width_hz) - self.width.mean) ** 2 / width_var,
            0.0 if (new.partial if longer < 0 else self.partial) else longer**2 / length_var,
            levels,
            nodes,
            vagueness + math.log(center_var * width_var * length_var),
        )

    def _center_variance(self, new: Traits) -> float:
        ppm_hz, silence = 1e-6 * self.center.mean, abs(new.start_s - self.last_start_s) / _DRIFT_S
        prior = math.hypot(_CENTER_OF_WIDTH * self.width_hz, _CENTER_PPM * ppm_hz)
        coarse = (_COARSE * new.width_hz / 2) ** 2 if new.coarse or self.coarse else 0.0
        return self.center.variance(prior) + min(silence, 1) * (_DRIFT_PPM * ppm_hz) ** 2 + coarse

    def _variances(self, new: Traits) -> tuple[float, float, float]:
        """Of the width and the length; and the prior of a level."""
        length_s = self.length_s
        keyed = math.log(max(length_s, new.length_s) / _KEYED_FROM_S, _KEYED_AT_S / _KEYED_FROM_S)
        keyed, carried = max(0.0, min(keyed, 1.0)), max(0.0, min(keyed, 2.0))
        coarse = _COARSE**2 * (new.coarse or self.coarse)
        width = self.width.variance(_WIDTH + min(_CARRIER_HZ / self.width_hz, 0.5)) + coarse
        length = self.length.variance(_PACKET_LENGTH + keyed * (_KEYED_LENGTH - _PACKET_LENGTH))
        length += min(_TIMING_S / length_s, 0.5) ** 2 + 4 * coarse
        return width, length, _PACKET_LEVEL_DB + carried * (_KEYED_LEVEL_DB - _PACKET_LEVEL_DB)

    def _level_misfit(self, new: Traits, prior_db: float) -> tuple[float, int, float]:
        """Each node has its own variance, and all share another (Sherman-Morrison)."""
        squares = pull = vagueness = 0.0
        weight, nodes = _COMMON_LEVEL_DB**-2, 0
        for node, usual in self.levels.items():
            level = new.levels.get(node)
            if level is not None and max(level, usual.mean) > DEAF_DB:
                variance, step = _level_variance(usual, prior_db), level - usual.mean
                squares, pull = squares + step * step / variance, pull + step / variance
                weight, nodes = weight + 1 / variance, nodes + 1
                vagueness += math.log(variance / _PACKET_LEVEL_DB**2)
        return squares - pull * pull / weight, nodes, vagueness

    def learn(self, new: Traits) -> None:
        center_var = self._center_variance(new)
        width_var, length_var, level_prior = self._variances(new)
        hopped = (new.center_hz - self.center.mean) ** 2 > _CLIP**2 * center_var
        if hopped and self.may_hop_to(new):
            self.hop_count += 1
            self.low_hz = min(self.low_hz, new.center_hz)
            self.high_hz = max(self.high_hz, new.center_hz)
        elif not (self.hops or new.coarse > self.coarse):
            self.center.learn(new.center_hz, center_var)
        self.last_start_s = new.start_s
        if new.coarse > self.coarse:
            return
        self.coarse = new.coarse
        self.width.learn(math.log(new.width_hz), width_var)
        if self.partial and new.length_s > self.length_s:
            self.length, self.partial = Spread(math.log(new.length_s)), new.partial
        elif not (new.partial and new.length_s < self.length_s):
            self.partial &= new.partial
            self.length.learn(math.log(new.length_s), length_var)
        for node, level in new.levels.items():
            if usual := self.levels.get(node):
                usual.learn(level, _level_variance(usual, level_prior) + _COMMON_LEVEL_DB**2)
            else:
                self.levels[node] = Spread(level)
        self.levels = _strongest(self.levels)


def _level_variance(usual: Spread, prior_db: float) -> float:
    """However steady a level has been, a door that opens moves it by some dB."""
    return max(usual.variance(prior_db), prior_db**2 / 2)


def _strongest(levels: dict[str, Spread]) -> dict[str, Spread]:
    if len(levels) <= MOST_NODES:
        return levels
    return dict(heapq.nlargest(MOST_NODES, levels.items(), key=lambda item: item[1].mean))
