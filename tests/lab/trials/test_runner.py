"""Whole trials in this process, against the bench. Signals are in tests/cli/test_trial.py."""

import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from coopsense.cli.trial import flags_of
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.keys import KeyFolder
from coopsense.lab.emulator.server import Emulator, EmulatorOptions
from coopsense.lab.emulator.transmitter import Keying, TransmitterOptions
from coopsense.lab.trials import readiness, runner, transmitters
from coopsense.lab.trials.commands import Commands, CommandSwitch
from coopsense.lab.trials.journal import Heard, Journal
from coopsense.lab.trials.plan import read_plan
from coopsense.lab.trials.report import write_report
from coopsense.lab.trials.rig import open_rig
from coopsense.lab.trials.schedule import Step
from coopsense.lab.trials.stopping import Stopped, Stopper
from support.processes import wait_for
from support.trials import OFF, ON, Bench, script

SENDING = "echo $$ > pid.new; mv pid.new pid; exec sleep 60"


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


def run(path, when=lambda: False, then=None, progress=lambda burst: None, **options):
    """Run a plan, calling `then` in its loop once `when` holds. Returns its end and its runner."""
    plan, stopper = read_plan(path, flags_of, **options), Stopper()
    with ExitStack() as stack:
        rig = open_rig(plan, path.parent, stack, stopper)
        rig = type(rig)(rig.transmitter, rig.feed, lambda: when() and then(rig))
        trial = runner.Runner(plan, rig, path.parent, runner.Voice(print, progress), stopper)
        return trial.run(), trial


def interrupt(_rig):
    raise Stopped("it was told to")


def sender_is_gone(folder):
    stat = Path(f"/proc/{(folder / 'pid').read_text().strip()}/stat")
    return not stat.exists() or ") Z " in stat.read_text()


def test_a_trial_with_keys_follows_its_schedule_on_its_own_channel(tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    keys.make("fusion")
    keys.make("trial")
    with Bench(tmp_path, ["1M:5k", "2M:5k"], keys) as bench:
        network = 'keys = "keys"\nchannel = "2000k:5k"'
        path, shown = bench.plan('on = "50ms"\nlevels = [-1.5, 3]', network=network), []
        end, _ = run(path, progress=lambda burst: shown.append((burst.level, bench.states[-1])))
    assert (end.state, end.transmitter_off) == ("complete", True)
    assert bench.states == ["off", "-1.5", "off", "3", "off"]
    assert shown == [(-1.5, "off"), (3, "off")]
    summary = write_report(tmp_path, tmp_path)
    assert (summary.pfa_measured, summary.epochs.dropouts) == (0, 0)
    assert [level.pd.rate for level in summary.levels] == [1, 1]


def test_an_on_command_that_fails_is_followed_by_off(bench):
    end, _ = run(bench.plan(on=f"{ON}; echo no lock >&2; exit 7"))
    assert "the on command failed with status 7 (no lock)" in end.reason
    assert (end.state, end.transmitter_off, bench.states) == ("failed", True, ["off", "0", "off"])


def test_an_interruption_does_not_wait_for_an_on_command_that_hangs(bench, tmp_path):
    path = bench.plan(on=f"{ON}; {SENDING}")
    path.write_text(path.read_text().replace("[network]", 'timeout = "1h"\n[network]'))
    end, _ = run(path, (tmp_path / "pid").exists, interrupt)
    assert (end.state, bench.states) == ("interrupted", ["off", "0", "off"])
    assert sender_is_gone(tmp_path)


def test_a_run_command_that_ends_early_fails_the_trial(bench):
    end, _ = run(bench.plan(transmitter=f"run = {script(ON, '{level}')}\noff = {script(OFF)}"))
    assert "ended in mid-burst with status 0" in end.reason
    assert bench.states == ["off", "0", "off"]


def test_nothing_is_sent_unless_off_works(bench, tmp_path):
    end, trial = run(bench.plan(off="exit 1"))
    assert "the off command failed" in trial.off_problem
    assert (end.state, end.transmitter_off, bench.states) == ("failed", False, [])
    assert not (tmp_path / "trial.jsonl").exists()


def test_a_killed_keeper_is_stood_in_for(bench, tmp_path):
    def kill(rig):
        if rig.transmitter._groups:
            rig.transmitter._keeper.kill()

    path = bench.plan(transmitter=f"run = {script(f'{ON}; {SENDING}', '0')}\noff = {script(OFF)}")
    end, _ = run(path, (tmp_path / "pid").exists, kill)
    assert (end.state, end.transmitter_off, bench.states) == ("failed", True, ["off", "0", "off"])
    assert sender_is_gone(tmp_path)


def test_a_bug_switches_off_too(bench, tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(bench.plan(), lambda: "0" in bench.states, lambda _: 1 / 0)
    assert bench.states == ["off", "0", "off"]
    assert write_report(tmp_path, tmp_path).state == "failed"


def test_a_full_disk_switches_off(bench, monkeypatch):
    add = Journal.add

    def fill(journal, record):
        if isinstance(record, Heard) and record.decision == "present":
            with open("/dev/full", "wb") as full:
                os.dup2(full.fileno(), journal._file.fileno())
        add(journal, record)

    monkeypatch.setattr(Journal, "add", fill)
    end, _ = run(bench.plan())
    assert "No space left" in end.reason
    assert bench.states == ["off", "0", "off"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"pfa": 0.1}, "changed its false-alarm"), ({"mute": True}, "nothing for")],
)
def test_a_network_that_changes_or_goes_quiet_ends_the_burst(bench, monkeypatch, change, reason):
    def disturb(_rig):
        vars(bench).update(change)
        running[0]._heard_at -= 10 * bench.mute  # hurries the patience along

    running, begin = [], runner.Runner._begin
    monkeypatch.setattr(runner.Runner, "_begin", lambda self: running.append(self) or begin(self))
    end, _ = run(bench.plan(), lambda: "0" in bench.states, disturb)
    assert reason in end.reason
    assert bench.states == ["off", "0", "off"]


@pytest.mark.parametrize(
    ("channels", "settings", "network", "reason"),
    [
        (["1M:5k", "2M:5k"], {}, "", "senses 2 channels; name the transmitter's"),
        (["1M:5k", "2M:5k"], {}, 'channel = "2M:6k"', 'such as channel = "2M:5k"'),
        ([], {}, 'channel = "2M:6k"', "senses the whole band"),
        ([], {"clock_error_s": -1e9}, "", "not a replay"),
        ([], {"clock_error_s": 100}, "", "ahead of this machine's clock"),
        ([], {"pfa": 0.1}, "", "runs at --pfa 0.1, not 0.01"),
        ([], {"mute": True}, 'patience = "50ms"', "not ready in 50 ms"),
        ([], {}, 'nodes = 3\npatience = "100ms"', "not ready in 100 ms"),
    ],
)
def test_nothing_is_sent_to_an_unsuitable_network(
    tmp_path, monkeypatch, channels, settings, network, reason
):
    monkeypatch.setattr(readiness, "LOOK_AROUND_S", 0)
    bench = Bench(tmp_path, channels)
    vars(bench).update(settings)
    with bench, Emulator(EmulatorOptions(receivers=1)) as emulator:
        switch = f'emulator = "{emulator.state().control}"'
        end, trial = run(bench.plan(transmitter=switch, network=network), pfa=0.01)
    assert reason in end.reason
    assert not trial.started


def test_an_emulator_is_switched_at_the_level_and_left_off(bench):
    with Emulator(EmulatorOptions(receivers=1)) as emulator:
        path = bench.plan('on = "60s"\nlevels = -7', f'emulator = "{emulator.state().control}"')
        end, _ = run(path, lambda: emulator.state().on, interrupt)
        assert (end.state, emulator.state().on, emulator.state().snr_db) == (
            "interrupted",
            False,
            -7,
        )


def test_the_emulators_idle_transmitters_are_switched_along_and_busy_ones_left_alone(bench):
    idle, busy = TransmitterOptions(Keying(False, 4), 2e6), TransmitterOptions(Keying(True), 3e6)
    with Emulator(EmulatorOptions(also=(idle, busy))) as emulator:
        path = bench.plan('on = "60s"\nlevels = -7', f'emulator = "{emulator.state().control}"')
        run(path, lambda: all(each.on for each in emulator.state().transmitters), interrupt)
        states = [(each.on, each.snr_db) for each in emulator.state().transmitters]
    assert states == [(False, -7), (False, 4), (True, 0)]
    signals = write_report(bench.folder, bench.folder).signals
    assert [(each.frequency_hz, each.bursts) for each in signals] == [
        (None, 1),
        (2e6, 1),
        (3e6, None),
    ]


def test_a_person_is_prompted_and_told_to_switch_off(capfd):
    answers, typed = os.pipe()
    person = transmitters.PromptTransmitter("dBm", answers)
    person.switch(Step(-10.0, 1), idle=lambda: os.write(typed, b"\n"))
    os.close(typed)
    with pytest.raises(CoopsenseError, match="nobody can answer"):
        person.switch(Step(None, 1), idle=lambda: None)
    os.close(answers)
    with pytest.raises(CoopsenseError, match="only you"):
        person.close()
    on, off, last = capfd.readouterr().err.splitlines()
    assert (
        ("ON at -10 dBm, then press Enter" in on) and ("OFF, then" in off) and ("OFF now" in last)
    )


def shell_switch(folder, on=ON, off=OFF, timeout_s=30):
    return Commands(
        ("sh", "-c", on, "sh", "{level}"), (), ("sh", "-c", off), timeout_s, str(folder)
    )


def test_the_keeper_ends_a_burst_when_the_trial_is_frozen(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(transmitters, "OVERRUN_S", 0)
    transmitter = transmitters.CommandTransmitter(shell_switch(tmp_path), tmp_path / "log")
    transmitter.switch(Step(1, 0.01), idle=lambda: time.sleep(0.005))
    wait_for(lambda: bench.states == ["1", "off"])
    with pytest.raises(CoopsenseError, match="stalled in a burst"):
        transmitter.check()
    transmitter.close()


def test_the_keeper_outlasts_the_signals_of_a_service_manager(bench, tmp_path):
    transmitter = transmitters.CommandTransmitter(shell_switch(tmp_path), tmp_path / "log")
    transmitter.switch(Step(1, 60), idle=lambda: time.sleep(0.005))
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        transmitter._keeper.send_signal(number)
    transmitter.close()
    assert (transmitter._keeper.returncode, bench.states) == (0, ["1", "off"])


def test_commands_that_hang_are_ended_and_off_is_tried_three_times(tmp_path):
    hang = "exec sleep 60"
    switch = CommandSwitch(shell_switch(tmp_path, hang, hang, timeout_s=0.02), tmp_path / "log")
    with pytest.raises(CoopsenseError, match=r"the on command did not end within 0\.02 s"):
        switch.on(0)
    started, start = [], switch._start
    switch._start = lambda *arguments: started.append(start(*arguments)) or started[-1]
    with pytest.raises(CoopsenseError, match="the off command did not end"):
        switch.off()
    assert [process.returncode for process in started] == [-signal.SIGTERM] * 3


def test_off_works_although_its_log_does_not(bench, tmp_path):
    CommandSwitch(shell_switch(tmp_path), Path("/dev/full")).off()
    assert bench.states == ["off"]


def test_what_the_on_command_left_running_is_ended_even_if_it_resists(tmp_path, monkeypatch):
    monkeypatch.setattr("coopsense.lab.trials.commands.GRACE_S", 0.01)
    on = "trap '' TERM; sleep 60 & echo $! > pid"
    switch = CommandSwitch(shell_switch(tmp_path, on), tmp_path / "log")
    switch.on(0)
    switch.check()
    assert not sender_is_gone(tmp_path)
    switch.off()
    wait_for(lambda: sender_is_gone(tmp_path))


@pytest.mark.parametrize("number", [signal.SIGTSTP, signal.SIGQUIT])
def test_ctrl_z_and_quit_stop_a_trial_at_its_next_check(number):
    before = signal.signal(number, signal.SIG_DFL)
    try:
        with Stopper() as stopper:
            assert signal.getsignal(number) is not signal.SIG_DFL
            signal.raise_signal(number)
            with pytest.raises(Stopped, match=number.name):
                stopper.check()
        assert signal.getsignal(number) is signal.SIG_DFL
    finally:
        signal.signal(number, before)
