"""The Pi's files, checked without installing them."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from coopsense.cli import fusion, node
from support.engine import succeed

PI = Path(__file__).parents[2] / "deploy" / "pi"
UNITS = ["coopsense-node.service", "coopsense-fusion.service"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def flags_from(command, path):
    with command.make_context(command.name, ["--config", str(path)]) as context:
        return context.params


@needs("shellcheck")
def test_shellcheck_finds_nothing_in_the_installer():
    succeed(["shellcheck", PI / "install.sh"])


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS)
def test_systemd_accepts_the_unit_without_a_remark(unit, tmp_path):
    # The check wants the program to exist.
    text = (PI / unit).read_text().replace("/opt/coopsense/bin/coopsense", shutil.which("true"))
    (tmp_path / unit).write_text(text)
    command = ["systemd-analyze", "verify", tmp_path / unit]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    assert "coopsense" not in result.stdout + result.stderr  # a mistyped key is only a remark


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS)
def test_systemd_rates_the_sandbox_as_tight(unit):
    succeed(["systemd-analyze", "security", "--offline=true", "--threshold=25", PI / unit])


@pytest.mark.parametrize("uncommented", [False, True])
def test_the_example_settings_load_and_write_only_where_the_sandbox_allows(uncommented, tmp_path):
    text = (PI / "coopsense.toml").read_text()
    path = tmp_path / "coopsense.toml"
    path.write_text(re.sub(r"(?m)^# ([a-z-]+ = )", r"\1", text) if uncommented else text)
    of_node, of_fusion = flags_from(node.command, path), flags_from(fusion.command, path)
    assert of_node["keys"] == of_fusion["keys"] == Path("/etc/coopsense/keys")
    assert of_node["fusion"].port == of_fusion["bind"].port
    assert of_fusion["http"].is_loopback
    assert not of_fusion["insecure"]
    assert bool(of_node["log"]) == uncommented
    written = [[of_node["noise_model"], of_node["log"]], [of_fusion["history"]]]
    for unit, files in zip(UNITS, written, strict=True):
        state = re.search(r"(?m)^StateDirectory=(.*)", (PI / unit).read_text())[1]
        assert {file.parent for file in files if file} == {Path("/var/lib", state)}
