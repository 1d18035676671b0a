"""Declaring an option once, as a field of the dataclass that carries it.

    hold_s: float | None = option("--hold", values.DURATION, DECIDING, "The longest pause.")

That line makes the flag and its place in `--help`, the key of a settings file, the variable
`COOPSENSE_HOLD` and, if a job on recordings has the dataclass, the keyword `hold` in Python.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from coopsense.common.values import SWITCH, Kind

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


class Section(NamedTuple):
    """A heading of `--help`."""

    title: str
    site_wide: bool = False  # `detect --config` takes these from a live site's settings
    live_only: bool = False  # jobs on recordings have no use for these


LISTENING = Section("What to listen for", site_wide=True)
NOISE = Section("Noise", site_wide=True)
DECIDING = Section("Deciding", site_wide=True)
LOCATING = Section("Locating", site_wide=True)
RECORDINGS = Section("Recordings")
FILES = Section("Files")
OUTPUT = Section("More output")
RADIOS = Section("Radios", live_only=True)
SENDING = Section("What a node sends", live_only=True)
SAVING = Section("Saving", live_only=True)
SIMULATION = Section("With --source sim", live_only=True)
NETWORK = Section("The network", live_only=True)
ALERTS = Section("Alerts", live_only=True)
HISTORY = Section("The history", live_only=True)


@dataclasses.dataclass(frozen=True)
class Option:
    flag: str
    kind: Kind
    section: Section
    help: str
    default: Any
    default_text: str | None
    site_wide: bool
    field: str = ""

    @property
    def name(self) -> str:
        """The flag without its dashes; of `--bias-tee/--no-bias-tee`, the first."""
        return self.flag.partition("/")[0].removeprefix("--")

    @property
    def repeatable(self) -> bool:
        return isinstance(self.default, tuple)


def option(
    flag: str,
    kind: Kind,
    section: Section,
    help: str,
    *,
    default: Any = None,
    default_text: str | None = None,
    site_wide: bool | None = None,
) -> Any:
    """A dataclass field that users can set.

    A `default` of `()` makes the flag repeatable. A switch is off by default, but one of the form
    `--a/--no-a` is None. `default_text` says in words what happens without the flag, and
    `site_wide` overrules the section's.
    """
    if kind is SWITCH and "/" not in flag:
        default = False
    site_wide = section.site_wide if site_wide is None else site_wide
    declared = Option(flag, kind, section, help, default, default_text, site_wide)
    return dataclasses.field(default=default, metadata={"option": declared})


def options_of(carrier: Any) -> Iterator[Option]:
    """Those of a dataclass, and of the dataclasses that it is made of. Anything else has none."""
    for field in dataclasses.fields(carrier) if dataclasses.is_dataclass(carrier) else ():
        if declared := field.metadata.get("option"):
            yield dataclasses.replace(declared, field=field.name)
        else:
            yield from options_of(field.type)


def collect(carrier: type[Options], values: Mapping[str, Any]) -> Options:
    """Fill a dataclass and its parts from values that bear the fields' names. None is no value."""
    given = {}
    for field in dataclasses.fields(carrier):
        part: Any = field.type
        if any(options_of(part)):
            given[field.name] = collect(part, values)
        elif values.get(field.name) is not None:
            given[field.name] = values[field.name]
    return carrier(**given)
