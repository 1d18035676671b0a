"""A trial plan: the schedule, the way to switch the transmitter, and the network to hear."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coopsense.common.channels import parse_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import parse_position
from coopsense.common.system.toml_files import read_toml
from coopsense.common.units import parse_hz
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.lab.emulator.terrain import Route
from coopsense.lab.trials.commands import Commands, mistyped_mark, takes_level
from coopsense.lab.trials.journal import Claim, Signal
from coopsense.lab.trials.schedule import Schedule
from coopsense.lab.trials.sections import Section

VERSION = 1
MAX_BURSTS = 100_000
MAX_LEVELS = 64
MAX_EMULATED_NODES = 64
DEFAULT_KEY_NAME = "trial"
_TRANSMITTER_KEYS = (
    *("on", "off", "run", "timeout", "prompt", "emulator"),
    *("frequency", "width", "position"),
)
# The flags with which a trial wires its own processes together.
_WIRING = {
    "emulate": {
        "receivers",
        "bind",
        "control",
        "transmitter",
        "snr",
        "on",
        "off",
        "json",
        "config",
    },
    "node": {"id", "fusion", "source", "keys", "epochs", "log", "noise-model", "config"},
    "fusion": {"bind", "publish", "nodes", "keys", "epochs", "config"},
}

# The long flags of a coopsense command, without their dashes.
FlagsOf = Callable[[str], Collection[str]]


@dataclass(frozen=True)
class Prompt:
    """A person switches the transmitter."""


@dataclass(frozen=True)
class Emulator:
    control: Address | None  # None is the testbed's own


@dataclass(frozen=True)
class Network:
    decisions: Address | None  # None is the testbed's own
    keys: Path | None
    key_name: str
    channel: str | None
    nodes: int
    patience_s: float
    pfa: float | None


@dataclass(frozen=True)
class Testbed:
    """The processes that a plan starts itself, with the arguments that it adds to each kind."""

    nodes: int
    arguments: dict[str, list[str]]


@dataclass(frozen=True)
class TrialPlan:
    title: str
    schedule: Schedule
    claim: Claim
    transmitter: Commands | Prompt | Emulator
    network: Network
    testbed: Testbed | None
    document: dict[str, Any]
    signal: Signal  # what the plan says of its transmitter


def read_plan(path: Path, flags_of: FlagsOf, pfa: float | None = None) -> TrialPlan:
    """`pfa` is set on a testbed, and demanded of a running network."""
    document = read_toml(path, VERSION)
    tables = ("title", "schedule", "claim", "transmitter", "network", "testbed", "version")
    top = Section(str(path), "", document, tables)
    folder = path.absolute().parent
    schedule = _read_schedule(top)
    testbed = _read_testbed(top, flags_of) if "testbed" in top else None
    if testbed and "transmitter" in top:
        raise CoopsenseError(f"{path}: [testbed] has its own transmitter; remove [transmitter]")
    if testbed and pfa:
        testbed.arguments["fusion"].append(f"--pfa={pfa!r}")
    transmitter = top.section("transmitter", _TRANSMITTER_KEYS)
    return TrialPlan(
        top.text("title", path.stem),
        schedule,
        _read_claim(top, schedule),
        Emulator(None) if testbed else _read_transmitter(transmitter, schedule, folder),
        _read_network(top, testbed, folder, pfa),
        testbed,
        document,
        _read_signal(transmitter),
    )


def _read_signal(table: Section) -> Signal:
    position = table.parsed("position", parse_position)
    return Signal(
        table.parsed("frequency", parse_hz),
        table.parsed("width", parse_hz),
        Route((position,)) if position else None,
    )


def _read_schedule(top: Section) -> Schedule:
    keys = ("levels", "unit", "on", "off", "repeats", "jitter", "guard", "seed")
    table = top.section("schedule", keys)
    schedule = Schedule(
        levels=table.numbers("levels", 0, -1e6, 1e6),
        unit=table.text("unit", "dB"),
        on_s=table.seconds("on", None),
        off_s=table.seconds("off", None),
        repeats=table.whole("repeats", 1, 1, MAX_BURSTS),
        jitter=table.number("jitter", 0.2, 0, 0.9),
        guard_s=table.seconds("guard", 0.5, least=0),
        seed=table.whole("seed", 1, 0, 2**32 - 1),
    )
    if len(schedule.levels) > MAX_LEVELS:
        table.refuse("levels", f"has {len(schedule.levels)} entries; give {MAX_LEVELS} at most")
    if schedule.bursts > MAX_BURSTS:
        table.refuse("repeats", f"makes {schedule.bursts:,} bursts; give {MAX_BURSTS:,} at most")
    for key, length_s in (("on", schedule.on_s), ("off", schedule.off_s)):
        if length_s <= 2 * schedule.guard_s:
            table.refuse(
                key,
                f"leaves nothing between two guards of {schedule.guard_s:g} s; "
                "lengthen it, or shorten guard",
            )
    return schedule


def _read_claim(top: Section, schedule: Schedule) -> Claim:
    table = top.section("claim", ("pd", "level", "pfa_factor"))
    level = table.number("level", max(schedule.levels), -1e6, 1e6)
    if level not in schedule.levels:
        table.refuse("level", f"is {level:g}, which is never sent; give one of [schedule] levels")
    return Claim(
        level, table.number("pd", 0.9, 0.01, 0.999999), table.number("pfa_factor", 2, 1.01, 100)
    )


def _read_transmitter(
    table: Section, schedule: Schedule, folder: Path
) -> Commands | Prompt | Emulator:
    on, run, off = (table.command(key) for key in ("on", "run", "off"))
    control = table.parsed("emulator", parse_address)
    if [bool(on or run or off), table.flag("prompt"), bool(control)].count(True) != 1:
        table.refuse(
            "",
            "needs exactly one way to switch; give the commands on and off (or run), "
            'or prompt = true, or emulator = "tcp://HOST:PORT"',
        )
    if control:
        return Emulator(control)
    if table.flag("prompt"):
        return Prompt()
    if not (on or run):
        table.refuse("on", "is missing; give it, or run for a program that sends until stopped")
    if not (off or run):
        table.refuse("off", "is missing; give the command that switches the transmitter off")
    for key, command in (("on", on), ("run", run)):
        if mark := mistyped_mark(command):
            table.refuse(key, f"has {mark}, which is not filled in; did you mean {{level}}?")
    if takes_level(off):
        table.refuse("off", "has no level; remove {level} from it")
    if len(set(schedule.levels)) > 1 and not takes_level((*on, *run)):
        table.refuse("run" if run else "on", "would send all levels alike; put {level} in it")
    return Commands(on, run, off, table.seconds("timeout", 10), str(folder))


def _read_network(
    top: Section, testbed: Testbed | None, folder: Path, pfa: float | None
) -> Network:
    table = top.section("network", ("decisions", "keys", "id", "channel", "nodes", "patience"))
    if not (testbed or "decisions" in table):
        table.refuse("decisions", "is missing; give the address of 'coopsense fusion --publish'")
    for key in ("decisions", "keys", "id", "nodes"):
        if testbed and key in table:
            table.refuse(key, "is for a running network, and [testbed] starts its own; remove one")
    channel = table.parsed("channel", parse_channel)
    return Network(
        table.parsed("decisions", parse_address),
        folder / os.path.expanduser(table.text("keys", "")) if "keys" in table else None,
        table.text("id", DEFAULT_KEY_NAME),
        channel.label if channel else None,
        testbed.nodes if testbed else table.whole("nodes", 1, 1, 1_000_000),
        table.seconds("patience", 60),
        pfa,
    )


def _read_testbed(top: Section, flags_of: FlagsOf) -> Testbed:
    table = top.section("testbed", ("nodes", *_WIRING))
    arguments: dict[str, list[str]] = {}
    for command, wiring in _WIRING.items():
        flags = list(flags_of(command))
        section = table.section(command, [*flags, *(flag.replace("-", "_") for flag in flags)])
        arguments[command] = []
        for key, value in section.values.items():
            if (flag := key.replace("_", "-")) in wiring:
                section.refuse(key, "is set by the trial itself; remove it")
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, dict | list) or "\0" in str(item):
                    section.refuse(key, "takes a value as the flag does, or a list of them")
                if item is not False:
                    arguments[command].append(f"--{flag}" if item is True else f"--{flag}={item}")
    return Testbed(table.whole("nodes", 4, 1, MAX_EMULATED_NODES), arguments)
