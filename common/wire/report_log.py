"""A node's own reports on disk: a header line, then one report per line as JSON.

A line that a crash cut off costs only itself.
"""

import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.system.saving import unwritable
from coopsense.common.text import open_text
from coopsense.common.wire.messages import (
    DECODE_ERRORS,
    VERSION,
    Report,
    check_report,
    plain_number,
)

FORMAT = "coopsense-report-log"
LOG_VERSION = 1
MAX_LINE = 256 * 1024
MAX_RUNS = 64

_encoder = msgspec.json.Encoder(enc_hook=plain_number)
_decoder = msgspec.json.Decoder(Report)
_HEADER = _encoder.encode_lines([{"format": FORMAT, "version": LOG_VERSION}])
_HEADER_VERSION = re.compile(r'"version"\s*:\s*"?(\d+)')
_REPORT_START = re.compile(r'\s*\{\s*"type"\s*:\s*"report"\s*,\s*"v"')


def is_report_log(path: Path) -> bool:
    """Whether a file starts as a log does, or as a piece cut from one. A newer log is refused."""
    if not path.is_file():
        return False
    try:
        with open_text(path) as file:
            head = file.read(512)
    except (OSError, EOFError, zlib.error, UnicodeError):
        return False
    if f'"{FORMAT}"' not in head:
        return bool(_REPORT_START.match(head))
    if (version := _HEADER_VERSION.search(head)) and int(version[1]) > LOG_VERSION:
        raise CoopsenseError(f"{path} is a log of version {version[1]}; upgrade coopsense")
    return True


class LogWriter:
    """Appends without buffering, so that kill -9 loses nothing. A full disk stops no node."""

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._path = path
        self._say = say
        self._lost = 0
        self._file = path.open("a+b", buffering=0)
        size = os.fstat(self._file.fileno()).st_size
        if size and (not is_report_log(path) or os.pread(self._file.fileno(), 2, 0) != b'{"'):
            self._file.close()
            raise CoopsenseError(f"{path} exists and is not a plain report log; name another file")
        # What must be written before the next report: the header, or the end of a torn line.
        self._owed = _HEADER
        if size:
            self._owed = b"\n" * (os.pread(self._file.fileno(), 1, size - 1) != b"\n")
        self.write([])

    def write(self, reports: list[Report]) -> None:
        lines = _encoder.encode_lines(reports)
        if not (data := self._owed + lines):
            return
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            if self._path not in unwritable:
                self._say(
                    f"cannot write {self._path}: {error.strerror}; make room. Sensing goes on"
                )
            unwritable[self._path] = str(error.strerror)
            self._lost += len(reports)
            self._owed = data[: len(data) - len(lines)] if len(data) >= len(lines) else b"\n"
            return
        if unwritable.pop(self._path, None):
            self._say(f"writing {self._path} again; {self._lost:,} reports are not in it")
        self._lost, self._owed = 0, b""

    def close(self) -> None:
        unwritable.pop(self._path, None)
        self._file.close()


def _lines(path: Path) -> Iterator[str]:
    with open_text(path, errors="replace") as file:
        try:
            yield from iter(lambda: file.readline(MAX_LINE), "")
        except (EOFError, zlib.error):
            yield "the gzip stream breaks off here"


def _reports(
    lines: Iterable[tuple[int, str]], damaged: Callable[[int], None]
) -> Iterator[tuple[int, Report]]:
    for number, line in lines:
        try:
            # A power cut can leave zero bytes in place of the last writes.
            report = _decoder.decode(line.strip("\0\ufeff"))
            check_report(report)
            if report.v != VERSION:
                raise ValueError(report.v)
        except DECODE_ERRORS:
            if line.strip() and FORMAT not in line:
                damaged(number)
        else:
            yield number, report


class LogReader:
    """A log as runs of rising epochs. A new run starts where a clock was set back."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        self._path = path
        self.nodes: set[str] = set()
        self._run_starts: list[int] = []

        def damaged(number: int) -> None:
            explanation = f"{path}, line {number + 1}, is cut off or damaged and is left out"
            ledger.count("damaged_line", str(path), explanation)

        previous = None
        for number, report in _reports(enumerate(_lines(path)), damaged):
            if previous is None:
                self.plan = report.plan
            elif difference := report.plan.difference(self.plan):
                raise CoopsenseError(
                    f"{path} changes its settings at line {number + 1}: "
                    f"{difference.partition(';')[0]}; split it there, "
                    "and give each part the log's first line"
                )
            elif report.plan.band and not self.plan.band:  # release 0.1 did not tell its band
                self.plan = report.plan
            if previous is None or report.epoch < previous.epoch:
                self._run_starts.append(number)
            if len(self._run_starts) > MAX_RUNS:
                raise CoopsenseError(
                    f"the epochs of {path} run backwards more than {MAX_RUNS} times; "
                    "give each node a log of its own"
                )
            self.nodes.add(report.id)
            previous = report
        if previous is None:
            raise CoopsenseError(
                f"{path} holds no report that can be read; "
                "let the node run for longer, and give the log as the node wrote it"
            )

    def runs(self) -> list[Iterator[Report]]:
        return [self._run(start, end) for start, end in pairwise([*self._run_starts, None])]

    def _run(self, start: int | None, end: int | None) -> Iterator[Report]:
        lines = islice(enumerate(_lines(self._path)), start, end)
        return (report for _, report in _reports(lines, lambda _: None))
