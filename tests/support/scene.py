"""Made-up spectra and transmissions, for the page."""

import numpy as np

from coopsense.common.channels import Channel
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, Location
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import SCORE_STEPS, CellScores, Spectrum
from coopsense.common.wire.messages import Plan
from coopsense.fusion.lineup import Lineup
from coopsense.fusion.rule import Rule
from support.outputs import TEN_O_CLOCK, snapshot_of
from support.reports import make_report

START_S = TEN_O_CLOCK / 10
ISM = Plan(live=True, epoch_s=0.1, band=Channel(433.92e6, 1.024e6))
SRD = Plan(live=True, epoch_s=0.1, band=Channel(868.3e6, 1.024e6))
SCAN = Plan(live=True, epoch_s=1.0, band=Channel(98e6, 20e6))
PLANS = {"roof": ISM, "shed": ISM, "mast": SRD, "scan": SCAN}
POSITIONS = {"roof": (52.0, 4.0), "shed": (52.0, 4.0146), "mast": (52.006, 4.007)}  # 1 km wide


def spectrum_of(band, peaks_db=(), floor_db=-60, bins=256):
    """A flat floor, with a bin that stands so many dB over it at each of some frequencies."""
    floor = np.full(bins, 40, np.uint8)
    power = floor.copy()
    for hz, over_db in dict(peaks_db).items():
        if band.low_hz <= hz < band.high_hz:
            power[int(bins * (hz - band.low_hz) / band.width_hz)] += 2 * over_db
    return Spectrum(band.low_hz, band.high_hz, floor_db - 20, 0.5, bytes(power), bytes(floor))


def event_of(start_s, length_s, center_hz=433.921e6, state="ended", **fields):
    """`start_s` counts from ten o'clock."""
    began_s = START_S + start_s
    usual = {
        "channel": None,
        "first_epoch": int(10 * began_s),
        "last_epoch": int(10 * (began_s + length_s)),
        "start": iso_time(began_s),
        "end": iso_time(began_s + length_s),
        "start_s": None,
        "end_s": None,
        "duration_s": length_s,
        "peak_snr_db": {"roof": 21.0, "shed": 9.5, "mast": None},
        "flags": [],
        "bandwidth_hz": 18e3,
        "heard_by": ["roof", "shed"],
        "emission": round(1000 * began_s),
    }
    return Event(center_hz=center_hz, state=state, **usual | fields)


def location_of(lat, lon, flags=(), side_m=200):
    """Its region is a square."""
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [
        [lon + 7.3e-6 * side_m * east, lat + 4.5e-6 * side_m * north] for east, north in corners
    ]
    region = {"type": "Polygon", "coordinates": [ring]}
    return Location(None, lat, lon, region, side_m**2.0, ["roof", "shed"], list(flags))


def mixed_epochs(
    seconds, peaks_db=lambda node, time_s: {}, plans=PLANS, **fields
) -> list[ClosedEpoch]:
    """Of nodes on several bands and epoch lengths, in the order in which they close.

    `seconds` counts from ten o'clock. A node that has a peak sends a large statistic.
    """
    lineup, epochs = Lineup(), []
    lengths = {node: lineup.enrol(node, plan) for node, plan in plans.items()}
    for tenth in range(10 * seconds.start, 10 * seconds.stop):
        for epoch_s in sorted(set(lengths.values())):
            epoch, rest = divmod(TEN_O_CLOCK + tenth + 1, round(10 * epoch_s))
            if rest:
                continue
            reports = {}
            for node in (node for node in plans if lengths[node] == epoch_s):
                plan, peaks = plans[node], peaks_db(node, tenth / 10)
                spectrum = spectrum_of(plan.band, peaks)
                value = 0.5 if spectrum.power == spectrum.floor else 50.0
                reports[node] = make_report(
                    node, epoch - 1, value, plan, spectrum=spectrum, **fields
                )
            epochs.append(lineup.close(epoch_s, epoch - 1, reports))
    return epochs


def scored_epochs(scores, band=ISM.band, **fields):
    """From ten o'clock, with flat spectra. The z-scores are by epoch, node and cell."""
    plan, cell_hz = Plan(True, 0.1, band=band), band.width_hz / scores.shape[2]
    fields |= {"plan": plan, "spectrum": spectrum_of(band), "detections": ()}
    for epoch, by_node in enumerate(np.rint(scores * SCORE_STEPS).astype(np.int8), TEN_O_CLOCK):
        rows = [CellScores(0, 1, band.low_hz, cell_hz, row.tobytes(), 0.05) for row in by_node]
        reports = [make_report(f"n{k}", epoch, scores=(r,), **fields) for k, r in enumerate(rows)]
        yield ClosedEpoch(Timeline(plan), epoch, {each.id: each for each in reports}, [])


def show(board, epochs, events=(), nodes=PLANS):
    """Hand a board these events in place of those that the epochs would make."""
    snapshot = snapshot_of(dict.fromkeys(nodes, "reporting"))
    for node in snapshot.nodes:
        node.position = POSITIONS.get(node.id)
    board.observed(snapshot)
    board.decided([Rule().decide([closed])[0] for closed in epochs], events)
