"""The laws as users get them: with their input checked. NaN among numbers is a gap, and stays."""

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.laws import lmp, null_law

Function = TypeVar("Function", bound=Callable[..., Any])


def _real(name: str, values: ArrayLike, least_axes: int = 0) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        real = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise CoopsenseError(
            f"{name} is not an array of real numbers; coopsense.detect takes IQ samples"
        ) from None
    if least_axes and not (real.ndim and real.shape[-1]):
        raise CoopsenseError(f"{name} has no windows; give an epoch's L values as its last axis")
    if real.size and not np.isfinite(real).any():
        raise CoopsenseError(f"{name} is all NaN or infinite; check how it was computed")
    return real


def _window(window: float) -> float:
    if not (np.ndim(window) == 0 and isinstance(np.asarray(window).item(), Real)) or math.isinf(
        window
    ):
        raise CoopsenseError(f"{window!r:.40} is no window; give its number of complex samples")
    return window


def normalize_energy(power: ArrayLike, noise_power: ArrayLike, window: float) -> Floats:
    """The paper's z = sqrt(M) (power / noise_power - 1), for windows of M = `window` samples.

    `power` is the mean of |y|^2 over each window: linear, not dB. On noise z is standard normal
    only if the noise is white, steady and exactly `noise_power`. A real receiver's is not, and
    most of its epochs may then be false alarms: give real data to `coopsense.detect`.
    """
    powers, noise = _real("power", power), _real("noise_power", noise_power)
    if np.any(powers < 0):
        raise CoopsenseError("a power is negative; give it linear, as 10 ** (dbm / 10)")
    sizes = zip(powers.shape[::-1], noise.shape[::-1], strict=False)
    if any(1 != ours != theirs != 1 for ours, theirs in sizes):
        raise CoopsenseError(
            f"power has the shape {powers.shape} and noise_power {noise.shape}; give one noise "
            "power, or a column with one for each node"
        )
    return lmp.normalize_energy(powers, noise, _window(window))


def estimate_theta(z: ArrayLike, window: float) -> Floats:
    """The maximum-likelihood SNR of each epoch, linear. The last axis of `z` is its windows."""
    return lmp.estimate_theta(_real("z", z, 1), _window(window))


def lmp_statistic(z: ArrayLike, window: float) -> Floats:
    """2 log T_k of each epoch, whose windows are the last axis of `z`. See `normalize_energy`."""
    return lmp.lmp_statistic(_real("z", z, 1), _window(window))


def _for_numbers(function: Function) -> Function:
    @functools.wraps(function)
    def checked(*values: Any, **named: Any) -> Any:
        try:
            return function(*values, **named)
        except CoopsenseError:
            raise
        except (TypeError, ValueError) as error:
            raise CoopsenseError(f"{function.__name__}: {error}; give it numbers") from None

    checked.__module__ = __name__  # where pickle finds it
    return cast(Function, checked)


p_value = _for_numbers(null_law.p_value)
threshold = _for_numbers(null_law.threshold)
