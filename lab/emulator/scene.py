"""The emulator's transmitters and receivers, and what a request does to them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from coopsense.common import values
from coopsense.common.errors import CoopsenseError
from coopsense.common.options import option
from coopsense.common.places.position import Position
from coopsense.common.places.sites import why_astray
from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.antenna import Antenna
from coopsense.lab.emulator.dongle import Dongle
from coopsense.lab.emulator.flaws import FLAWS, Flaws
from coopsense.lab.emulator.receiver import Receiver
from coopsense.lab.emulator.terrain import Path, Propagation, reach_m
from coopsense.lab.emulator.transmitter import Keying, Transmitter, TransmitterOptions

MAX_TRANSMITTERS = 8
Item = TypeVar("Item")


@dataclass(frozen=True)
class SceneOptions(TransmitterOptions):
    """The inherited fields are those of transmitter 0."""

    also: tuple[TransmitterOptions, ...] = ()
    receivers: int = 1
    sites: tuple[Position, ...] = ()  # one for each receiver, or none
    propagation: Propagation = field(default_factory=Propagation)
    spread_db: float = option(
        "--spread",
        values.DECIBELS,
        FLAWS,
        "The first receiver's SNR minus the last's; the rest lie evenly between.",
        default=0.0,
    )
    flaws: Flaws = field(default_factory=Flaws)
    seed: int | None = option(
        "--seed",
        values.count("S", least=0),
        FLAWS,
        "Fixes each receiver's flaws and noise, and the times of calls.",
        default_text="new each run",
    )


class Scene:
    def __init__(self, options: SceneOptions, now_s: float) -> None:
        wanted = (options, *options.also)
        _check(wanted, options.sites)
        seed = int.from_bytes(os.urandom(8)) if options.seed is None else options.seed
        self.transmitters = [
            Transmitter(each, seed + (index << 64)) for index, each in enumerate(wanted)
        ]
        gains_db = np.linspace(0.5, -0.5, options.receivers) * options.spread_db
        reference_m = reach_m(options.sites) if options.sites else 0
        paths = [
            Path(site, reference_m, options.propagation, [seed, index, 2])
            for index, site in enumerate(options.sites)
        ]
        self.receivers = [
            Receiver(
                Dongle(options.flaws, [seed, index, 1], now_s),
                Antenna(self.transmitters, gain_db, paths[index] if paths else None),
            )
            for index, gain_db in enumerate((gains_db - gains_db.mean()).tolist())
        ]

    def obey(self, request: protocol.Request, now_s: float) -> None:
        match request:
            case protocol.Switch(transmitter=index):
                transmitter = _pick(self.transmitters, index, "transmitter")
                if (keying := _switched(transmitter.keying, request, now_s)) != transmitter.keying:
                    transmitter.change(now_s, keying)
            case protocol.Fault(receiver=None):
                for receiver in self.receivers:
                    receiver.suffer(request)
            case protocol.Fault(receiver=int(index)):
                _pick(self.receivers, index, "receiver").suffer(request)

    def transmitter_states(self, now_s: float) -> list[protocol.TransmitterState]:
        return [
            protocol.TransmitterState(
                transmitter=index,
                on=each.keying.is_on(now_s),
                snr_db=each.keying.snr_db,
                cycle_s=each.keying.cycle_s,
                phase_s=each.keying.phase_s,
                pulses_s=each.pulses_s,
                frequency_hz=each.frequency_hz,
                width_hz=each.width_hz,
                carrier=each.carrier,
                position=each.route.at(now_s) if each.route else None,
                route=each.route,
                calls=each.calls,
                hops=each.hops,
            )
            for index, each in enumerate(self.transmitters)
        ]


def _check(transmitters: Sequence[TransmitterOptions], sites: Sequence[Position]) -> None:
    if len(transmitters) > MAX_TRANSMITTERS:
        raise CoopsenseError(
            f"{len(transmitters)} transmitters are too many; give {MAX_TRANSMITTERS} at most"
        )
    for point in (point for each in transmitters if each.route for point in each.route.points):
        if not sites:
            raise CoopsenseError(
                "a transmitter's --position needs receivers that have one; give --around or --sites"
            )
        if why := why_astray(point, sites[0]):
            raise CoopsenseError(f"a transmitter's position {why}")


def _pick(items: Sequence[Item], index: int, noun: str) -> Item:
    if index >= len(items):
        raise CoopsenseError(f"there is no {noun} {index}; give 0 to {len(items) - 1}")
    return items[index]


def _switched(keying: Keying, request: protocol.Switch, now_s: float) -> Keying:
    asked_db = getattr(request, "snr_db", None)
    snr_db = keying.snr_db if asked_db is None else asked_db
    match request:
        case protocol.Power():
            return replace(keying, snr_db=snr_db)
        case protocol.Cycle(on_s=on_s, off_s=off_s):
            return Keying(snr_db=snr_db, cycle_s=(on_s, off_s))
        case protocol.Burst(seconds=seconds):
            return Keying(True, snr_db, until_s=now_s + seconds)
    return Keying(isinstance(request, protocol.On), snr_db)
