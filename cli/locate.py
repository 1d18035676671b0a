"""`coopsense locate`."""

import time
from collections import Counter
from typing import Any

import click

from coopsense.cli.console import print_json, say
from coopsense.cli.options.base import DURATION_OR_ZERO, FILE, Parsed, flags_of, json_option
from coopsense.cli.options.location import location_options
from coopsense.common.errors import import_extra
from coopsense.common.options import LOCATING, OUTPUT
from coopsense.common.places.position import show_position
from coopsense.common.text import plural, printable
from coopsense.common.units import show_hz
from coopsense.fusion.history.selection import parse_moment
from coopsense.fusion.location.flags import ADVICE
from coopsense.fusion.location.region import show_area
from coopsense.fusion.outputs.lines import listed
from coopsense.offline.job import JOB_OPTIONS, JobOptions
from coopsense.offline.location.geojson import check_geojson_path, write_geojson
from coopsense.offline.location.inputs import LEVELS
from coopsense.offline.location.locating import Found, Locating
from coopsense.offline.location.pooling import DEFAULT_POOL_S

_MOMENT = Parsed("time", lambda text: parse_moment(text, time.time()))
_HEARERS_NAMED = 3

reading_options = flags_of(
    each
    for each in JOB_OPTIONS
    if each.section not in (LOCATING, OUTPUT) and each.name != "workers"
)
levels_option = click.option(
    "--levels",
    type=click.Choice(LEVELS, case_sensitive=False),
    help="What a table holds: the RSSI of packets, where an empty cell is 'not heard', or power "
    "that includes the noise. By default it is recognised.",
)


@click.command(
    "locate",
    epilog="\b\nExamples:\n"
    "  coopsense locate readings.csv --sites sites.csv --plot map.png\n"
    "  coopsense locate roof.cu8 shed.cu8 gate.cu8 mast.cu8 --sites sites.csv --json\n"
    "  coopsense locate site.db --since 2h --survey site.survey --geojson found.geojson",
)
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False)
)
@location_options
@json_option
@click.option("--plot", type=FILE, help="Draw a map into this .png, .svg or .pdf file.")
@click.option("--geojson", type=FILE, help="Save the receivers, locations and regions for a GIS.")
@click.option(
    "--pool",
    "pool_s",
    type=DURATION_OR_ZERO,
    default=f"{DEFAULT_POOL_S:g}s",
    show_default=True,
    help="Average a table's row with those this near in time that are like it; 0 takes each alone.",
)
@levels_option
@click.option("--since", type=_MOMENT, help="Of a history: from this time, or this long ago.")
@click.option("--until", type=_MOMENT, help="Of a history: up to this time, or this long ago.")
@reading_options
def command(files: tuple[str, ...], **flags: Any) -> None:
    """Say where the transmitter was, from its levels at three or more receivers.

    FILE is a table with a column of levels for each receiver, or a history, or recordings or logs
    as for 'detect'. It prints a line for each row that holds a signal, or for each transmission,
    with a region that holds the transmitter 9 times in 10.
    """
    plot, geojson = flags["plot"], flags["geojson"]
    if geojson:
        check_geojson_path(geojson)
    if plot:
        import_extra("matplotlib", "plot", "--plot")
        from coopsense.offline.drawing.saving import check_picture_path, save_picture
        from coopsense.offline.location.drawing import draw_map

        check_picture_path(plot)
    span = flags["since"], flags["until"]
    job = Locating(files, JobOptions.of(flags), say, flags["pool_s"], span, flags["levels"])
    kept, located = [], 0
    raised: Counter[str] = Counter()
    for found in job:
        if flags["as_json"]:
            print_json(found)
        else:
            print(_describe(found), flush=True)
        located += found.region is not None
        raised.update(found.flags)
        if plot or geojson:
            kept.append(found)
    if geojson:
        write_geojson(geojson, kept, job.finder.seen)
    if plot:
        save_picture(draw_map(kept, job.finder.seen), plot)
    say(plural(located, "location"))
    for flag, count in raised.most_common():
        say(f"{count:,} flagged {flag}: {ADVICE.get(flag, 'see docs/location.md')}")


def _describe(found: Found) -> str:
    when = f"row {found.row}" if found.row else f"transmission {found.emission}"
    if found.time or found.offset_s is not None:
        when = found.time or f"{found.offset_s:9.3f} s"
    where = "not located: fewer than 3 receivers with a position listened"
    if found.lat is not None and found.lon is not None:
        where = f"{show_position((found.lat, found.lon))}  90% in {show_area(found.area_m2 or 0)}"
    few = len(found.heard_by) <= _HEARERS_NAMED
    parts = [
        when,
        found.center_hz is not None and show_hz(found.center_hz, 1e4),
        where,
        found.heard_by and f"heard by {listed(found.heard_by) if few else len(found.heard_by)}",
        found.flags and f"[{', '.join(found.flags)}]",
    ]
    return printable("  ".join(part for part in parts if isinstance(part, str)))
