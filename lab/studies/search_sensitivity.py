"""The detection probability of a network that searches a band for a signal of known size.

The fusion center's search is the paper's test on the tile that holds the signal, at the rate that
`--false-events` leaves for each tile. Each node also searches finer cells by itself, which is
better for a signal that is much shorter or narrower than a cell of its scores.
"""

import math
from dataclasses import dataclass, replace

from coopsense.common.wire.evidence import LONGEST_TILE
from coopsense.fusion.events.cell_map import MOST_VALUES
from coopsense.fusion.events.faint import FITS, tests_per_step
from coopsense.fusion.events.options import EventOptions, Timing
from coopsense.lab.studies.sensitivity import MIN_SAMPLES, Network, detection_probability
from coopsense.node.sensing.measuring.band import DWELL_S
from coopsense.node.sensing.measuring.resolution import row_seconds
from coopsense.node.sensing.scoring.cell_scores import DRIFT, cell_bins

LONGEST_S = LONGEST_TILE * DWELL_S  # a longer signal is found no better
_EFFICIENCY = 0.8  # of the samples, after the STFT's window
_FLOOR_MEMORY_S = 60.0
_OWN_DRIFT = 0.015  # a node alone trusts its floor no further
# Measured with benchmarks/plan_search.py: edges within cells, and leakage into the floor.
_LOSS_DB, _OWN_LOSS_DB = 1.0, 1.5


@dataclass(frozen=True)
class Search:
    band_hz: float
    false_events_s: float
    width_hz: float  # the signal's

    def detection_probability(self, network: Network) -> float:
        """`network.samples` is the signal's length times its width. Its `pfa` is not used."""
        row_s = row_seconds(self.band_hz, False, None)
        bins = max(round(self.band_hz * row_s), 4)
        cells = math.ceil(bins / cell_bins(bins, DWELL_S, 1, sweeps=False))
        timing = Timing(EventOptions(false_events_s=self.false_events_s), 1.0)
        summed = replace(
            self._on_cells(network, max(DWELL_S, row_s), self.band_hz / cells, DRIFT, _LOSS_DB),
            nodes=min(network.nodes, MOST_VALUES // cells),
            pfa=timing.false_share(FITS * tests_per_step(cells) / DWELL_S),
        )
        alone = replace(
            self._on_cells(network, row_s, 1 / row_s, _OWN_DRIFT, _OWN_LOSS_DB),
            nodes=1,
            pfa=timing.false_share(network.nodes * bins / row_s / 2),
        )
        by_any = 1 - (1 - detection_probability(alone)) ** network.nodes
        return max(detection_probability(summed), by_any)

    def _on_cells(
        self, network: Network, cell_s: float, cell_hz: float, drift: float, loss_db: float
    ) -> Network:
        """The tile that holds the signal, as so many samples of white noise that is known."""
        length_s = min(network.samples / self.width_hz, LONGEST_S)
        tile_s, tile_hz = max(length_s, cell_s), max(self.width_hz, cell_hz)
        variance = (1 / tile_s + 1 / _FLOOR_MEMORY_S) / (_EFFICIENCY * tile_hz) + drift**2
        filled = length_s * self.width_hz / (tile_s * tile_hz)
        # A node takes the mean of its band for its gain, and a part of the signal with it.
        kept = math.sqrt(1 - min(tile_hz / self.band_hz, 0.5))
        samples = max(round(1 / variance), MIN_SAMPLES)
        filled *= math.sqrt(min(1 / variance / MIN_SAMPLES, 1))
        snr_db = network.snr_db + 10 * math.log10(filled * kept) - loss_db
        return replace(network, samples=samples, snr_db=snr_db)
