from pathlib import Path

import pytest

from coopsense.cli.trial import flags_of
from coopsense.common.errors import CoopsenseError
from coopsense.lab.trials.commands import with_level
from coopsense.lab.trials.plan import Emulator, Prompt, read_plan
from coopsense.lab.trials.rates import silent_epochs_needed

SHIPPED = Path(__file__).parents[3] / "deploy" / "trials"
VERSION_1 = """version = 1
title = "Röof"
[schedule]
levels = [-20, -10.5]
unit = "dBm"
on = "5s"
off = "1min"
repeats = 3
jitter = 0.1
guard = "250ms"
seed = 7
[claim]
level = -20
pd = 0.95
pfa_factor = 1.5
[transmitter]
on = ["./tx", "--power={level}", 3]
run = ["send", "{-level}"]
off = ["./tx", "off"]
timeout = "2s"
[network]
decisions = "tcp://hub:5556"
keys = "keys"
id = "bench"
channel = "433920k:25000"
nodes = 4
patience = "2min"
"""
SCHEDULE = '[schedule]\non = "2s"\noff = "2s"\n'
NETWORK = '[network]\ndecisions = "127.0.0.1:9"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "plan.toml").write_text(text, encoding)
        return read_plan(tmp_path / "plan.toml", flags_of, **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_plan_opens(read, tmp_path, encoding):
    plan = read(VERSION_1, encoding)
    schedule, network, commands = plan.schedule, plan.network, plan.transmitter
    assert (plan.title, schedule.levels, schedule.unit) == ("Röof", (-20, -10.5), "dBm")
    assert (schedule.on_s, schedule.off_s, schedule.guard_s) == (5, 60, 0.25)
    assert (schedule.repeats, schedule.jitter, schedule.seed) == (3, 0.1, 7)
    assert (plan.claim.level, plan.claim.pd, plan.claim.pfa_factor) == (-20, 0.95, 1.5)
    assert with_level(commands.on, -20.0) == ["./tx", "--power=-20", "3"]
    assert with_level(commands.run, -10.5) == ["send", "10.5"]
    assert with_level(commands.run, 0.0) == ["send", "0"]
    assert (commands.off, commands.timeout_s) == (("./tx", "off"), 2)
    assert (str(network.decisions), network.keys) == ("tcp://hub:5556", tmp_path / "keys")
    assert (network.key_name, network.channel) == ("bench", "433.92M:25k")
    assert (network.nodes, network.patience_s) == (4, 120)


def test_the_other_ways_to_switch(read):
    text = SCHEDULE + NETWORK + "[transmitter]\n"
    assert read(text + "prompt = true").transmitter == Prompt()
    assert read(text + 'emulator = "localhost:7"').transmitter.control.port == 7


def test_a_plan_may_say_what_its_transmitter_sends_and_where(read):
    text = SCHEDULE + NETWORK + '[transmitter]\nprompt = true\nfrequency = "433.9M"\nwidth = 25e3\n'
    for position in ('"40.76, -111.84"', "[40.76, -111.84]"):
        signal = read(f"{text}position = {position}").signal
        assert (signal.frequency_hz, signal.width_hz) == (433.9e6, 25e3)
        assert signal.route.at(5) == (40.76, -111.84)
    with pytest.raises(CoopsenseError, match=r"\[transmitter\] position .* swapped"):
        read(f'{text}position = "-111.84,40.76"')


def test_testbed_tables_become_flags(read):
    plan = read(
        SCHEDULE + "[testbed]\nnodes = 3\n[testbed.emulate]\nideal = true\ninsecure = false\n"
        '[testbed.node]\nchannel = ["1M:5k", "2M:5k"]\nnoise_power = 0.5\n',
        pfa=0.05,
    )
    assert (plan.transmitter, plan.network.nodes) == (Emulator(None), 3)
    assert plan.testbed.arguments == {
        "emulate": ["--ideal"],
        "node": ["--channel=1M:5k", "--channel=2M:5k", "--noise-power=0.5"],
        "fusion": ["--pfa=0.05"],
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repeats", "repeat", "no key 'repeat'; did you mean 'repeats'"),
        ("[network]", "[netwrok]", "did you mean 'network'"),
        ("timeout", "TimeOut", "did you mean 'timeout'"),
        ("version = 1", "version = 2", "upgrade coopsense"),
        ('on = "5s"', "", r"\[schedule\] on is missing"),
        ('on = "5s"', 'on = "5 parsecs"', "not a duration"),
        ('on = "5s"', 'on = "500ms"', "nothing between two guards"),
        ("repeats = 3", "repeats = 2.5", "whole number"),
        ("repeats = 3", "repeats = true", "give a number"),
        ("repeats = 3", "repeats = 60000", "120,000 bursts"),
        ("[-20, -10.5]", "[]", "is empty"),
        ("[-20, -10.5]", "[-20, nan]", "give a number"),
        ("level = -20", "level = -15", "never sent"),
        ("pd = 0.95", "pd = 95", "from 0.01 to"),
        ('["./tx", "off"]', '"./tx off"', "no shell"),
        ('["./tx", "off"]', '["./tx", "{level}"]', "has no level"),
        ('"--power={level}", 3]\nrun = ["send", "{-level}"]', '"on"]', "all levels alike"),
        ("{-level}", "{levle}", r"did you mean \{level\}"),
        ('run = ["send", "{-level}"]\noff = ["./tx", "off"]', "", "off is missing"),
        ('timeout = "2s"', "prompt = true", "exactly one way"),
        ('decisions = "tcp://hub:5556"', "", "--publish"),
        ("[claim]", "[testbed]\n[claim]", "its own transmitter"),
        ("[claim]", "[testbed.node]\ncalibrat = 5\n[claim]", "did you mean 'calibrate'"),
        ("[claim]", '[testbed.fusion]\nbind = "0.0.0.0:1"\n[claim]', "set by the trial"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(read, old, new, message):
    assert old in VERSION_1
    with pytest.raises(CoopsenseError, match=message):
        read(VERSION_1.replace(old, new))


def test_a_seed_gives_the_same_schedule_for_ever(read):
    steps = read(VERSION_1).schedule.steps()
    assert [step.level for step in steps[1::2]] == [-10.5, -20, -10.5, -20, -10.5, -20]
    assert steps[0].hold_s == 63.019243
    assert read(VERSION_1.replace("seed = 7", "seed = 8")).schedule.steps() != steps


@pytest.mark.parametrize("repeats", [1, 2, 25])
def test_each_repeat_sends_every_level_between_silences(read, repeats):
    text = f"{SCHEDULE}levels = [1, 2, 3]\njitter = 0.9\nrepeats = {repeats}\n[testbed]"
    schedule = read(text).schedule
    steps = schedule.steps()
    levels = [step.level for step in steps[1::2]]
    assert all(sorted(levels[at : at + 3]) == [1, 2, 3] for at in range(0, 3 * repeats, 3))
    assert all(step.level is None and step.hold_s > 2 * schedule.guard_s for step in steps[::2])
    assert len({step.hold_s for step in steps[::2]}) == 3 * repeats + 1
    assert sum(step.hold_s for step in steps) == pytest.approx(schedule.duration_s)


@pytest.mark.parametrize(
    ("name", "epoch_s"),
    [("emulated", 0.01), ("rough", 0.02), ("crowded", 0.05), ("located", 0.05), ("hardware", 0.1)],
)
def test_the_shipped_plans_have_enough_silence(name, epoch_s):
    schedule = read_plan(SHIPPED / f"{name}.toml", flags_of).schedule
    assert schedule.scored_silence_s / epoch_s > silent_epochs_needed(0.01, 2)
