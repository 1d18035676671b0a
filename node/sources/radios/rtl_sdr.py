"""The samples of a dongle on this machine, through the rtl_sdr program."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.radios.dongle import Dongle
from coopsense.node.sources.radios.driver import Chunk
from coopsense.node.sources.radios.tuning import WARM_UP_S, Tuning

_BLOCK_S = 0.025
_USB_BLOCK_BYTES = 16384


class RtlSdr:
    dtype: np.dtype[Any] = np.dtype(np.uint8)
    start_timeout_s = 6.0
    warm_up_s = WARM_UP_S
    queues = False
    doubt: str | None = None

    def __init__(self, device: str, tuning: Tuning) -> None:
        if tuning.bias_tee or tuning.digital_agc:
            raise CoopsenseError(
                "rtl_sdr has no switch for the bias tee or the digital AGC; "
                "run rtl_tcp, and give --source rtl_tcp://127.0.0.1:1234"
            )
        blocks = max(1, round(2 * tuning.rate_hz * _BLOCK_S / _USB_BLOCK_BYTES))
        flags = [
            *("-f", tuning.center_hz),
            *("-s", tuning.rate_hz),
            # rtl_sdr takes 0 for AGC, and rounds 0.1 to the step at 0 dB.
            *("-g", tuning.gain_db if abs(tuning.gain_db) > 0.1 else 0.1),
            *("-p", tuning.ppm or 0),
            *("-b", blocks * _USB_BLOCK_BYTES),
            *["-D"] * bool(tuning.direct_sampling),
        ]
        self._dongle = Dongle(device, "rtl_sdr", flags)
        self._tuning = tuning
        self.info = replace(tuning, ppm=tuning.ppm or 0).source_info(self._dongle.name)

    @property
    def hardware(self) -> str:
        gain_db = self._dongle.log.gain_db
        taken = self._tuning.describe(self._tuning.gain_db if gain_db is None else gain_db)
        return f"{self._dongle.model}, {taken}"

    def chunks(self) -> Generator[Chunk | None, None, None]:
        opening = True
        with closing(self._dongle.output()) as output:
            for data in output:
                streaming = self._dongle.log.streaming
                yield Chunk(data) if data or (opening and streaming) else None
                opening = not streaming

    def explain_silence(self) -> str:
        return self._dongle.explain_silence()

    def explain_rate(self, too_fast: bool) -> str:
        return "check that rtl_sdr is the real one" if too_fast else "lower --rate, or the load"
