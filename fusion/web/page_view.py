"""What the page asks for. None of it is public, and all of it runs in the thread that renders."""

import heapq
import io
import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from coopsense.common import health
from coopsense.common.channels import Channel
from coopsense.common.results import Key
from coopsense.fusion.emitters.choice import ANY, Choice
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.history.spectra import HOLD_S
from coopsense.fusion.location import flags as location_flags
from coopsense.fusion.moments import ASSUMED_EPOCH_S
from coopsense.fusion.outputs.spreadsheet import write_csv
from coopsense.fusion.web.backdrop import Backdrop
from coopsense.fusion.web.board import Board, Latest
from coopsense.fusion.web.emitters_view import EmittersView
from coopsense.fusion.web.listing import lines_of, with_emitter
from coopsense.fusion.web.past import Past, Recall
from coopsense.fusion.web.status_view import status_view
from coopsense.fusion.web.timescale import Window, clock_of
from coopsense.fusion.web.titles import id_of, title_of
from coopsense.fusion.web.trace import trace_view
from coopsense.fusion.web.transmissions import CSV_COLUMNS, Shown
from coopsense.fusion.web.waterfall import Seen

LISTED = 200
_MOST_RECALLED, _RECALLED_S = 1000, 10.0
_CSV_ROWS_PER_TURN = 200
_FINE_IN_MEMORY_S = 7200  # further back, the history's spectra are finer than a waterfall's rows


class Wanted(NamedTuple):
    span_s: int
    end_s: float | None  # None follows the present


class _Look(NamedTuple):
    window: Window
    now_s: float
    live: bool
    apart: bool  # its spectra are the history's alone


def _row(key: Key, name: str | None) -> dict[str, str]:
    return {"id": id_of(key), "title": title_of(key, name), "brief": title_of(key, name, True)}


class Page:
    def __init__(self, board: Board, archive: Archive | None, backdrop: Backdrop) -> None:
        self.board = board
        self._stored = Past(archive) if archive else None
        self.backdrop = backdrop
        self.emitters = EmittersView(
            board.catalog, board.settle_s, archive.path if archive else None
        )
        self._recalled: tuple[object, float, list[Shown]] = None, 0.0, []

    def keep_up(self) -> bool:
        """Do a little of what is waiting, and return whether there is more."""
        self.board.spectra.digest()
        return bool(self._stored and self._stored.read_some())

    def view(self, wanted: Wanted, channel: str | None) -> dict[str, Any]:
        board, latest = self.board, self.board.latest
        window, now_s, live, _ = look = self._look(latest, wanted)
        recall = self._recall(latest, look)
        spectra = recall.spectra if recall else board.spectra
        stored, decided = recall.trace if recall else None, list(latest.places if latest else ())
        names = dict.fromkeys(stored.rows if stored else ()) | board.trace.names
        # Unless it has chosen a channel, the page follows the newest transmission.
        chosen = next((key for key in names if id_of(key) == channel), board.log.newest)
        keys, trace = trace_view(board.trace, stored, window, decided, chosen)
        past = self._past(latest)
        earliest_s = min(board.trace.start_s, past.earliest_s() if past else math.inf)
        return status_view(board, latest, chosen) | {
            "window": {
                "start": window.start_s,
                "end": window.end_s,
                "span_s": window.span_s,
                "live": live,
                "now": now_s,
                "earliest": min(earliest_s, now_s),
                "clock": clock_of(latest.timeline) if latest else "utc",
                "epoch_s": ASSUMED_EPOCH_S,
                "history": past is not None,
                "unread": recall.unread if recall else 0,
                "stored_row_s": HOLD_S
                if recall and (look.apart or window.start_s < self._began_s(latest))
                else None,
            },
            # The rows begin with `channels`, and go on with what is no longer decided.
            "rows": [_row(key, names.get(key)) for key in keys],
            "trace": trace or None,
            "bands": spectra.bands(window),
            "senders": spectra.senders(),
            "revision": board.log.revision,
            "labels": str(hash(frozenset(board.catalog.labels.by_number.items()))),
            "history_trouble": past and past.trouble,
            "lone_advice": board.lone_advice,
            "advice": health.ADVICE,
            "location_advice": location_flags.ADVICE,
            "backdrop": self.backdrop,
        }

    def waterfall(self, wanted: Wanted, source: int | str, seen: Seen) -> dict[str, Any] | None:
        """Of a band by its number, or of a node by its name."""
        latest = self.board.latest
        look = self._look(latest, wanted)
        recall = self._recall(latest, look) if look.apart else None
        window, spectra = look.window, recall.spectra if recall else self.board.spectra
        if isinstance(source, int):
            return spectra.band_view(source, window, seen)
        return spectra.node_view(source, window, seen)

    def choice(self, frequencies: tuple[Channel, ...], emitter: int | None) -> Choice:
        """A muted emitter's transmissions are listed only when it is chosen."""
        labels = self.board.catalog.labels
        if emitter:
            return Choice(frequencies, tuple(labels.members(emitter)))
        return Choice(frequencies, but=labels.muted)

    def transmissions(
        self, before_s: float | None, chosen: int | None, choice: Choice = ANY
    ) -> dict[str, Any]:
        """The list, with the detail of the chosen one, or else of the newest that has a place."""
        past, log, catalog = self._past(self.board.latest), self.board.log, self.board.catalog
        found = self._in_memory(before_s, choice)
        lines, cut = lines_of(found, catalog, LISTED + 1), False
        if past and (len(lines) <= LISTED or lines[-1]["start"] < self._whole_s()):
            with past.reading():
                stored = self._listed_past(before_s, choice, found)
                found, cut = _merged(found, stored), len(stored) == _MOST_RECALLED
                lines = lines_of(found, catalog, LISTED + 1)
        located = (each for each in found if each.whole.location and each.whole.location.region)
        if chosen is None and (newest := next(located, None)):
            chosen = newest.number
        detailed = None if chosen is None else log.get(chosen)
        if past and chosen is not None and not detailed:
            # A live emission's number is about its start in milliseconds.
            near_s = next((each.start_s for each in found if each.number == chosen), chosen / 1000)
            with past.reading():
                detailed = past.find(chosen, near_s)
        return {
            "list": lines[:LISTED],
            "more": len(lines) > LISTED or cut,
            "detail": detailed and with_emitter(detailed.detail(), catalog),
        }

    def csv(self, before_s: float | None, choice: Choice = ANY) -> Iterator[bytes]:
        """The whole list, in pieces. Without the mark at its start, Excel misreads UTF-8."""
        kept, labels, first = self._in_memory(before_s, choice), self.board.catalog.labels, True
        stored = self._stored_ones(before_s, choice, kept)
        transmissions = heapq.merge(kept, stored, key=_order, reverse=True)
        while (some := list(islice(transmissions, _CSV_ROWS_PER_TURN))) or first:
            write_csv(text := io.StringIO(), CSV_COLUMNS, (each.record(labels) for each in some))
            header, newline, rows = text.getvalue().partition("\n")
            yield (f"\ufeff{header}{newline}{rows}" if first else rows).encode()
            first = False

    def _past(self, latest: Latest | None) -> Past | None:
        """The time of a replay has nothing to do with that of earlier runs."""
        return self._stored if latest is None or latest.timeline.plan.live else None

    def _began_s(self, latest: Latest | None) -> float:
        return self.board.trace.start_s if latest else self.board.started

    def _look(self, latest: Latest | None, wanted: Wanted) -> _Look:
        self.board.spectra.digest()
        now_s, began_s = latest.end_s if latest else time.time(), self._began_s(latest)
        end_s = now_s if wanted.end_s is None else min(wanted.end_s, now_s)
        window = Window.ending(end_s, wanted.span_s)
        live = wanted.end_s is None or wanted.end_s > now_s + 1e-3
        apart = window.end_s < max(began_s, now_s - _FINE_IN_MEMORY_S)
        return _Look(window, now_s, live, apart)

    def _recall(self, latest: Latest | None, look: _Look) -> Recall | None:
        """A live window needs only what came before this run, which is read once."""
        past, began_s = self._past(latest), self._began_s(latest)
        until_s = began_s if look.live else look.window.end_s
        if not past or until_s <= max(look.window.start_s, past.earliest_s()):
            return None
        among = None if look.apart else (self.board.spectra, began_s)
        return past.recall(look.window.span_s, until_s, among)

    def _in_memory(self, before_s: float | None, choice: Choice) -> list[Shown]:
        return [
            each
            for each in self.board.log.newest_first()
            if (before_s is None or each.start_s < before_s) and choice.holds(each.whole)
        ]

    def _whole_s(self) -> float:
        """What began after this is all in memory."""
        return max(self._began_s(self.board.latest), self.board.log.forgotten_s + 1)

    def _stored_ones(
        self, before_s: float | None, choice: Choice, kept: list[Shown]
    ) -> Iterator[Shown]:
        if past := self._past(self.board.latest):
            until_s = min(self._whole_s(), math.inf if before_s is None else before_s)
            yield from past.transmissions(until_s, {each.number for each in kept}, choice)

    def _listed_past(
        self, before_s: float | None, choice: Choice, kept: list[Shown]
    ) -> list[Shown]:
        """The list is asked for after each transmission, and its older part seldom changes."""
        asked, now = (before_s, choice), time.monotonic()
        if self._recalled[0] != asked or now - self._recalled[1] > _RECALLED_S:
            stored = self._stored_ones(before_s, choice, kept)
            self._recalled = asked, now, list(islice(stored, _MOST_RECALLED))
        return self._recalled[2]


def _order(transmission: Shown) -> tuple[bool, float]:
    return transmission.ongoing, transmission.start_s


def _merged(kept: list[Shown], stored: list[Shown]) -> list[Shown]:
    return sorted(
        {each.number: each for each in (*stored, *kept)}.values(), key=_order, reverse=True
    )
