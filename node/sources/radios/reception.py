"""Judging one connection to a radio: is it alive, at its rate, and fresh? It is given the time."""

from dataclasses import replace
from functools import cached_property

from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.base import Outage
from coopsense.node.sources.radios.driver import Chunk, Driver, RadioError
from coopsense.node.sources.radios.stamping import Run, Stamper

SILENCE_S = 2.0
_UNSETTLED_S = 3.0
_MOST_SLIP_S = 0.5
_CLOCK_STEP_S = 0.02


class Reception:
    """`now_s` is on a monotonic clock, and `utc_offset_s` added to it gives Unix time."""

    def __init__(self, driver: Driver, now_s: float, utc_offset_s: float) -> None:
        assert driver.info.rate_hz
        self._driver = driver
        self._rate_hz = driver.info.rate_hz
        self._silent_at = now_s + driver.start_timeout_s
        self._utc_offset_s = utc_offset_s
        self._stepped = False
        self._heard_at = self._unsettled_since = now_s - SILENCE_S
        self._unsettled_samples = 0.0

    @cached_property
    def _stamper(self) -> Stamper:
        """Made at the first chunk, since a server may tell its sample type only as it greets."""
        return Stamper(self._rate_hz, self._driver.dtype, self._driver.warm_up_s)

    def hear(self, chunk: Chunk | None, now_s: float, utc_offset_s: float) -> list[Run | Outage]:
        """Raises `RadioError` when the radio should be opened again."""
        events: list[Run | Outage] = []
        step_s, self._utc_offset_s = utc_offset_s - self._utc_offset_s, utc_offset_s
        if abs(step_s) > _CLOCK_STEP_S:
            self._stepped = True
            way = "forward" if step_s > 0 else "back"
            events.append(Outage(f"the system clock stepped {way} {format_seconds(abs(step_s))}"))
        if chunk is None:
            if now_s > self._silent_at:
                raise RadioError(self._driver.explain_silence())
            return events
        self._silent_at = now_s + SILENCE_S
        runs = self._stamper.stamp(chunk, now_s, utc_offset_s)
        self._check_rate(chunk, now_s, settled=bool(runs))
        self._check_freshness()
        if runs and self._stepped:
            runs[0], self._stepped = replace(runs[0], joined=False), False
        return [*events, *runs]

    def _check_rate(self, chunk: Chunk, now_s: float, settled: bool) -> None:
        """Give up on samples that keep coming, but never fit the rate."""
        driver = self._driver
        paused, self._heard_at = now_s - self._heard_at > SILENCE_S / 2, now_s
        if settled or paused:
            self._unsettled_since, self._unsettled_samples = now_s, 0
            return
        self._unsettled_samples += len(chunk.data) / (2 * driver.dtype.itemsize) + chunk.lost
        if now_s - self._unsettled_since > _UNSETTLED_S:
            seen_hz = self._unsettled_samples / (now_s - self._unsettled_since)
            raise RadioError(
                f"{driver.info.name} delivers about {format_hz(float(f'{seen_hz:.2g}'))}S/s, "
                f"not a steady {format_hz(self._rate_hz)}S/s; "
                f"{driver.explain_rate(too_fast=seen_hz > 1.1 * self._rate_hz)}"
            )

    def _check_freshness(self) -> None:
        """A queue that grows at the far end looks like loss, and would pass old samples as new."""
        if self._driver.queues and self._stamper.timeline.slipped_s > _MOST_SLIP_S:
            raise RadioError(
                f"{self._driver.info.name} has lost samples or fallen behind; "
                f"if this repeats, {self._driver.explain_rate(too_fast=False)}"
            )
