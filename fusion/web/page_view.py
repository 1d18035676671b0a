"""What the page asks for. None of it is public, and all of it runs in the thread that renders."""

import heapq
import io
import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from typing import Any, NamedTuple

from coopsense.common import health
from coopsense.common.results import Key
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.location import flags as location_flags
from coopsense.fusion.outputs.spreadsheet import write_csv
from coopsense.fusion.web.backdrop import Backdrop
from coopsense.fusion.web.board import Board, Latest
from coopsense.fusion.web.past import Past, Recall
from coopsense.fusion.web.status_view import status_view
from coopsense.fusion.web.timescale import ASSUMED_EPOCH_S, Window, clock_of
from coopsense.fusion.web.titles import id_of, title_of
from coopsense.fusion.web.trace import trace_view
from coopsense.fusion.web.transmissions import CSV_COLUMNS, Shown
from coopsense.fusion.web.waterfall import Seen

LISTED = 200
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
            },
            # The rows begin with `channels`, and go on with what is no longer decided.
            "rows": [_row(key, names.get(key)) for key in keys],
            "trace": trace or None,
            "bands": spectra.bands(window),
            "senders": spectra.senders(),
            "revision": board.log.revision,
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

    def transmissions(self, before_s: float | None, chosen: int | None) -> dict[str, Any]:
        """The list, with the detail of the chosen one, or else of the newest that has a place."""
        past, log = self._past(self.board.latest), self.board.log
        found = self._in_memory(before_s)[: LISTED + 1]
        with past.reading() if past else nullcontext():
            found = list(islice(self._transmissions(before_s), LISTED + 1))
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
            "list": [each.line for each in found[:LISTED]],
            "more": len(found) > LISTED,
            "detail": detailed and detailed.detail(),
        }

    def csv(self, before_s: float | None) -> Iterator[bytes]:
        """The whole list, in pieces. Without the mark at its start, Excel misreads UTF-8."""
        transmissions, first = self._transmissions(before_s), True
        while (some := list(islice(transmissions, _CSV_ROWS_PER_TURN))) or first:
            write_csv(text := io.StringIO(), CSV_COLUMNS, (each.record() for each in some))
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

    def _in_memory(self, before_s: float | None) -> list[Shown]:
        kept = self.board.log.newest_first()
        return kept if before_s is None else [each for each in kept if each.start_s < before_s]

    def _transmissions(self, before_s: float | None) -> Iterator[Shown]:
        board, latest = self.board, self.board.latest
        kept = self._in_memory(before_s)
        if not (past := self._past(latest)):
            return iter(kept)
        # What began after this is all in memory.
        whole_s = max(self._began_s(latest), board.log.forgotten_s + 1)
        numbers = {each.number for each in kept}
        stored = past.transmissions(
            min(whole_s, math.inf if before_s is None else before_s), numbers
        )
        return heapq.merge(kept, stored, key=lambda t: (t.ongoing, t.start_s), reverse=True)
