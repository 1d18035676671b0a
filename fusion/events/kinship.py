"""When two tracks are one transmission: two tones, a mirror, splatter, or another crystal."""

from coopsense.common import health
from coopsense.fusion.events.options import Timing
from coopsense.fusion.events.tracks import LOUD_DB, STRONG, Track, gap_between

_CRYSTALS = 150e-6  # how far two cheap receivers may disagree
_TONES_DB, _TONES_HZ, _TONES_WIDTHS, _BIN_HZ = 6.0, 200e3, 1.5, 2e3
# How much weaker than a signal its by-products are: beside it or at its mirror, barely over the
# noise, anywhere, and anywhere if it clips.
_NEAR_DB, _FAINT_DB, _ANYWHERE_DB, _CLIPPED_DB = 15.0, 20.0, 30.0, 3.0
_BARELY_DB, _ADJACENT_HZ = 3.0, 1.0
_CLIPPED_SHARE = 0.02


def explains(main: Track, other: Track, timing: Timing, final: bool) -> bool:
    """Whether `other` is part of `main`. Until it is `final`, either of them may yet go on."""
    if not (main.band and other.band):
        return False
    if same_place(main, other):
        return (
            gap_between((main.start, main.end), (other.start, other.end))
            <= 0.5 * timing.sharp_slack
        )
    gap_hz = gap_between(main.band, other.band)
    before = timing.sharp_slack if other.sharp_start else timing.slack
    after = timing.sharp_slack if other.sharp_end else timing.slack
    if other.start < main.start - before or other.end > main.end + after:
        return False
    if is_image(main, other):
        return True
    if not main.sure_at & other.sure_at and gap_hz < _CRYSTALS * abs(main.band[0]):
        return not other.key.channel or other.start < main.start + before
    together = other.start < main.start + before and (not final or other.end > main.end - after)
    if not together or health.STANDING in main.flags:
        return False
    if other.key.channel and gap_hz < _ADJACENT_HZ:
        return True
    tones = gap_hz < _TONES_HZ and (not final or _equally_wide(main, other))
    return main.exact and (tones or main.snr_db - other.snr_db > _TONES_DB)


def is_image(main: Track, other: Track) -> bool:
    """Whether a receiver would make `other` out of `main`."""
    if not (main.band and other.band):
        return False
    weaker_db, (low, high) = main.snr_db - other.snr_db, main.band
    if weaker_db > _NEAR_DB and gap_between(main.band, other.band) < high - low and not other.flat:
        return True
    if not main.exact:  # the hops of a sweep are heard one by one
        return False
    # Unequal gains of I and Q mirror a signal, and clipping does so at three times its offset.
    tuned_hz = main.mirror_hz
    for times in (1, 3) if health.CLIPPING in main.flags else (1,):
        mirror = tuned_hz - times * (high - tuned_hz), tuned_hz - times * (low - tuned_hz)
        if weaker_db > _NEAR_DB and gap_between(mirror, other.band) < 0 and not other.flat:
            return True
    least_db = _FAINT_DB if other.snr_db < _BARELY_DB else _ANYWHERE_DB
    if health.CLIPPING in main.flags and (not other.key.channel or other.score < STRONG):
        least_db = _NEAR_DB
    least_db = _CLIPPED_DB if main.clipping > _CLIPPED_SHARE or other.flat else least_db
    # What a standing signal makes was there from the start, and so is part of the floor.
    return weaker_db > least_db and health.STANDING not in main.flags


def _equally_wide(one: Track, other: Track) -> bool:
    """As the two tones of FSK are. The width of a loud one is only that of its peak."""
    narrow, wide = sorted(
        (track.spectra.measure(track.sure_at) or (0, 0))[1] for track in (one, other)
    )
    return wide < _TONES_WIDTHS * narrow + _BIN_HZ or min(one.snr_db, other.snr_db) > LOUD_DB


def same_place(one: Track, other: Track) -> bool:
    """A receiver that is overdriven cannot tell close neighbours apart."""
    if not (one.band and other.band) or one.flat != other.flat:
        return False
    widest_hz = max(one.band[1] - one.band[0], other.band[1] - other.band[0])
    overdriven = min(one.clipping, other.clipping) > _CLIPPED_SHARE
    return gap_between(one.band, other.band) < overdriven * widest_hz
