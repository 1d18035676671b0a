"""Files that earlier releases wrote, from simulated data. None of them is ever changed."""

from pathlib import Path

RELEASE_0_1 = Path(__file__).parents[1] / "upgrade" / "0.1"
