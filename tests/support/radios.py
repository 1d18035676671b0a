"""Radios for tests: Debian's programs on a stand-in library, the emulator, and their readers."""

import functools
import shutil
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.emulator.server import Emulator, EmulatorOptions
from coopsense.node.sources.base import IqEpochs, Layout, Outage
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions

LAYOUT = Layout(2500, 10, 0.1)


def need(program, package):
    return shutil.which(program) or pytest.skip(f"{program} is absent; install Debian's {package}")


@functools.cache
def _library_folder():
    folder = tempfile.TemporaryDirectory()
    source = Path(__file__).with_name("librtlsdr.c")
    library = Path(folder.name, "librtlsdr.so.0")
    subprocess.run(
        [need("cc", "gcc"), "-shared", "-fPIC", "-O1", "-o", library, source, "-lm"], check=True
    )
    library.with_suffix(".2").symlink_to(library)  # the name from version 2 on
    return folder


class StandIn:
    """Steers librtlsdr.c, which every program that the test starts from now on will load."""

    def __init__(self, folder, monkeypatch):
        program = need("rtl_sdr", "rtl-sdr")
        if b"librtlsdr.so" not in Path(program).read_bytes():
            pytest.skip("this rtl_sdr does not load librtlsdr.so, so it would open real dongles")
        self._folder = folder / "stand-in"
        self._folder.mkdir()
        monkeypatch.setenv("STAND_IN", str(self._folder))
        monkeypatch.setenv("LD_LIBRARY_PATH", _library_folder().name)
        self.plug("00000001")

    def plug(self, *serials, product="Dongle"):
        lines = "".join(f"Stand-in|{product}|{serial}\n" for serial in serials)
        (self._folder / "dongles").write_text(lines)

    def transmit(self, frequency_hz, amplitude):
        (self._folder / "station").write_text(f"{frequency_hz} {amplitude}")

    def start(self, fault):
        (self._folder / fault).touch()

    def end(self, fault):
        (self._folder / fault).unlink()

    def calls(self, name):
        """The values that a setting was given, oldest first."""
        path = self._folder / "calls"
        lines = map(str.split, path.read_text().splitlines() if path.exists() else [])
        return [int(value) for called, value in lines if called == name]


@contextmanager
def emulated(**options):
    """The control of an emulator on free ports, and its receivers as --source takes them."""
    with Emulator(EmulatorOptions(**{"seed": 1, **options})) as emulator:
        state = emulator.state()
        yield EmulatorControl(state.control), [receiver.source for receiver in state.receivers]


class Listener:
    """Reads a radio as a node does."""

    def __init__(self, blocks, said):
        self.said = said
        self.epochs = []
        self.outages = []
        self._blocks = blocks

    def _until(self, wanted):
        give_up_at = time.monotonic() + 30
        for block in self._blocks:
            if isinstance(block, Outage):
                self.outages.append(block.reason)
            else:
                self.epochs.extend(range(block.first_epoch, block.first_epoch + len(block.values)))
            if wanted(block):
                return block
            assert time.monotonic() < give_up_at, f"waited in vain; last: {self.outages[-3:]}"
        raise AssertionError("a radio never ends")

    def data(self, after=0.0):
        """The first block whose epochs start after a Unix time."""
        return self._until(
            lambda block: isinstance(block, IqEpochs) and block.first_epoch * 0.1 >= after
        )

    def outage(self, words=""):
        return self._until(lambda block: isinstance(block, Outage) and words in block.reason).reason


@contextmanager
def listening(spec, **options):
    said = []
    source = open_radio(spec, RadioOptions(**options), said.append)
    with closing(source.blocks(LAYOUT)) as blocks:
        yield Listener(blocks, said)


def is_running(pid):
    """An orphan may stay a zombie where nothing reaps it, as in a container."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
