"""Reading `--sites`: a table with a row for each receiver."""

from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.places.position import Position
from coopsense.common.places.sites import Sites, check_sites
from coopsense.fusion.roster import MAX_NODES
from coopsense.node.sources.files.inputs import open_input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.offline.location.sheets import PositionSheet, find_column

_NAMES = ("id", "node", "name", "receiver", "sensor", "station", "site", "rx", "device", "label")


def read_sites(path: Path | str, say: Say, options: FileOptions | None = None) -> Sites:
    """Each receiver's position, by its name."""
    sheet = PositionSheet(open_input(str(path), say).stored(say), options or FileOptions(), "id")
    others = [at for at, title in enumerate(sheet.header) if title and at not in sheet.columns]
    if not others:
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
