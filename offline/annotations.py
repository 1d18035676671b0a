"""Transmissions as SigMF annotations. What a metadata file already holds is never removed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coopsense.common.channels import Channel
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.common.system.saving import check_writable
from coopsense.common.text import plural
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.lines import describe_event
from coopsense.fusion.outputs.transmissions import Joiner
from coopsense.node.pipeline import Pipeline
from coopsense.node.sources.files.inputs import Input, open_input
from coopsense.node.sources.files.options import Say
from coopsense.node.sources.iq.sigmf_files import dataset_path
from coopsense.node.sources.iq.sigmf_meta import Meta, parse_json
from coopsense.node.sources.iq.stream import IqFileInfo
from coopsense.node.sources.text.decoding import read_text
from coopsense.offline.boxes import box_band
from coopsense.offline.sigmf_collections import collections_of, renew_hash, write_json

GENERATOR = "coopsense"
_SIGMF_VERSION = "1.2.0"
_PLACE = ("sample_start", "sample_count", "freq_lower_edge", "freq_upper_edge", "generator")

Document = dict[str, Any]


class Annotations(Output):
    """Making one checks that the file can be written; `save` writes it."""

    def __init__(
        self, path: Path, pipelines: Sequence[Pipeline], encoding: str | None, say: Say
    ) -> None:
        if path.suffix.lower() != ".sigmf-meta":
            raise CoopsenseError(
                f"--annotate writes SigMF metadata; give a name like {path.stem}.sigmf-meta"
            )
        check_writable(path)
        self._path, self._encoding, self._say = path, encoding, say
        self._pipeline, self._info = self._described(pipelines)
        self._joiner = Joiner()
        self._found: list[Document] = []
        self._document()
        for collection in collections_of(path):
            check_writable(collection)

    def _own(self) -> Input | None:
        has_content = self._path.exists() and self._path.stat().st_size
        return open_input(str(self._path), self._say) if has_content else None

    def _described(self, pipelines: Sequence[Pipeline]) -> tuple[Pipeline, IqFileInfo]:
        """Sample numbers are those of one recording: the one that the file belongs to."""
        path = self._path
        found = [(p, p.source.info) for p in pipelines if isinstance(p.source.info, IqFileInfo)]
        if not found:
            raise CoopsenseError(
                "--annotate marks samples, and no file has any; use --events --json instead"
            )
        own = self._own()
        meta = own and Meta(own)
        samples = dataset_path(path, meta.dataset if meta else "")
        if samples:
            found = [(p, info) for p, info in found if _same_file(info.storage.data, samples)]
        elif meta:
            found = [(p, info) for p, info in found if meta.rate_hz in (None, info.stored.rate_hz)]
        if not found:
            raise CoopsenseError(f"{path} belongs to another recording; give --annotate a new name")
        named = [(p, info) for p, info in found if Path(info.name).stem == path.stem]
        pipeline, info = (named or found)[0]
        if len(found) > 1 and not (samples or named):
            self._say(f"{path} counts the samples of {info.name}")
        return pipeline, info

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        plan = self._pipeline.plan
        found = (
            self._annotation(event)
            for event in self._joiner.finished(events)
            if plan.may_hear(box_band(event) if plan.band else None)
        )
        self._found += [annotation for annotation in found if annotation["core:sample_count"]]

    def _sample(self, offset_s: float | None, epoch: int) -> int:
        """The file's number for a moment, which without a rate is known only to the epoch."""
        layout, storage = self._pipeline.layout, self._info.storage
        epochs = offset_s / layout.epoch_s if offset_s is not None and layout.epoch_s else epoch
        tick = layout.skip + round((epochs - self._pipeline.first_epoch) * layout.epoch_samples)
        return storage.index_at(tick * storage.decimation)

    def _annotation(self, event: Event) -> Document:
        info, start = self._info, self._sample(event.start_s, event.first_epoch)
        annotation: Document = {
            "core:sample_start": start,
            "core:sample_count": self._sample(event.end_s, event.last_epoch + 1) - start,
        }
        if info.rate_hz:
            whole = Channel(info.center_hz or 0, info.rate_hz)
            band = box_band(event) or whole
            annotation["core:freq_lower_edge"] = round(max(band.low_hz, whole.low_hz), 1)
            annotation["core:freq_upper_edge"] = round(min(band.high_hz, whole.high_hz), 1)
        return annotation | {
            "core:label": event.name or "transmission",
            "core:comment": describe_event(event),
            "core:generator": GENERATOR,
        }

    def save(self) -> None:
        document = self._document()  # read again, since it may have been edited meanwhile
        annotations = document["annotations"]
        there = set(map(_place, annotations))
        added = [annotation for annotation in self._found if _place(annotation) not in there]
        if added or not self._own():
            document["annotations"] = sorted(annotations + added, key=_start)
            collections = collections_of(self._path)
            write_json(self._path, document)
            for collection in collections:
                renew_hash(collection, self._path)
                self._say(f"{collection}: renewed the hash of {self._path.name}")
        self._say(f"{self._path}: added {plural(len(added), 'annotation')} to {len(annotations):,}")
        if document["global"].get("core:metadata_only"):
            self._say(
                f"{self._path} is metadata only: SigMF can point only to an uncompressed file "
                "in the same folder"
            )

    def _document(self) -> Document:
        own, storage = self._own(), self._info.storage
        if source := own or storage.meta:
            text = read_text(source, self._encoding, exactly=True)
            document: Document = parse_json(source.name, text)
            document["captures"] = document.get("captures") or []
            listed = document["annotations"] = document.get("annotations") or []
            if not isinstance(listed, list) or any(_start(each) is None for each in listed):
                raise CoopsenseError(
                    f"an annotation in {source.name} has no core:sample_start; mend it"
                )
        else:
            document = _describe(self._info)
        if not own:
            self._point_to_samples(document["global"])
        return document

    def _point_to_samples(self, fields: Document) -> None:
        storage = self._info.storage
        for key in ("core:dataset", "core:metadata_only", "core:collection"):
            fields.pop(key, None)
        samples = storage.data.path
        beside = samples and self._path.with_name(samples.name)
        if not (beside and _same_file(storage.data, beside)) or storage.sample_type.bits == 24:
            fields["core:metadata_only"] = True
        elif beside != self._path.with_suffix(".sigmf-data"):
            fields["core:dataset"] = beside.name


def _same_file(data: Input, path: Path) -> bool:
    return bool(data.origin and path.exists() and data.origin.samefile(path))


def _start(annotation: Any) -> Any:
    start = annotation.get("core:sample_start") if isinstance(annotation, dict) else None
    return start if isinstance(start, int | float) else None


def _place(annotation: Document) -> str:
    """An annotation of ours is not added twice, even if its label has been changed since."""
    values = (annotation.get(f"core:{key}") for key in _PLACE)
    return repr([float(value) if isinstance(value, int) else value for value in values])


def _describe(info: IqFileInfo) -> Document:
    """Metadata for a recording that has none. A WAV file may have many chunks of samples."""
    storage, end = info.storage, 0
    captures = []
    for segment in storage.segments:
        capture = {
            "core:sample_start": segment.number,
            "core:header_bytes": segment.byte - end or None,
            "core:global_index": segment.tick if segment.tick != segment.number else None,
            "core:frequency": info.stored.center_hz,
        }
        captures.append(_known(capture))
        end = segment.byte + (segment.length or 0) * storage.frame_bytes
    if any("core:global_index" in capture for capture in captures):
        captures = [{"core:global_index": each["core:sample_start"]} | each for each in captures]
    if info.start_time is not None:
        captures[0]["core:datetime"] = iso_time(info.start_time)
    fields = {
        "core:datatype": storage.sample_type.sigmf_name.replace("24", "32"),
        "core:version": _SIGMF_VERSION,
        "core:sample_rate": info.stored.rate_hz,
        "core:num_channels": storage.channels if storage.channels > 1 else None,
        "core:trailing_bytes": (storage.data.size or end) - end or None,
    }
    return {"global": _known(fields), "captures": captures, "annotations": []}


def _known(fields: Document) -> Document:
    return {key: value for key, value in fields.items() if value is not None}
