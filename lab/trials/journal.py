"""A trial's stored data: JSON Lines, written as things happen. Times are Unix seconds."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.places.position import Position
from coopsense.common.results import Verdict
from coopsense.common.text import open_text
from coopsense.lab.emulator.terrain import Route

VERSION = 2  # 1 had no scene and no events
FILE_NAME = "trial.jsonl"
MAX_LINE_CHARACTERS = 16 << 20

Time = Annotated[float, Meta(ge=0, le=1e11)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Probability = Annotated[float, Meta(gt=0, lt=1)]
Ending = Literal["complete", "interrupted", "failed"]


class Claim(Struct, frozen=True):
    """At `level`, detection is at least `pd`; false alarms are under `pfa_factor` promises."""

    level: float
    pd: Probability
    pfa_factor: Annotated[float, Meta(ge=1.01)]


class Header(Struct, tag="trial"):
    version: int
    title: str
    time: Time
    switched_by: Literal["commands", "prompt", "emulator"]
    levels: list[float]
    unit: str
    bursts: int  # planned
    seed: int
    guard_s: Seconds
    claim: Claim
    plan: dict[str, Any] = {}  # as it was read, for the record


class Start(Struct, tag="start"):
    """The network is ready, and the schedule begins."""

    time: Time
    pfa: Probability
    epoch_s: Annotated[float, Meta(ge=1e-6, le=1e6)]
    channel: str | None
    band: str | None = None  # the one that is searched, without a channel


class Signal(Struct, frozen=True):
    """What is known of a transmitter. A carrier has a width of 0."""

    frequency_hz: float | None = None
    width_hz: float | None = None
    route: Route | None = None
    switched: bool = True  # by the trial


class Scene(Struct, tag="scene"):
    """The truth, but for the switches. The first signal is the one that has the levels."""

    signals: list[Signal]
    sites: dict[str, Position] = {}


class Switch(Struct, tag="switch"):
    """The transmitter changed at some moment from `began` to `done`, and was left for `hold_s`."""

    level: float | None  # None is off
    began: Time
    done: Time | None  # None if it is not known to have changed
    hold_s: Seconds


class NodeReport(Struct, gc=False, omit_defaults=True):
    statistic: float | None
    snr_db: float | None = None
    flags: list[str] = []


class Heard(Struct, tag="decision"):
    """A decision of the network, and when it arrived."""

    epoch: Annotated[int, Meta(ge=0, le=1 << 53)]
    heard: Time
    decision: Verdict
    statistic: float | None
    p_value: Annotated[float, Meta(ge=0, le=1)] | None
    reports: dict[str, NodeReport]
    missing: list[str] = []
    reason: str | None = None


class Announced(Struct, tag="event"):
    """An event, each time that the network announces it."""

    heard: Time
    event: Event


class End(Struct, tag="end"):
    time: Time
    state: Ending
    reason: str | None
    transmitter_off: bool  # whether that was confirmed


Record = Header | Start | Scene | Switch | Heard | Announced | End
_decode = msgspec.json.Decoder(Record).decode


class _Versioned(Struct):
    type: str
    version: int


class Journal:
    """Each record reaches the system at once, so a killed trial keeps all but its last line."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / FILE_NAME
        try:
            self._file = self.path.open("xb", buffering=0)
        except FileExistsError:
            raise holds_a_trial(folder) from None

    def add(self, record: Record) -> None:
        line = msgspec.json.encode(record) + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise CoopsenseError(
                f"cannot write {self.path}: {error.strerror}; make room on its disk"
            ) from error

    def sync(self) -> None:
        """Make what is written outlast a power cut."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def holds_a_trial(folder: Path) -> CoopsenseError:
    return CoopsenseError(
        f"{folder} holds a trial already; give --out a new folder, "
        f"or make that trial's report again with: coopsense trial --report {folder}"
    )


def read_journal(path: Path) -> Iterator[Record]:
    """The records, header first. A last line that was cut off is passed over."""
    if not path.is_file():
        raise CoopsenseError(f"there is no {path}; give the --out folder of a trial")
    with open_text(path, errors="replace") as file:
        lines = enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1)
        started = False
        for number, line in lines:
            if not line.strip():
                continue
            if not started:
                _check_version(path, line)
                started = True
            try:
                yield _decode(line)
            except (msgspec.DecodeError, RecursionError) as error:
                if line.endswith("\n") or file.read(1):
                    raise CoopsenseError(
                        f"line {number} of {path} is damaged: {error}; mend or remove that line"
                    ) from error


def _check_version(path: Path, line: str) -> None:
    try:
        first = msgspec.json.decode(line, type=_Versioned)
    except (msgspec.DecodeError, RecursionError):
        first = None
    if first is None or first.type != "trial":
        raise CoopsenseError(f"{path} is not a trial's data; give the --out folder of a trial")
    if not 1 <= first.version <= VERSION:
        raise CoopsenseError(
            f"{path} has version {first.version}, and this release reads up to {VERSION}; "
            "upgrade coopsense"
        )
