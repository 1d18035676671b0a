import click
import pytest

from coopsense.cli import fusion, node
from coopsense.cli.options.settings import config_option
from coopsense.common.errors import CoopsenseError

# Every later release must read this.
VERSION_1 = """version = 1

[site]
keys = "keys"
epoch = "200ms"

[fusion]
pfa = 0.001
min-nodes = 2

[node]
fusion = "tcp://127.0.0.1:7000"
source = "sim"
channel = ["433.92M:25k", "434M:25k"]
rate = 250000

[nodes.roof]
rate = "1M"
noise_model = "roof.noise"
"""


@pytest.fixture
def flags(tmp_path):
    """The flags that a command would get, given a settings file and a command line."""

    def read(real, *arguments, text=VERSION_1, encoding="utf-8"):
        (tmp_path / "site.toml").write_text(text, encoding)
        callback = config_option(lambda **flags: flags)
        command = click.Command(real.command.name, params=real.command.params, callback=callback)
        arguments = [*arguments, "--config", str(tmp_path / "site.toml")]
        return command.main(arguments, standalone_mode=False)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_file_serves_the_whole_site(flags, tmp_path, encoding):
    center, roof = flags(fusion, encoding=encoding), flags(node, "--id", "roof", encoding=encoding)
    assert (center["pfa"], center["min_nodes"], center["epoch_s"]) == (0.001, 2, 0.2)
    assert (roof["rate_hz"], roof["epoch_s"], len(roof["channels"])) == (1e6, 0.2, 2)
    assert (roof["keys"], roof["noise_model"]) == (tmp_path / "keys", tmp_path / "roof.noise")
    assert flags(node, "--id", "shed", encoding=encoding)["rate_hz"] == 250e3


def test_the_environment_overrides_the_file_and_flags_override_both(flags, monkeypatch):
    monkeypatch.setenv("COOPSENSE_ID", "roof")
    assert (flags(node)["node_id"], flags(node)["rate_hz"]) == ("roof", 1e6)
    monkeypatch.setenv("COOPSENSE_RATE", "2M")
    assert flags(node)["rate_hz"] == 2e6
    assert flags(node, "--rate", "2.4M")["rate_hz"] == 2.4e6


def test_a_flag_cancels_the_files_other_way_to_say_the_same(flags):
    given = flags(node, "--channels", "8", "--window", "100")
    assert (given["channels"], given["channel_count"], given["epoch_s"]) == ((), 8, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[fusion]\npfaa = 0.1", "did you mean 'pfa'"),
        ("[nodes.roof]\ncentre = '1M'", "did you mean 'center'"),
        ("[fuson]\npfa = 0.1", r"did you mean \[fusion\]"),
        ("pfa = 0.1", "outside any table"),
        ("[fusion]\npfa = 2", r"\[fusion\] pfa: .*impossible"),
        ("[fusion]\npfa = [0.1]", "takes one value"),
        ("[fusion]\ndeadline = 1s", "needs quotes"),
        ("[site]\nkeys = ''", "is empty"),
        ("version = 2", "upgrade"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cure(flags, text, message):
    with pytest.raises(CoopsenseError, match=message):
        flags(fusion, text=text)


def test_a_bad_variable_is_named(flags, monkeypatch):
    monkeypatch.setenv("COOPSENSE_PFA", "often")
    with pytest.raises(CoopsenseError, match="COOPSENSE_PFA"):
        flags(fusion)
