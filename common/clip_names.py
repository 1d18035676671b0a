"""The name of a transmission's clips, which every node and the fusion center work out alike."""

from datetime import UTC, datetime


def clip_stamp(emission: int) -> str:
    """Live, an emission is about its start in milliseconds; unlike the start, it never changes."""
    seconds, milliseconds = divmod(emission % 10**14, 1000)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}_{milliseconds:03}Z"
