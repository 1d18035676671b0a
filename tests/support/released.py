"""Files that earlier releases wrote, from simulated data. None of them is ever changed."""

import lzma
import shutil
from pathlib import Path

RELEASE_0_1 = Path(__file__).parents[1] / "upgrade" / "0.1"
RELEASE_0_2 = RELEASE_0_1.with_name("0.2")


def unpack(release, folder):
    """A copy of a release's files to work on, each as it was written."""
    shutil.copytree(release, folder)
    for packed in list(folder.rglob("*.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return folder
