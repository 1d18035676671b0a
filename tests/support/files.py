"""Writing recordings as other programs do, and reading them back."""

import json
import struct

import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Layout
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions


def noise(count, seed=1):
    """Interleaved I and Q in steps of 1/128, which every sample type holds exactly."""
    return np.random.default_rng(seed).normal(0, 9, 2 * count).round() / 128


def encode(values, datatype):
    """The bytes of values at full scale 1, in a SigMF datatype."""
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    if kind != "f":
        values = np.round((values + (kind == "u")) * 2.0 ** (bits - 1))
    if bits == 24:
        return (values * 256).astype("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes()
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def write(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items() if value is not None}


def write_sigmf(base, data, captures=(), annotations=(), **fields):
    fields = {"datatype": "cu8", "version": "1.2.0", "sample_rate": 1000} | fields
    document = {"global": core(**fields), "captures": captures, "annotations": annotations}
    write(base.with_name(fields.get("dataset") or f"{base.name}.sigmf-data"), data)
    return write(base.with_name(f"{base.name}.sigmf-meta"), json.dumps(document))


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def wav(data, bits=16, code=1, rate=1000, channels=2, size=None, before=b"", after=b"", more=b""):
    align = channels * bits // 8
    fmt = chunk(
        b"fmt ", struct.pack("<HHIIHH", code, channels, rate, rate * align, align, bits) + more
    )
    samples = b"data" + struct.pack("<I", len(data) if size is None else size) + data
    return chunk(b"RIFF", b"WAVE" + fmt + before + samples + after)


class Opened:
    """A file's sources, and what was said of it."""

    def __init__(self, path, **options):
        self._said = []
        self.sources = open_file(str(path), FileOptions(**options), self._said.append)
        self.info = self.sources[0].info

    @property
    def said(self):
        return "\n".join(self._said)

    def epochs(self, size=10, source=0, skip=0):
        """Each epoch's values at full scale 1, by its number."""
        found = {}
        for block in self.sources[source].blocks(Layout(size, 1, None, skip)):
            values = block.values.astype(float)
            if block.values.dtype.kind != "f":
                values = values / 2 ** (8 * block.values.itemsize - 1) - (
                    block.values.dtype == "u1"
                )
            found |= enumerate(values, block.first_epoch)
        return found

    def samples(self, size=10, source=0):
        return np.concatenate(list(self.epochs(size, source).values()))

    def power(self):
        """All rows, with the sources or the bins side by side, and NaN in gaps."""
        columns = []
        for source in self.sources:
            centers = source.info.bin_centers_hz
            rows = np.full((source.info.length, 1 if centers is None else len(centers)), np.nan)
            for block in source.blocks(Layout(None, 1, None)):
                rows[block.first_epoch :][: len(block.power)] = block.power[:, 0]
            columns.append(rows)
        return np.hstack(columns)

    def decibels(self):
        return 10 * np.log10(self.power())


def refused(path, **options):
    """The one line with which a file is refused, on opening it or on reading it."""
    with pytest.raises(CoopsenseError) as caught:
        opened = Opened(path, **options)
        opened.samples() if opened.info.kind == "iq" else opened.power()
    assert "\n" not in str(caught.value)
    return str(caught.value)
