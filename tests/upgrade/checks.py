"""What must hold of the files of every release."""

import json
import socket

import pytest
import zmq

from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.keys import KeyFolder, TrustedKeys
from coopsense.lab.trials.report import write_report
from support.processes import json_lines


def assert_keeps(now, then, where="$"):
    """All that was there has its value still; fields may have been added."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_keeps(now[name], value, f"{where}.{name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_keeps(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), where


def assert_carries(now, then):
    """The same for messages, where a box or a spectrum is an array that may have grown."""
    for message, older in zip(now, then, strict=True):
        boxes = zip(message.get("boxes") or (), older.get("boxes") or (), strict=True)
        for array, shorter in (*boxes, (message.get("spectrum"), older.get("spectrum"))):
            if shorter:
                del array[len(shorter) :]
    assert_keeps(now, then)


def assert_keys_work(old, fusion_key):
    """The one secret among them was made for this test and guards nothing."""
    folder = KeyFolder(old / "keys")
    folder.file("roof", "secret").chmod(0o600)  # git does not keep the mode
    roof = folder.own("roof")
    assert zmq.curve_public(roof.secret.encode()).decode() == roof.public
    assert TrustedKeys(folder, pytest.fail).names == {fusion_key: "fusion", roof.public: "roof"}
    assert [key.name for key in folder.revoked()] == ["lost"]


def flags_from_settings(old, module, *arguments):
    return module.command.make_context("", [*arguments, f"--config={old}/settings.toml"]).params


def report_trial_again(old):
    """The summary of a report that holds all that the release's own did."""
    summary = write_report(old / "trial", old / "again")
    reports = (old / folder / "report.json" for folder in ("again", "trial"))
    assert_keeps(*(json.loads(path.read_text()) for path in reports))
    return summary


def assert_answers_as_it_did(old, address):
    requests = (old / "emulator-requests.jsonl").read_bytes().splitlines(keepends=True)
    replies = json_lines((old / "emulator-replies.jsonl").read_text())
    control = parse_address(address)
    with (
        socket.create_connection((control.host, control.port), 20) as link,
        link.makefile("rb") as answers,
    ):
        for request, then in zip(requests, replies, strict=True):
            # These follow the clock, or the ports that were free.
            del then["time"], then["control"]
            for receiver in then["receivers"]:
                del receiver["source"]
            for transmitter in (then, *then.get("transmitters", ())):
                if transmitter["cycle_s"]:
                    del transmitter["on"]
            link.sendall(request)
            assert_keeps(json.loads(answers.readline()), then)
