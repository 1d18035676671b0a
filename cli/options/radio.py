"""Flags that fill `RadioOptions`, apart from the rate and the centre frequency."""

from coopsense.cli.options.base import stack

radio_options = stack()
