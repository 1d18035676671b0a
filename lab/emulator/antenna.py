"""All that reaches one receiver."""

from collections.abc import Sequence

from coopsense.lab.emulator.terrain import Path
from coopsense.lab.emulator.transmitter import Rails, Transmitter


class Antenna:
    def __init__(
        self, transmitters: Sequence[Transmitter], gain_db: float = 0.0, path: Path | None = None
    ) -> None:
        self.position = path.site if path else None
        self._transmitters, self._gain_db, self._path = transmitters, gain_db, path

    def link_db(self, transmitter: Transmitter, time_s: float) -> float:
        """How far above its stated SNR a transmitter is heard here."""
        if self._path and transmitter.route:
            return self._gain_db + self._path.gain_db(transmitter.route.at(time_s))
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
