"""What the tests on a real engine share.

The base image and the wheels take a minute or two to fetch. Point COOPSENSE_TESTBED_CACHE at a
folder to keep them between runs.
"""

import os
import platform
import shutil
import sys
from pathlib import Path

import pytest

from support.engine import Engine, succeed, why_no_engine

ROOT = Path(__file__).parents[2]
BASE_PACKAGES = "python3-venv,systemd,chrony,udev,rtl-sdr"


def apt_sources():
    main, more = Path("/etc/apt/sources.list"), Path("/etc/apt/sources.list.d")
    return [path for path in (main, *more.glob("*.list"), *more.glob("*.sources")) if path.exists()]


@pytest.fixture(scope="session")
def engine():
    if reason := why_no_engine():
        pytest.skip(reason)
    with Engine() as started:
        if not started.starts():
            pytest.skip(f"dockerd does not start here: {started.log[-400:]}")
        yield started


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    if kept := os.environ.get("COOPSENSE_TESTBED_CACHE"):
        Path(kept).mkdir(parents=True, exist_ok=True)
        yield Path(kept).resolve()
    else:
        folder = tmp_path_factory.mktemp("downloads")
        yield folder
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def base_image(engine, downloads):
    """This machine's Debian release, from its own apt sources, so that no image is pulled."""
    system = platform.freedesktop_os_release()
    if system["ID"] != "debian" or not shutil.which("mmdebstrap"):
        pytest.skip("making a base image needs Debian and mmdebstrap")
    archive, partial = downloads / "base.tar", downloads / "partial.tar"
    if not archive.exists():
        flags = ["--variant=apt", f"--include={BASE_PACKAGES}", system["VERSION_CODENAME"]]
        # On SIGTERM mmdebstrap cleans up, which it could not do if it were killed.
        command = ["timeout", 600, "nice", "mmdebstrap", *flags, partial, *apt_sources()]
        succeed(command, timeout=660)
        partial.rename(archive)
    engine.docker("import", archive, "coopsense-base", timeout=300)
    return "coopsense-base"


@pytest.fixture(scope="session")
def checkout(engine, base_image, downloads, tmp_path_factory):
    """A copy of the project, with wheels for the base image's Python in deploy/wheels."""
    copy = tmp_path_factory.mktemp("checkout") / "coopsense"
    left_out = shutil.ignore_patterns(".git", ".venv", "build", "wheels", "*cache*", "*.egg-info")
    shutil.copytree(ROOT, copy, ignore=left_out)
    ask = "import platform; print(platform.python_version())"
    version = engine.docker("run", "--rm", base_image, "python3", "-c", ask).strip()
    wheels = downloads / "wheels"
    flags = ["--only-binary=:all:", "--python-version", version, "--dest", wheels]
    pip = ["nice", sys.executable, "-m", "pip"]
    succeed([*pip, "download", *flags, "setuptools", f"{copy}[web,mqtt,alerts]"], timeout=600)
    shutil.copytree(wheels, copy / "deploy" / "wheels")
    yield copy
    shutil.rmtree(copy)
