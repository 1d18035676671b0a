"""All that reaches one receiver."""

from collections.abc import Sequence
from functools import lru_cache

from coopsense.lab.air.waveforms import Rails
from coopsense.lab.emulator.terrain import Path, Route
from coopsense.lab.emulator.transmitter import Transmitter

# Working out a path costs as much as a block's samples, so transmitters move in steps of 0.1 s.
_position = lru_cache(maxsize=64)(Route.at)


class Antenna:
    def __init__(
        self, transmitters: Sequence[Transmitter], gain_db: float = 0.0, path: Path | None = None
    ) -> None:
        self.position = path.site if path else None
        self._transmitters, self._gain_db = transmitters, gain_db
        self._path_db = lru_cache(maxsize=16)(path.gain_db) if path else None

    def link_db(self, transmitter: Transmitter, time_s: float) -> float:
        """How far above its stated SNR a transmitter is heard here."""
        if self._path_db and transmitter.route:
            return self._gain_db + self._path_db(_position(transmitter.route, round(time_s, 1)))
        return self._gain_db

    def heard(
        self, block: int, count: int, start_s: float, rate_hz: float, center_hz: float
    ) -> Rails | None:
        """The sum of what `Transmitter.heard` gives. None is silence."""
        total = None
        for transmitter in self._transmitters:
            if (sent := transmitter.heard(block, count, start_s, rate_hz, center_hz)) is not None:
                signal = sent * 10 ** (self.link_db(transmitter, start_s) / 20)
                total = signal if total is None else total + signal
        return total
