"""What a noise model has learnt, as plain numbers that outlast a change of the trackers."""

from typing import Annotated

import msgspec
import numpy as np

from coopsense.node.sensing.followers import COAST_EPOCHS, COUNT
from coopsense.node.sensing.model import ModelSettings, NoiseModel

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e300)]
NotNegative = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Log = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]


class ChannelNoise(msgspec.Struct):
    level: Log  # over the shape, and over the reference if there is one
    spread: Annotated[float, msgspec.Meta(gt=0, le=1e6)]
    exponent: Annotated[float, msgspec.Meta(ge=-1, le=1)]
    epochs: NotNegative  # behind the spread
    serial: Annotated[float, msgspec.Meta(ge=1, le=1e6)]  # epochs that count as one
    agility: Annotated[int, msgspec.Meta(ge=0, lt=COUNT)]  # how quick a filter the level needs
    step_spreads: tuple[NotNegative, NotNegative] | None  # between epochs, and between fours


class Snapshot(msgspec.Struct):
    trusted: bool
    cell_power: list[Positive]
    cell_weights: list[NotNegative]
    group_levels: list[Log]
    group_spreads: list[Positive]
    gain: Log
    channels: list[ChannelNoise | None]  # None where nothing is learnt yet


def take_snapshot(model: NoiseModel) -> Snapshot:
    tracker, reference = model.tracker, model.shape.reference
    return Snapshot(
        trusted=model.trusted,
        cell_power=model.shape.power.tolist(),
        cell_weights=model.shape.weights.tolist(),
        group_levels=reference.level.tolist() if reference else [],
        group_spreads=reference.spread.tolist() if reference else [],
        gain=reference.gain if reference else 0.0,
        channels=[
            ChannelNoise(
                level=float(tracker.level[0, index]),
                spread=float(tracker.spread[index]),
                exponent=float(tracker.exponent[index]),
                epochs=float(tracker.followers.count[index]),
                serial=float(tracker.serial[index]),
                agility=int(tracker.chosen[index]),
                step_spreads=tracker.edges.spreads(index) if tracker.edges else None,
            )
            if ready
            else None
            for index, ready in enumerate(tracker.ready)
        ],
    )


def restore(snapshot: Snapshot, settings: ModelSettings) -> NoiseModel:
    """Raises ValueError if the snapshot was taken of another band."""
    model = NoiseModel(settings)
    shape, tracker, followers = model.shape, model.tracker, model.tracker.followers
    groups = len(shape.reference.level) if shape.reference else 0
    sizes = [len(shape.power)] * 2 + [groups] * 2 + [len(tracker.ready)]
    cells = [snapshot.cell_power, snapshot.cell_weights]
    lists = [*cells, snapshot.group_levels, snapshot.group_spreads]
    if [*map(len, lists), len(snapshot.channels)] != sizes:
        raise ValueError("its lists do not match its settings")
    model.trusted = snapshot.trusted
    shape.power, shape.weights = np.array(cells)
    shape.refresh()
    if reference := shape.reference:
        reference.level[:], reference.spread[:] = snapshot.group_levels, snapshot.group_spreads
        reference.gain = snapshot.gain
    agility = np.zeros(len(tracker.ready), int)
    for index, noise in enumerate(snapshot.channels):
        if noise is None:
            continue
        only = np.arange(len(agility)) == index
        followers.reset(only, np.array(noise.level))
        followers.move(only, np.array(noise.level), 1 / min(max(noise.epochs, 1), 4 * COAST_EPOCHS))
        followers.squares[:, index] = noise.spread**2 * max(noise.epochs, 1)
        followers.count[index], agility[index] = noise.epochs, noise.agility
        tracker.exponent[index], tracker.serial[index] = noise.exponent, noise.serial
        tracker.ready[index] = True
        if tracker.edges:
            spreads = noise.step_spreads or (noise.spread, noise.spread)
            tracker.edges.restore(index, spreads, noise.epochs)
    followers.prefer(agility)
    tracker.look_ahead()
    return model
