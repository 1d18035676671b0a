"""The multiple-access channel: nodes send at once, and the receiver hears their sum plus noise.

The channel gains are taken as calibrated to 1, as in the paper's section IV-B.
"""

import math

from scipy import special

from coopsense.common.laws.null_law import p_value, threshold

_REPORT_POWER = 1.5  # the mean square of max(u, 0)^2
_REACH_SIGMAS = 10.0


def receiver_noise(mac_snr_db: float) -> float:
    """The noise's standard deviation, `mac_snr_db` under one node's report on noise alone."""
    return math.sqrt(_REPORT_POWER * 10 ** (-mac_snr_db / 10))


def mac_threshold(nodes: int, pfa: float, noise: float) -> float:
    """The level that the H0 law plus N(0, noise^2) exceeds with probability `pfa`."""
    from scipy import optimize

    # A sum exceeds a + b only if one of its terms exceeds its own part.
    high = threshold(nodes, pfa / 4) - noise * special.ndtri(pfa / 4)
    low = -noise * (special.ndtri(pfa) + 1)
    return float(optimize.brentq(lambda level: _tail(level, nodes, noise) - pfa, low, high))


def _tail(level: float, nodes: int, noise: float) -> float:
    """P(sum + noise > level): the H0 tail, averaged over the noise."""
    from scipy import integrate

    def density(total: float) -> float:
        sigmas = (level - total) / noise
        return p_value(total, nodes) * math.exp(-sigmas * sigmas / 2)

    first = max(level - _REACH_SIGMAS * noise, 0)
    last = min(level + _REACH_SIGMAS * noise, threshold(nodes, 1e-30))
    area = integrate.quad(density, first, last, epsabs=0, epsrel=1e-6)[0] if first < last else 0
    return float(special.ndtr(-level / noise) + area / (noise * math.sqrt(2 * math.pi)))
