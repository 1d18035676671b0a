"""The part of the report that holds events and locations against the truth."""

import numpy as np

from coopsense.common.places.local_map import LocalMap
from coopsense.common.text import plural
from coopsense.common.units import show_hz
from coopsense.lab.regions import rings_m
from coopsense.lab.trials import markup
from coopsense.lab.trials.journal import Scene
from coopsense.lab.trials.results import EventResult, Results, SignalResult
from coopsense.lab.trials.svg import Axis, Chart, round_ticks
from coopsense.lab.trials.wording import NOTHING, location_words, signal_name

_MOST_LOCATIONS = 200
_MOST_REGIONS = 3
_PLOT = (1040, 560)
_MARGINS = (76, 66)  # of a chart's frame, across and down


def events_section(results: Results) -> str:
    summary = results.summary
    if summary.stray_events is None:
        return ""
    head = ("Signal", "Its width", "Events", "Bursts with any", "With just one", "Centre", "Width")
    text = (
        "Each burst should be one event, with the signal's centre and width; those are medians. "
        f"The network announced {plural(summary.stray_events, 'other event')}."
    )
    rows = (_row(signal, number) for number, signal in enumerate(summary.signals))
    return markup.section("Events", text, markup.table(head, rows))


def _row(signal: SignalResult, number: int) -> tuple[str, ...]:
    def of_bursts(count: int) -> str:
        return "not switched" if signal.bursts is None else f"{count:,} of {signal.bursts:,}"

    return (
        signal_name(signal, number),
        NOTHING if signal.width_hz is None else show_hz(signal.width_hz),
        f"{signal.events:,}",
        of_bursts(signal.bursts_with_event),
        of_bursts(signal.bursts_with_one_event),
        NOTHING if signal.center_hz is None else show_hz(signal.center_hz, 1e3),
        NOTHING if signal.bandwidth_hz is None else show_hz(signal.bandwidth_hz),
    )


def location_section(scene: Scene | None, results: Results) -> str:
    located = [event for event in results.events if event.error_m is not None]
    if not (scene and located):
        return ""
    text = " ".join(
        f"{signal_name(signal, number)} was {location_words(signal)}."
        for number, signal in enumerate(results.summary.signals)
        if signal.located
    )
    legend = (
        ("typical", "the truth"),
        ("network", "each event's location, and the first 90% regions"),
        ("node", "nodes"),
    )
    shown = located[:: 1 + len(located) // _MOST_LOCATIONS]
    return markup.section("Locations", text, markup.figure(_map(scene, shown), *legend))


def _map(scene: Scene, events: list[EventResult]) -> str:
    """A metre is as long on one axis as on the other."""
    pairs = [
        (event.true_position, (found.lat, found.lon))
        for event in events
        if (found := event.location) and event.true_position
    ]
    ground = LocalMap.around([*scene.sites.values(), *(truth for truth, _ in pairs)])
    ends = ground.to_metres(np.array(pairs, float))
    sites = {name: ground.to_metres(site) for name, site in scene.sites.items()}
    reach = np.abs(np.vstack([*ends, *sites.values()])).max(axis=0, initial=50)
    pixels = np.subtract(_PLOT, _MARGINS)
    halves = (1.2 * (reach / pixels).max() * pixels).tolist()
    x, y = (
        Axis(-half, half, round_ticks(-half, half, "{:,g}".format, most), f"metres {side}")
        for half, most, side in zip(halves, (14, 8), ("east", "north"), strict=True)
    )
    chart = Chart(x, y, _PLOT)
    for event in events[:_MOST_REGIONS]:
        rings = rings_m(event.location.region if event.location else None, ground)
        chart.lines((ring.tolist() for ring in rings), "network faint")
    for name, (east, north) in sites.items():
        chart.dot((east, north), "node", name, 5)
        chart.label(chart.x(east), chart.y(north) - 9, name)
    for event, (truth, found) in zip(events, ends.tolist(), strict=True):
        chart.line([truth, found], "node faint")
        chart.dot(truth, "typical", f"the truth at {event.start_s:g} s")
        chart.dot(found, "network soft", f"off by {event.error_m:,.0f} m at {event.start_s:g} s")
    return chart.render("A map of the nodes, the true positions and the locations found")
