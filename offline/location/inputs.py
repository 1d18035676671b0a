"""What `locate` and `survey` read: a table of levels, a history, or whatever `detect` reads."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.text import plural
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.history.schema import read_header
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.fix import MIN_RECEIVERS
from coopsense.fusion.outputs.lines import listed
from coopsense.node.sources.files.options import Say
from coopsense.offline.job import JobOptions
from coopsense.offline.location.packets import PacketTable, seem_packets, without_fillers
from coopsense.offline.location.readings import PowerTable
from coopsense.offline.nodes import Given, OfflineNodes

LEVELS = PACKETS, POWER = "packets", "power"
_FEW_PACKETS = 100
Table = PacketTable | PowerTable


def open_inputs(
    inputs: Sequence[str | Given], options: JobOptions, finder: Finder, say: Say
) -> Archive | OfflineNodes:
    if history := history_among(inputs):
        return Archive(history)
    files = replace(options.files, receivers=tuple(finder.names))
    nodes = OfflineNodes(inputs, files, options.pipeline, Ledger(say), say)
    if nodes.pipelines:  # a log tells its positions only as it is read
        told = {pipeline.node_id: pipeline.source.info.position for pipeline in nodes.pipelines}
        if (placed := len(Finder(finder.sites, finder.survey).place(told))) < MIN_RECEIVERS:
            nodes.close()
            raise too_few(nodes.names, placed, finder)
        finder.place(told)
    return nodes


def too_few(names: Sequence[str], placed: int, finder: Finder) -> CoopsenseError:
    if len(names) < MIN_RECEIVERS:
        return CoopsenseError(
            f"locating needs {MIN_RECEIVERS} receivers, and the data holds {len(names)}; "
            "give a file or a column for each"
        )
    cure = "give --sites with a line of id,lat,lon for each"
    if finder.sites:
        cure = f"give them these names in --sites, which has {listed(list(finder.sites))}"
    return CoopsenseError(
        f"locating needs {MIN_RECEIVERS} receivers with a position, and finds {placed} among "
        f"{listed(names)}; {cure}"
    )


def history_among(inputs: Sequence[str | Given]) -> Path | None:
    paths = [each if isinstance(each, str) else each.path for each in inputs]
    history = next((Path(path) for path in paths if path and _is_database(Path(path))), None)
    if history and len(inputs) > 1:
        raise CoopsenseError(f"{history} is a history; give it alone")
    return history


def _is_database(path: Path) -> bool:
    return path.is_file() and os.access(path, os.R_OK) and read_header(path) is not None


def level_table(
    nodes: OfflineNodes, finder: Finder, options: JobOptions, say: Say, kind: str | None = None
) -> Table | None:
    """None unless every file is a table. A sweep needs the detector, to pick its frequency.

    `kind` is one of LEVELS. By default it is the survey's, or else what the table seems to be.
    """
    sweeps = any(each.source.info.bin_centers_hz is not None for each in nodes.pipelines)
    if nodes.schedule is None or sweeps:
        return None
    survey = finder.survey
    with closing(nodes):
        level_db = without_fillers(10 * np.log10(nodes.schedule.power()))
    times_s = nodes.schedule.times.starts
    placed = finder.place({each.node_id: each.source.info.position for each in nodes.pipelines})
    counts = np.isfinite(level_db).sum(axis=0)
    used = [at for at, name in enumerate(nodes.names) if name in placed and counts[at]]
    names = [nodes.names[at] for at in used]
    sites, level_db = dict(placed[name] for name in names), level_db[:, used]
    if survey and kind and survey.packets != (kind == PACKETS):
        raise CoopsenseError(
            f"the survey was not learnt from --levels {kind}; leave the flag out, "
            "or make the survey again with it"
        )
    packets = (
        survey.packets if survey else kind == PACKETS if kind else seem_packets(level_db, times_s)
    )
    if survey and packets and sites and len(times_s) < _FEW_PACKETS and not options.files.columns:
        # The other receivers heard none of these. In a long table, they are more likely gone.
        sites |= {name: at for name, at in survey.sites.items() if name not in sites}
        level_db = np.pad(level_db, ((0, 0), (0, len(sites) - len(used))), constant_values=np.nan)
    if len(sites) < MIN_RECEIVERS:
        raise too_few(names, len(sites), finder)
    say(f"{plural(len(level_db), 'row')} from {plural(len(sites), 'receiver')}")
    if packets and not kind:
        say(
            "these are taken as levels of packets: each row is a transmission, and an empty cell "
            f'is "not heard"{"" if survey else "; if they include noise, give --levels power"}'
        )
    table = PacketTable if packets else PowerTable
    return table(list(sites), np.array(list(sites.values())), times_s, level_db, survey)
