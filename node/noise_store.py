"""Keeping a sensor's learnt noise in a file."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import check_writable, replace_file, unwritable
from coopsense.common.units import format_hz
from coopsense.node.sensing import saved, version_1, version_2
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.scoring.search import SpectrumDetector
from coopsense.node.sensing.sensor import Sensor
from coopsense.node.sensing.starting import remark_on_humps
from coopsense.node.sources.base import Block, Outage

FORMAT, VERSION = "coopsense-noise-model", 3
MAX_BYTES = 32 << 20
_SAVE_INTERVAL_S = 60.0
_START_ANEW = "delete it while the transmitter is off, or give another --noise-model"

Settings = dict[str, str | float]


class _Label(msgspec.Struct):
    format: str
    version: int


class _Saved(_Label):
    settings: Settings
    noise: msgspec.Raw


class NoiseStore:
    """Making one loads the file into the sensor, if there is such a file."""

    def __init__(self, path: Path, sensor: Sensor, say: Callable[[str], None]) -> None:
        if sensor.learner is None:
            raise CoopsenseError("known noise has no model to save; leave out --noise-model")
        self._path, self._sensor, self._learner, self._say = path, sensor, sensor.learner, say
        self._settings = _settings_of(sensor)
        self._loaded = path.is_file()
        if self._loaded:
            self._load()
        # A frozen model that was loaded cannot change, so its file may be read-only.
        self._kept = self._loaded and self._learner.setup.options.freeze_noise
        if not self._kept:
            check_writable(path)

    def run(self, blocks: Iterable[Block]) -> Generator[Scores | Outage, None, None]:
        """The sensor's results. The model is saved once learnt, each minute, and at the end."""
        if self._loaded:
            skipped = ", so --calibrate is skipped" * bool(self._learner.setup.options.calibrate)
            self._say(f"noise loaded from {self._path}{skipped}")
            if isinstance(detector := self._learner.detector, SpectrumDetector):
                remark_on_humps(detector.floor, True, self._say)
        stored = self._learner.detector
        saved_at = time.monotonic()
        try:
            for result in self._sensor.run(blocks):
                due = time.monotonic() - saved_at > _SAVE_INTERVAL_S
                if due or self._learner.detector is not stored:
                    self._save_while_running()
                    stored, saved_at = self._learner.detector, time.monotonic()
                yield result
        except (GeneratorExit, KeyboardInterrupt):
            self._save_while_running()
            raise
        self._save()

    def _load(self) -> None:
        setup = self._learner.setup
        with _refusing_damage(self._path):
            file = _read(self._path)
            if file.version == 1:
                self._check_settings(file.settings | {"search": self._settings["search"]})
                old = msgspec.json.decode(file.noise, type=version_1.Noise)
                self._learner.adopt(version_1.StandIn(old, setup), stand_in=True)
                return
            self._check_settings(file.settings)
            if file.version == 2:
                coarse = msgspec.json.decode(file.noise, type=version_2.Noise)
                noise = version_2.migrate(coarse, setup.meter.grid)
            else:
                noise = msgspec.json.decode(file.noise, type=saved.Noise)
            self._learner.adopt(saved.restore(noise, setup))

    def _check_settings(self, stored: Settings) -> None:
        for name in self._settings | stored:
            then, now = stored.get(name, "none"), self._settings.get(name, "none")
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
        if self._kept or not (detector := self._learner.detector):
            return
        noise = msgspec.Raw(msgspec.json.encode(saved.describe(detector)))
        content = msgspec.json.encode(_Saved(FORMAT, VERSION, self._settings, noise))
        replace_file(self._path, content + b"\n")

    def _save_while_running(self) -> None:
        """A full disk must not stop the sensing."""
        try:
            self._save()
            unwritable.pop(self._path, None)
        except OSError as error:
            if self._path not in unwritable:
                self._say(f"cannot save {self._path}: {error.strerror}; check the disk")
            unwritable[self._path] = str(error.strerror)


def saved_count(path: Path, name: Literal["window", "windows"]) -> int | None:
    """How the epochs were cut from which a model was learnt, if the file exists."""
    if not path.is_file():
        return None
    with _refusing_damage(path):
        return int(_read(path).settings.get(name, 0)) or None


def _read(path: Path) -> _Saved:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MiB")
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    label = msgspec.json.decode(text, type=_Label)
    if label.format != FORMAT or label.version < 1:
        raise ValueError(f"its format is not {FORMAT}")
    if label.version > VERSION:
        raise CoopsenseError(f"{path} was saved by a newer coopsense; upgrade this one")
    return msgspec.json.decode(text, type=_Saved)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except CoopsenseError:  # a ValueError too, but the file is whole
        raise
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise CoopsenseError(f"{path} is not a whole noise model: {error}; {_START_ANEW}") from None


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
        "resolution_hz": sensor.learner.setup.options.resolution_hz if sensor.learner else None,
        "statistic": sensor.statistic,
        "search": "on" if sensor.grid else "off",
    }
    return {name: value for name, value in settings.items() if value not in (None, "")}


def _shown(value: str | float) -> str:
    if isinstance(value, str):
        return value if len(value) <= 60 else f"{value[:57]}..."
    return format_hz(value) if abs(value) >= 1e5 else f"{value:g}"
