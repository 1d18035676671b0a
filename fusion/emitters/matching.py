"""Which emitter sent a transmission: gated nearest-neighbour association, as in radar tracking."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from coopsense.fusion.emitters.profile import HOP_GAP_S, Misfit
from coopsense.fusion.emitters.record import Record
from coopsense.fusion.emitters.rhythm import rhythm_of
from coopsense.fusion.emitters.traits import Traits

# The gate is a misfit's mean, 1 for each trait, and this much more. It widens with an emitter's
# count: the priors are generous, and a device that sends often has more chances to stray.
_GATE, _GATE_PER_LOG_COUNT = 3.0, 5.5
_FAR = 30.0  # a misfit of the centre alone that rules an emitter out
_BUSIER = 10  # an emitter may be made of the mishaps of one that sends this many times as often


class Match(NamedTuple):
    record: Record | None
    doubtful: bool = False  # none fits, but it may be a known one that faded, moved or collided


def match(new: Traits, near: Sequence[Record], recent: Iterable[Record]) -> Match:
    """`near` are the emitters around its frequency, and `recent` those that were heard last."""
    fits = [(r, r.profile.misfit(new)) for r in near if r.profile.center_misfit(new)[0] < _FAR]
    within = [(r, misfit) for r, misfit in fits if misfit.total < _gate(r, misfit)]
    best = min(within, key=_cost)[0] if within else None
    least = _BUSIER * best.count if best and best.confirmed else best.count if best else 0
    busier = ((r, r.profile.misfit(new)) for r in near if r.count > least)
    if mishaps := [(r, misfit) for r, misfit in busier if _is_mishap(r, misfit, new)]:
        return Match(min(mishaps, key=_cost)[0])
    if found := best or next((r for r in recent if _hopped(r, new)), None):
        return Match(found)
    resembles = any(_resembles(r, misfit, new) for r, misfit in fits)
    return Match(None, resembles or any(_widened(record, new) for record in near))


def _gate(record: Record, misfit: Misfit) -> float:
    return 3 + misfit.nodes + _GATE + _GATE_PER_LOG_COUNT * math.log(min(record.count, 100))


def _cost(fit: tuple[Record, Misfit]) -> float:
    """-2 log of the posterior, where an emitter is as likely to send as it has been."""
    record, misfit = fit
    return misfit.total + misfit.vagueness - 2 * math.log(record.count)


def _is_mishap(record: Record, misfit: Misfit, new: Traits) -> bool:
    """Whether it came just when the emitter was due, and could be its own, changed on the way."""
    profile, gate = record.profile, _gate(record, misfit)
    if profile.hops:
        return profile.may_hop_to(new) and misfit.total - misfit.length < gate
    low_hz, high_hz = profile.edges_hz()
    # A collision's box holds the emitter's own. A fade or a move leaves its frequency as it was.
    holds = abs(new.center_hz - (low_hz + high_hz) / 2) < new.width_hz / 2 + profile.width_hz / 4
    collided = holds and min(new.width_hz / profile.width_hz, new.length_s / profile.length_s) > 0.8
    if not (collided or misfit.center + misfit.width < gate or misfit.total - misfit.center < gate):
        return False
    rhythm = rhythm_of(record.starts)
    return bool(
        rhythm
        and new.length_s < rhythm.period_s
        and (rhythm.expects(new.start_s) or rhythm.expects(new.end_s - profile.length_s))
    )


def _hopped(record: Record, new: Traits) -> bool:
    """With no centre to go by, the rest must pass the narrowest gate."""
    if not record.profile.may_hop_to(new):
        return False
    misfit = record.profile.misfit(new)
    return misfit.total - misfit.center < 2 + misfit.nodes + _GATE


def _resembles(record: Record, misfit: Misfit, new: Traits) -> bool:
    """An emitter that keeps a beat and was not due is ruled out."""
    if not record.confirmed or misfit.total - max(misfit.length, misfit.levels) >= _gate(
        record, misfit
    ):
        return False
    return new.length_s < HOP_GAP_S if record.profile.hops else not rhythm_of(record.starts)


def _widened(record: Record, new: Traits) -> bool:
    """Whether an emitter that was due in its course gave it one of its edges, by colliding."""
    profile, half_s = record.profile, new.length_s / 2
    edges = new.center_hz - new.width_hz / 2, new.center_hz + new.width_hz / 2
    off_hz = min(abs(own - its) for own, its in zip(profile.edges_hz(), edges, strict=True))
    if off_hz > profile.width_hz / 4 or not (rhythm := rhythm_of(record.starts)):
        return False
    return new.length_s < rhythm.period_s and rhythm.expects(new.start_s + half_s, half_s)
