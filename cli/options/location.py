"""Flags that say where the receivers are, and what is known of their site."""

from collections.abc import Mapping
from typing import Any

from coopsense.cli.console import say
from coopsense.cli.options.base import flags_of, type_of
from coopsense.common.places import position
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.options import SiteOptions
from coopsense.offline.location.site_file import open_finder

POSITION = type_of(position.POSITION)

sites_option = flags_of(SiteOptions, only="sites")
location_options = flags_of(SiteOptions)


def read_finder(flags: Mapping[str, Any]) -> Finder:
    return open_finder(flags["sites"], flags["survey"], say)
