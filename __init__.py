"""Cooperative detection of a radio transmitter.

The names in `__all__` are the whole public Python interface; see docs/python-api.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coopsense.common.errors import CoopsenseError
    from coopsense.common.laws.lmp import estimate_theta, lmp_statistic, normalize_energy
    from coopsense.common.laws.null_law import p_value, threshold

__all__ = [
    "CoopsenseError",
    "estimate_theta",
    "lmp_statistic",
    "normalize_energy",
    "p_value",
    "threshold",
]

_HOMES = {
    "CoopsenseError": "errors",
    "estimate_theta": "laws.lmp",
    "lmp_statistic": "laws.lmp",
    "normalize_energy": "laws.lmp",
    "p_value": "laws.null_law",
    "threshold": "laws.null_law",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command line must limit BLAS threads before numpy is imported.
    if name not in _HOMES:
        raise AttributeError(f"module 'coopsense' has no attribute {name!r}")
    return getattr(import_module(f"coopsense.common.{_HOMES[name]}"), name)
