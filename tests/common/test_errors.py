import shlex
import sys

import pytest

from coopsense.common import errors


def advice(extra="web"):
    with pytest.raises(errors.CoopsenseError, match="--flag needs no_such_module") as caught:
        errors.import_extra("no_such_module", extra, "--flag")
    return str(caught.value)


def command():
    return [word.partition(">")[0] for word in shlex.split(advice().partition("with: ")[2])]


def test_a_missing_extra_names_its_libraries_and_this_environment(monkeypatch, tmp_path):
    libraries = ["aiohttp", "prometheus-client"]
    monkeypatch.setattr(sys, "executable", "/my venv/python")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(errors, "find_spec", lambda name: True)
    assert command() == ["/my venv/python", "-m", "pip", "install", *libraries]
    monkeypatch.setattr(errors, "find_spec", lambda name: None)
    assert command() == ["uv", "pip", "install", "--python", "/my venv/python", *libraries]
    (tmp_path / "pipx_metadata.json").touch()
    assert command() == ["pipx", "inject", tmp_path.name, *libraries]


@pytest.mark.parametrize("extra", ["plot", "all", "unknown"])
def test_it_never_suggests_a_package_of_our_name(extra):
    assert "coopsense[" not in advice(extra)
    assert "checkout" not in advice(extra)
