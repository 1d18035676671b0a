"""The committed tree, installed as users would. These need a package index; see the Makefile."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]


def built_wheel(folder):
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    subprocess.run([sys.executable, "-m", "build", "-o", folder, folder / "clone"], check=True)
    return next(folder.glob("*.whl"))


def git_address(_folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("package", [built_wheel, git_address])
def test_a_base_install_runs_the_demo_outside_the_checkout(tmp_path, package):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)

    def run(program, *arguments):
        command = [tmp_path / "venv" / "bin" / program, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    installed = run("pip", "install", "--quiet", package(tmp_path))
    assert installed.returncode == 0, installed.stderr
    demo = run("coopsense", "demo", "--epochs", "150", "--json")
    assert demo.returncode == 0, demo.stderr
    assert json.loads(demo.stdout.splitlines()[-1])["pd_measured"] > 0.5
    assert "No module named 'common'" in run("python", "-c", "import common").stderr
    assert "pip install 'aiohttp>=" in run("coopsense", "demo", "--http", "127.0.0.1:0").stderr
