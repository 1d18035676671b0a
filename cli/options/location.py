"""Flags that say where the receivers are, and what is known of their site."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from coopsense.cli.console import say
from coopsense.cli.options.base import FILE, Parsed, stack
from coopsense.common.places.position import parse_position

if TYPE_CHECKING:
    from coopsense.fusion.location.finder import Finder

POSITION = Parsed("lat,lon", parse_position)

position_option = click.option(
    "--position",
    type=POSITION,
    help="Where this node's antenna is, such as 40.7641,-111.8476 or \"40°45.85'N 111°50.86'W\".",
)
sites_option = click.option(
    "--sites",
    type=FILE,
    help="A table of id,lat,lon with a row for each receiver. It outranks their own positions.",
)
location_options = stack(
    sites_option,
    click.option("--survey", type=FILE, help="What 'coopsense survey' learnt of this site."),
)


def read_finder(flags: Mapping[str, Any]) -> "Finder":
    """What `location_options` say. A node uses this module too, and is not to load the maths."""
    from coopsense.offline.location.site_file import open_finder

    return open_finder(flags["sites"], flags["survey"], say)
