"""When two tracks are one transmission: two tones, a mirror, splatter, or another crystal."""

from coopsense.common import health
from coopsense.fusion.tracks import Track, gap_between

_CRYSTALS = 150e-6  # how far two cheap receivers may disagree
_TONES_DB, _TONES_HZ = 6.0, 200e3
_MIRROR_DB, _SKIRT_DB = 15.0, 15.0
_SPLATTER_DB = 30.0
_CLIPPED_DB = 3.0


def explains(main: Track, other: Track, slack: float, final: bool) -> bool:
    """Whether `other` is part of `main`. Until it is `final`, either of them may yet go on.

    `slack` is how far apart, in epochs, edges may lie that belong together.
    """
    if not (main.band and other.band):
        return False
    if other.start < main.start - slack or other.end > main.end + slack:
        return main.key != other.key and gap_between(main.band, other.band) < 0 and not final
    gap_hz = gap_between(main.band, other.band)
    if is_image(main, other) or (gap_hz < 0 and main.flat == other.flat):
        return True
    if not main.sure_at & other.sure_at and gap_hz < _CRYSTALS * abs(main.band[0]):
        return True
    together = other.start < main.start + slack and (not final or other.end > main.end - slack)
    if not (together and main.exact) or health.STANDING in main.flags:
        return False
    alike = abs(main.snr_db - other.snr_db) < _TONES_DB and gap_hz < _TONES_HZ
    return alike or main.flat or other.flat or health.CLIPPING in main.flags


def is_image(main: Track, other: Track) -> bool:
    """Whether a receiver would make `other` out of `main`."""
    if not (main.band and other.band):
        return False
    weaker_db, (low, high) = main.snr_db - other.snr_db, main.band
    if other.flat:
        return weaker_db > _TONES_DB and health.STANDING not in main.flags
    if weaker_db > _SKIRT_DB and gap_between(main.band, other.band) < high - low:
        return True
    if not main.exact:  # the hops of a sweep are heard one by one
        return False
    mirror = 2 * main.mirror_hz - high, 2 * main.mirror_hz - low
    if weaker_db > _MIRROR_DB and gap_between(mirror, other.band) < 0:
        return True
    least_db = _CLIPPED_DB if health.CLIPPING in main.flags else _SPLATTER_DB
    return weaker_db > least_db and health.STANDING not in main.flags
