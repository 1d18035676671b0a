import json

import pytest
from click.testing import CliRunner

from coopsense.cli.plan import command
from coopsense.common.errors import CoopsenseError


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
        ("--search 2.4M --nodes 4 --time 2s --bandwidth 12k", "a search of 2.4M, a false event in"),
        ("--search 250k --nodes 1 --snr -20 --bandwidth 12k", "adds up 6.4 s of a signal at most"),
    ],
)
def test_the_answer_in_words(flags, words):
    assert words in plan(flags)


def test_the_questions_of_a_search_agree_and_fewer_false_events_cost_a_little():
    search = "--search 250k --bandwidth 12k --json"
    first = json.loads(plan(f"{search} --nodes 5 --time 2s"))
    assert (first["search_hz"], first["false_events_s"]) == (250e3, 86_400)
    assert json.loads(plan(f"{search} --time 2s --snr {first['snr_db']}"))["nodes"] == 5
    lax = json.loads(plan(f"{search} --nodes 5 --time 2s --false-events 1min"))
    assert 0.3 < first["snr_db"] - lax["snr_db"] < 1.5


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--false-events 1h", "--search"),
        ("--search 2.4M", "--bandwidth"),
        ("--search 2.4M --bandwidth 12k --noise-uncertainty 1", "leave out"),
    ],
)
def test_flags_that_do_not_fit_a_search_are_refused(flags, cure):
    with pytest.raises(CoopsenseError, match=cure):
        plan(f"--nodes 4 --time 1s {flags}")
