"""One clip, from the ring to its SigMF pair."""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from coopsense.node.clips.plan import Clip, Mark
from coopsense.node.clips.ring import Held
from coopsense.node.sigmf_writer import Piece, SigmfWriter
from coopsense.node.sources.base import SourceInfo


class ClipFile:
    def __init__(self, clip: Clip, path: Path, info: SourceInfo) -> None:
        assert info.rate_hz
        self.name = path.name
        self.writer = SigmfWriter(path, info)
        self.reached = -math.inf  # the time up to which samples have been looked at
        self._clip, self._info, self._rate_hz = clip, info, info.rate_hz
        self._next_index: int | None = None
        # For each piece that was written: its time, and its first sample's place in the file.
        self._times: list[float] = []
        self._places = [0]

    def extend(self, ring: Sequence[Held], has_room: Callable[[int], bool]) -> bool:
        """Write what has come since the last call. False if there was no room for it."""
        start, end = self._clip.start, self._clip.end
        for held in ring:
            count = held.end_index - held.index
            if self._next_index is None:
                first = max(0, round((start - held.time) * self._rate_hz))
            else:
                first = max(0, self._next_index - held.index)
            last = min(count, round((end - held.time) * self._rate_hz))
            if first < last:
                values = held.values[2 * first : 2 * last]
                if not has_room(values.nbytes):
                    return False
                lost = 0 if self._next_index is None else held.index + first - self._next_index
                self._times.append(held.time + first / self._rate_hz)
                self.writer.write(Piece(values, self._times[-1], lost))
                self._places.append(self._places[-1] + last - first)
                self._next_index = held.index + last
            self.reached = held.time + count / self._rate_hz
        return True

    def annotations(self) -> list[dict[str, Any]]:
        found = (annotation for own in self.by_emission().values() for annotation in own)
        return sorted(found, key=itemgetter("core:sample_start"))

    def by_emission(self) -> dict[int, list[dict[str, Any]]]:
        """One annotation for each box, since a transmission is an event on each of its channels."""
        found: dict[int, list[dict[str, Any]]] = {}
        for (emission, _), mark in self._clip.marks.items():
            if (box := self._annotation(mark)) and box not in found.get(emission, ()):
                insort(found.setdefault(emission, []), box, key=itemgetter("core:sample_start"))
        return found

    def _place(self, time: float) -> int:
        """By the time of the nearest piece, so that neither a gap nor the crystal misplaces it."""
        if (piece := bisect_right(self._times, time) - 1) < 0:
            return 0
        within = round((time - self._times[piece]) * self._rate_hz)
        return min(self._places[piece] + within, self._places[piece + 1])

    def _annotation(self, mark: Mark) -> dict[str, Any] | None:
        notice = mark.notice
        end = math.inf if notice.state == "ongoing" else notice.end
        first, last = self._place(notice.start), self._place(min(end, self.reached))
        if first >= last:
            return None
        remarks = [f"heard by {', '.join(notice.heard_by) or 'the network as a whole'}"]
        remarks += [] if notice.emission is None else [f"emission {notice.emission}"]
        if notice.start < self._times[0]:
            remarks.append("it began before this clip")
        if notice.state != "ended" or last == self._places[-1]:
            remarks.append("its end is not in this clip")
        annotation: dict[str, Any] = {"core:sample_start": first, "core:sample_count": last - first}
        if notice.center_hz is not None and notice.bandwidth_hz:
            annotation["core:freq_lower_edge"] = notice.center_hz - notice.bandwidth_hz / 2
            annotation["core:freq_upper_edge"] = notice.center_hz + notice.bandwidth_hz / 2
        return annotation | {
            "core:label": "transmission",
            "core:comment": "; ".join(remarks),
            "core:generator": "coopsense",
        }
