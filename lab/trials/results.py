"""What a trial found. These fields are the JSON that users read."""

from typing import Literal

from msgspec import Struct

from coopsense.common.events import Location
from coopsense.common.places.position import Position
from coopsense.lab.trials.journal import Ending
from coopsense.lab.trials.rates import Finding, Rate

VERSION = 1


class Counts(Struct):
    """Every epoch of the trial is in exactly one of the last four."""

    total: int
    silent: int
    signal: int
    left_out: int  # next to a switch
    dropouts: int


class LevelResult(Struct):
    level: float
    pd: Rate
    pd_typical_node: float | None  # the median over nodes
    pd_best_node: float | None
    bursts: int
    bursts_found: int
    delay_s: float | None  # the median over bursts; null unless most were found
    longest_delay_s: float | None  # of those found


class EventResult(Struct):
    signal: int | None  # its place in the summary's signals; null for a stray event
    burst: int | None  # from 1
    start_s: float  # of its first epoch, from the start of the trial
    duration_s: float | None
    center_hz: float | None
    bandwidth_hz: float | None
    heard_by: list[str]
    location: Location | None
    true_position: Position | None = None
    error_m: float | None = None
    in_region: bool | None = None


class SignalResult(Struct):
    """The events of one transmitter. What is measured is their median."""

    frequency_hz: float | None
    width_hz: float | None
    bursts: int | None  # null unless the trial switches it
    bursts_with_event: int
    bursts_with_one_event: int
    events: int
    center_hz: float | None
    bandwidth_hz: float | None
    located: int
    error_m: float | None
    in_region: int
    area_m2: float | None


class Summary(Struct, tag="summary"):
    version: int
    title: str
    state: Ending | Literal["cut"]
    reason: str | None
    start: str
    duration_s: float
    channel: str | None
    epoch_s: float
    guard_s: float
    nodes: int
    pfa: float
    pfa_measured: float | None
    pfa_interval: tuple[float, float] | None
    pfa_verdict: Finding
    false_alarms: int
    silent_epochs_needed: int
    pd_level: float
    unit: str
    pd_target: float
    pd_measured: float | None
    pd_interval: tuple[float, float] | None
    pd_verdict: Finding
    pd_typical_node: float | None
    pd_best_node: float | None
    delay_s: float | None
    too_short: bool
    epochs: Counts
    levels: list[LevelResult]
    warnings: list[str]
    signals: list[SignalResult] = []
    stray_events: int | None = None  # null where events were not stored


class NodeResult(Struct):
    """One node deciding alone at the network's false-alarm rate."""

    node: str
    pfa: Rate
    pd: list[Rate]  # in the order of the summary's levels
    snr_db: float | None  # its median estimate at the claim's level
    missed_epochs: int
    flags: dict[str, int]  # epochs with each health flag


class Burst(Struct):
    level: float
    start_s: float  # from the start of the trial
    duration_s: float
    switch_s: float  # how long switching on took
    pd: Rate
    delay_s: float | None  # to the end of its first epoch that is `present`
    heard_after_s: float | None  # to the arrival of that decision


class Dropout(Struct):
    start_s: float
    epochs: int
    reason: str


class Calibration(Struct):
    """The false alarms there would have been, had `pfa` been asked for."""

    pfa: float
    measured: Rate


class Roc(Struct):
    """Detection at thresholds set from the silent epochs."""

    level: float
    pfa: list[float]
    pd: list[float]
    pd_typical_node: list[float]


class Results(Struct):
    version: int
    summary: Summary
    nodes: list[NodeResult]
    bursts: list[Burst]
    dropouts: list[Dropout]
    calibration: list[Calibration]
    roc: list[Roc]
    events: list[EventResult]
