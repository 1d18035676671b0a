"""Reading `--sites`: a table with a row for each receiver."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import Position, parse_position
from coopsense.common.places.sites import Sites, check_sites
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.roster import MAX_NODES
from coopsense.node.sources.files.inputs import open_input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.offline.location.sheets import PositionSheet, find_column
from coopsense.offline.location.survey_file import read_survey

_NAMES = ("id", "node", "name", "receiver", "sensor", "station", "site", "rx", "device", "label")


SitesGiven = Path | str | Mapping[str, Sequence[float] | str] | None


def open_finder(
    sites: SitesGiven, survey: Path | str | None, say: Say, options: FileOptions | None = None
) -> Finder:
    """From `--sites` and `--survey`. A program may give the positions by name instead."""
    learnt = read_survey(Path(survey)) if survey else None
    if isinstance(sites, Mapping):
        placed: Sites = {
            str(name): parse_position(at if isinstance(at, str) else ";".join(map(str, at)))
            for name, at in sites.items()
        }
    else:
        placed = read_sites(sites, say, options) if sites else {}
    if placed:
        source = "sites" if isinstance(sites, Mapping) else str(sites)
        check_sites(placed, source)
        if learnt:
            check_sites(placed, f"{source}, by the survey {survey}", learnt.origin)
    return Finder(placed, learnt, say)


def read_sites(path: Path | str, say: Say, options: FileOptions | None = None) -> Sites:
    """Each receiver's position, by its name."""
    sheet = PositionSheet(open_input(str(path), say).stored(say), options or FileOptions(), "id")
    others = [at for at, title in enumerate(sheet.header) if title and at not in sheet.columns]
    if not others and any(sheet.rows()):
        raise CoopsenseError(f"{sheet.name} does not name its receivers; add a column called id")
    named = find_column(sheet.header, _NAMES, sheet.columns)
    sites: dict[str, Position] = {}
    for row in sheet.rows():
        name, position = row.cells[others[0] if named is None else named], sheet.position(row)
        if position is None:
            say(f"line {row.line} of {sheet.name} has no position, and is left out")
        elif not name:
            raise sheet.error(row, "this receiver has no name; give it its node's id")
        elif sites.setdefault(name, position) != position:
            raise sheet.error(row, f"{name} already has another position; keep one of the two")
        if len(sites) > MAX_NODES:
            raise CoopsenseError(f"{sheet.name} lists over {MAX_NODES:,} receivers; give fewer")
    if not sites:
        raise CoopsenseError(f"{sheet.name} lists no receiver; add a line of id,lat,lon for each")
    return check_sites(sites, sheet.name)
