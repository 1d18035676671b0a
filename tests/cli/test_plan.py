import json

import pytest
from click.testing import CliRunner

from coopsense.cli.plan import command


def plan(flags):
    result = CliRunner().invoke(command, flags.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_three_questions_agree():
    first = json.loads(plan("--nodes 5 --time 10ms --bandwidth 250k --json"))
    assert (first["solved_for"], first["samples"], first["snr_wall_db"]) == ("snr_db", 2500, None)
    signal = f"--snr {first['snr_db']} --rate 250k --json"
    assert json.loads(plan(f"--epoch 10ms {signal}"))["nodes"] == 5
    assert json.loads(plan(f"--nodes 5 {signal}"))["time_s"] == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--nodes 5 --time 100ms", "Weakest signal: -24."),
        ("--nodes 1 --snr -20", "Time needed:"),
        ("--time 1s --snr 0", "Nodes needed: 1\n"),
        ("--nodes 3 --time 1ms --snr -15", "falls short of 0.9"),
        ("--time 1ms --snr -60", "Out of reach, even with 10,000 nodes"),
        ("--nodes 5 --snr -20 --noise-uncertainty 0.1", "under the SNR wall of -13.37 dB"),
        ("--nodes 5 --snr -10 --noise-uncertainty 0.1", "The SNR wall is at -13.37 dB"),
    ],
)
def test_the_answer_in_words(flags, words):
    assert words in plan(flags)
