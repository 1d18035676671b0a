"""The user's word on emitters: names, mutes and merges. Events keep the numbers that they got."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from coopsense.common import health
from coopsense.common.channels import MAX_NAME_LENGTH
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event


class Label(Struct, frozen=True):
    name: str | None = None
    muted: bool = False
    merged_into: int | None = None


class Edit(Struct, forbid_unknown_fields=True):
    """A change to one emitter. What is None stays as it is."""

    emitter: int
    name: str | None = None  # an empty one takes the name away
    muted: bool | None = None
    merge: tuple[int, ...] = ()  # others that are the same device
    split: bool = False  # undoes every merge that it is part of


_BLANK = Label()


@dataclass(frozen=True)
class Labels:
    """Never changed, so that any thread may read one while another puts a new one in its place."""

    by_number: Mapping[int, Label] = field(default_factory=dict)

    def head(self, number: int) -> int:
        """The number that it goes by."""
        return self.by_number.get(number, _BLANK).merged_into or number

    def of(self, number: int) -> Label:
        return self.by_number.get(self.head(number), _BLANK)

    @cached_property
    def _merged(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for number, label in sorted(self.by_number.items()):
            if label.merged_into:
                found.setdefault(label.merged_into, []).append(number)
        return found

    @cached_property
    def names(self) -> dict[int, str]:
        named = self.by_number.items()
        return {n: label.name for n, label in named if label.name and not label.merged_into}

    @cached_property
    def muted(self) -> tuple[int, ...]:
        return tuple(number for number in self.by_number if self.of(number).muted)

    def members(self, number: int) -> list[int]:
        """All the numbers of its device, the head first."""
        head = self.head(number)
        return [head, *self._merged.get(head, ())]

    def put_on(self, event: Event, number: int | None) -> Event:
        """The event as one of that emitter's."""
        head = number and self.head(number)
        label, flags = self.of(number or 0), event.flags
        if label.muted != (health.MUTED in flags):
            flags = sorted({*flags} ^ {health.MUTED})
        return replace(event, emitter=head, emitter_name=label.name, flags=flags)

    def edited(self, edit: Edit, known: Container[int]) -> "Labels":
        for number in (edit.emitter, *edit.merge):
            if number not in known:
                raise CoopsenseError(f"there is no emitter {number}; 'emitters --all' lists them")
        head, own, labels = self.head(edit.emitter), self.of(edit.emitter), dict(self.by_number)
        for other in self.members(head)[1:] if edit.split else ():
            labels[other] = replace(labels[other], merged_into=None)
        for other in (member for number in edit.merge for member in self.members(number)):
            if other != head:
                own = replace(own, name=own.name or self.of(other).name)
                labels[other] = replace(labels.get(other, _BLANK), merged_into=head)
        if edit.name is not None:
            own = replace(own, name=_checked(edit.name))
        labels[head] = own if edit.muted is None else replace(own, muted=edit.muted)
        return Labels({number: label for number, label in labels.items() if label != _BLANK})


def _checked(name: str) -> str | None:
    name = name.strip()
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise CoopsenseError(
            f"{name[:80]!r} cannot name an emitter; "
            f"give up to {MAX_NAME_LENGTH} printable characters"
        )
    return name or None
