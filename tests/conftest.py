import compileall
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Set before numpy loads: test workers and their children already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from support.processes import Processes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Where Python saves no bytecode, as in many containers, every child would compile anew."""
    if not hasattr(session.config, "workerinput"):
        for package in session.config.rootpath.glob("*/__init__.py"):
            compileall.compile_dir(package.parent, quiet=2)


@pytest.fixture(scope="session")
def recordings():
    """The folder of other people's recordings, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("COOPSENSE_RECORDINGS", default)).resolve()
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; point COOPSENSE_RECORDINGS at them")
    return folder


@pytest.fixture
def processes(tmp_path):
    """Starts coopsense commands, and ends those that are left when the test is over."""
    with Processes(tmp_path) as started:
        yield started
