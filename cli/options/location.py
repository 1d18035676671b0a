"""Flags that say where the receivers are, and what is known of their site."""

import click

from coopsense.cli.options.base import FILE, Parsed, stack
from coopsense.common.places.position import parse_position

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
