"""Keeping a sensor's learnt noise in a file."""

import math
import time
from collections.abc import Callable, Generator, Iterable
from pathlib import Path

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import check_writable, replace_file
from coopsense.common.units import format_hz
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.sensor import Sensor
from coopsense.node.sensing.snapshot import Snapshot, restore, take_snapshot
from coopsense.node.sources.base import Block, Outage

FORMAT, VERSION = "coopsense-noise-model", 1
MAX_BYTES = 4 << 20
_SAVE_INTERVAL_S = 60.0
_START_ANEW = "delete it while the transmitter is off, or give another --noise-model"

Settings = dict[str, str | float]


class _Label(msgspec.Struct):
    format: str
    version: int


class _Saved(_Label):
    settings: Settings
    noise: Snapshot


class NoiseStore:
    """Making one loads the file into the sensor, if there is such a file."""

    def __init__(self, path: Path, sensor: Sensor, say: Callable[[str], None]) -> None:
        if sensor.learner is None:
            raise CoopsenseError("known noise has no model to save; leave out --noise-model")
        self._path, self._sensor, self._learner, self._say = path, sensor, sensor.learner, say
        self._settings = _settings_of(sensor)
        self._failing = False
        self._loaded = path.is_file()
        if self._loaded:
            self._load()
        # A frozen model that was loaded cannot change, so its file may be read-only.
        self._kept = self._learner.model if self._learner.settings.frozen else None
        if not self._kept:
            check_writable(path)

    def run(self, blocks: Iterable[Block]) -> Generator[Scores | Outage, None, None]:
        """The sensor's results. The model is saved once learnt, each minute, and at the end."""
        if self._loaded:
            skipped = ", so --calibrate is skipped" * bool(self._learner.calibrate)
            self._say(f"noise loaded from {self._path}{skipped}")
        saved = self._learner.model
        saved_at = time.monotonic()
        try:
            for result in self._sensor.run(blocks):
                due = time.monotonic() - saved_at > _SAVE_INTERVAL_S
                if due or self._learner.model is not saved:
                    self._save_while_running()
                    saved, saved_at = self._learner.model, time.monotonic()
                yield result
        except (GeneratorExit, KeyboardInterrupt):
            self._save_while_running()
            raise
        self._save()

    def _load(self) -> None:
        path = self._path
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        try:
            if len(content) > MAX_BYTES:
                raise ValueError(f"it is over {MAX_BYTES >> 20} MiB")
            wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
            text = content.decode("utf-16" if wide else "utf-8-sig")
            label = msgspec.json.decode(text, type=_Label)
            if label.format != FORMAT or label.version < 1:
                raise ValueError(f"its format is not {FORMAT}")
            if label.version > VERSION:
                raise CoopsenseError(f"{path} was saved by a newer coopsense; upgrade this one")
            saved = msgspec.json.decode(text, type=_Saved)
            self._check_settings(saved.settings)
            self._learner.adopt(restore(saved.noise, self._learner.settings))
        except CoopsenseError:  # a ValueError too, but the file is whole
            raise
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            raise CoopsenseError(
                f"{path} is not a whole noise model: {error}; {_START_ANEW}"
            ) from None

    def _check_settings(self, saved: Settings) -> None:
        for name in self._settings | saved:
            then, now = saved.get(name, "none"), self._settings.get(name, "none")
            if isinstance(then, str) or isinstance(now, str):
                same = then == now
            else:
                same = math.isclose(then, now, rel_tol=1e-9)
            if not same:
                raise CoopsenseError(
                    f"{self._path} was learnt with {name} {_shown(then)}, and now it is "
                    f"{_shown(now)}; go back to that, or {_START_ANEW}"
                )

    def _save(self) -> None:
        if not (model := self._learner.model) or model is self._kept:
            return
        content = msgspec.json.encode(_Saved(FORMAT, VERSION, self._settings, take_snapshot(model)))
        replace_file(self._path, content + b"\n")

    def _save_while_running(self) -> None:
        """A full disk must not stop the sensing."""
        try:
            self._save()
            self._failing = False
        except OSError as error:
            if not self._failing:
                self._say(f"cannot save {self._path}: {error.strerror}; check the disk")
            self._failing = True


def _settings_of(sensor: Sensor) -> Settings:
    """All that shapes the noise, in the order in which a difference is best explained."""
    info, layout, bins = sensor.info, sensor.layout, sensor.info.bin_centers_hz
    settings = {
        "input": info.kind,
        "rate_hz": info.rate_hz,
        "center_hz": info.center_hz,
        **info.settings,
        "bins": None if bins is None else f"{len(bins)} from {bins[0]:.0f} to {bins[-1]:.0f} Hz",
        "channels": " ".join(f"{c.center_hz:.3f}:{c.width_hz:.3f}" for c in sensor.channels),
        "window": layout.window,
        "windows": layout.windows,
        "statistic": sensor.statistic,
    }
    return {name: value for name, value in settings.items() if value not in (None, "")}


def _shown(value: str | float) -> str:
    if isinstance(value, str):
        return value if len(value) <= 60 else f"{value[:57]}..."
    return format_hz(value) if abs(value) >= 1e5 else f"{value:g}"
