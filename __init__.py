"""Cooperative detection of a radio transmitter.

    result = coopsense.detect(samples, rate=250e3, center=433.92e6)
    result.events, result.to_pandas(), result.plot()

The names in `__all__` are the whole public Python interface; see docs/python-api.md.
"""

import typing as _typing

if _typing.TYPE_CHECKING:
    from coopsense.common.emitters import Emitter
    from coopsense.common.errors import CoopsenseError
    from coopsense.common.events import Event, Location
    from coopsense.common.laws.checked import (
        estimate_theta,
        lmp_statistic,
        normalize_energy,
        p_value,
        threshold,
    )
    from coopsense.common.results import Decision
    from coopsense.fusion.outputs.subscription import Subscription, subscribe
    from coopsense.lab.studies.api import plan, simulate
    from coopsense.offline.api.detection import detect
    from coopsense.offline.api.emitters import emitters
    from coopsense.offline.api.places import locate, survey
    from coopsense.offline.api.result import Result
    from coopsense.offline.api.stream import Stream

    __version__: str

__all__ = [
    "CoopsenseError",
    "Decision",
    "Emitter",
    "Event",
    "Location",
    "Result",
    "Stream",
    "Subscription",
    "detect",
    "emitters",
    "estimate_theta",
    "lmp_statistic",
    "locate",
    "normalize_energy",
    "p_value",
    "plan",
    "simulate",
    "subscribe",
    "survey",
    "threshold",
]

_HOMES = {
    "common.emitters": ("Emitter",),
    "common.errors": ("CoopsenseError",),
    "common.events": ("Event", "Location"),
    "common.laws.checked": (
        "estimate_theta",
        "lmp_statistic",
        "normalize_energy",
        "p_value",
        "threshold",
    ),
    "common.results": ("Decision",),
    "fusion.outputs.subscription": ("Subscription", "subscribe"),
    "lab.studies.api": ("plan", "simulate"),
    "offline.api.detection": ("detect",),
    "offline.api.emitters": ("emitters",),
    "offline.api.places": ("locate", "survey"),
    "offline.api.result": ("Result",),
    "offline.api.stream": ("Stream",),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # or a type checker would take any name for valid

    def __getattr__(name):
        # Loaded on first use: the command line must limit BLAS threads before numpy is imported.
        from importlib import import_module

        if name == "__version__":
            return import_module("importlib.metadata").version("coopsense")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"coopsense.{home}"), name)
        raise AttributeError(f"module 'coopsense' has no attribute {name!r}")
