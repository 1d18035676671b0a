"""Writing a SigMF pair, which is valid at every moment and replaces nothing."""

import json
import os
import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.iq.samples import SampleType

SIGMF_VERSION = "1.2.0"


@dataclass(frozen=True)
class Piece:
    """Unbroken samples, I and Q interleaved."""

    values: NDArray[Any]
    time: float | None
    lost: int  # samples missing just before these


@dataclass
class Summary:
    meta: str
    data: str
    samples: int = 0
    seconds: float | None = None
    gaps: int = 0
    lost_samples: int = 0


class SigmfWriter:
    """Making one claims both names. Closing it gives them back if no sample came."""

    def __init__(self, path: Path, info: SourceInfo) -> None:
        base = re.sub(r"\.sigmf(-meta|-data)?$", "", str(path))
        self._meta, self._data = Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")
        self.hardware: str | None = None
        self._info = info
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._type = SampleType("u", 8)
        self._count = self._lost = 0
        try:
            with ExitStack() as undo:
                self._meta.touch(exist_ok=False)
                undo.callback(self._meta.unlink)
                self._file = self._data.open("xb", buffering=0)
                undo.pop_all()
        except FileExistsError as error:
            raise CoopsenseError(f"{error.filename} exists already; choose another name") from None

    @property
    def summary(self) -> Summary:
        rate_hz, last = self._info.rate_hz, self._captures[-1]
        return Summary(
            meta=str(self._meta),
            data=str(self._data),
            samples=self._count,
            seconds=self._count / rate_hz if rate_hz else None,
            gaps=len(self._captures) - 1,
            lost_samples=last["core:global_index"] - last["core:sample_start"],
        )

    def write(self, piece: Piece) -> None:
        values = piece.values
        unwritten = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data.cast("B")
        try:
            if piece.lost or not self._captures:
                self._type = SampleType(values.dtype.kind, 8 * values.dtype.itemsize)
                self._lost += piece.lost
                self._captures.append(self._capture(piece.time))
                self._save_meta()
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            kept = "; the samples before that are kept" * bool(self._file.tell())
            raise CoopsenseError(
                f"cannot save more of {self._meta} ({error.strerror}); free some space{kept}"
            ) from error
        self._count += len(values) // 2

    def annotate(self, annotations: list[dict[str, Any]]) -> None:
        self._annotations = annotations
        self._save_meta()

    def close(self) -> None:
        """Ctrl-C or a full disk may have cut the last write short."""
        with self._file:
            self._count = self._file.tell() // self._type.sample_bytes
            self._file.truncate(self._count * self._type.sample_bytes)
            os.fsync(self._file.fileno())
        if not self._count:
            self._data.unlink()
            self._meta.unlink()
        elif self._captures[-1]["core:sample_start"] >= self._count:
            self._captures.pop()
            with suppress(OSError):  # then the disk is full, and the capture was never saved
                self._save_meta()

    @property
    def is_empty(self) -> bool:
        return not self._count

    def _capture(self, time: float | None) -> dict[str, Any]:
        moment = None if time is None else datetime.fromtimestamp(time, UTC)
        return _known(
            sample_start=self._count,
            global_index=self._count + self._lost,
            frequency=self._info.center_hz,
            datetime=moment and moment.isoformat(timespec="microseconds").replace("+00:00", "Z"),
        )

    def point_to(self, meta: Path, annotations: list[dict[str, Any]]) -> None:
        """Describe the same samples once more, under another name beside them, if it is free."""
        if not meta.exists():
            self._describe(meta, annotations, self._data.name)

    def _save_meta(self) -> None:
        self._describe(self._meta, self._annotations)

    def _describe(
        self, meta: Path, annotations: list[dict[str, Any]], dataset: str | None = None
    ) -> None:
        position = self._info.position
        described = _known(
            datatype=self._type.sigmf_name,
            version=SIGMF_VERSION,
            sample_rate=self._info.rate_hz,
            dataset=dataset,
            hw=self.hardware,
            recorder="coopsense",
            geolocation=position and {"type": "Point", "coordinates": position[::-1]},
        )
        document = {
            "global": described,
            "captures": self._captures,
            "annotations": annotations,
        }
        draft = self._meta.with_name(f".coopsense-{os.urandom(6).hex()}")
        try:
            draft.write_text(json.dumps(document, indent=2) + "\n")
            draft.replace(meta)
        finally:
            draft.unlink(missing_ok=True)


def _known(**fields: object) -> dict[str, Any]:
    return {f"core:{name}": value for name, value in fields.items() if value is not None}
