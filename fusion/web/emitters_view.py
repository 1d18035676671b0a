"""The page's table of emitters, and the changes that are made from it."""

import threading
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from coopsense.fusion.emitters import listing
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.choice import Choice
from coopsense.fusion.emitters.labels import Edit
from coopsense.fusion.history.labelling import edit_labels

LISTED = 200
_NEW_FOR_S = 86_400.0


class EmittersView:
    def __init__(self, catalog: Catalog, settle_s: float, history: Path | None) -> None:
        self._catalog, self._settle_s, self._history = catalog, settle_s, history
        self._editing = threading.Lock()

    def view(self, choice: Choice, with_muted: bool) -> dict[str, Any]:
        """Of too many, it lists those that have a name or were heard last."""
        catalog, labels = self._catalog, self._catalog.labels
        records = [
            record
            for record in list(catalog.records.values())
            if not choice.frequencies or choice.touches(*record.profile.edges_hz())
        ]
        records.sort(key=lambda r: (labels.of(r.number).name is None, -r.heard_at))
        heads = list(dict.fromkeys(labels.head(record.number) for record in records))
        listed = [number for number in heads if with_muted or not labels.of(number).muted]
        chosen = self._row(choice.emitters[0]) if choice.emitters else None
        if chosen:
            chosen["activity"] = list(listing.activity(catalog, chosen["emitter"]).items())
        return {
            "list": list(filter(None, map(self._row, listed[:LISTED]))),
            "count": len(listed),
            "muted": sum(labels.of(number).muted for number in heads),
            "chosen": chosen,
            "remembered": self._history is not None,
        }

    def _row(self, number: int) -> dict[str, Any] | None:
        if not (emitter := listing.describe(self._catalog, number)):
            return None
        records = listing.records_of(self._catalog, number)
        since_at = max(self._settle_s, self._catalog.watched_s - _NEW_FOR_S)
        new = all(each.confirmed and each.found_at >= since_at for each in records)
        return asdict(emitter) | {"new": new and not emitter.name}

    def edit(self, edit: Edit) -> None:
        """It is stored before this returns."""
        with self._editing:
            catalog, known = self._catalog, set(self._catalog.records)
            labels = catalog.labels.edited(edit, known)
            catalog.labels = edit_labels(self._history, [edit], known) if self._history else labels
