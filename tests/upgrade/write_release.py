"""Have a release write each of its formats. Run it once, with that release's own Python:

    OLD/.venv/bin/python tests/upgrade/write_release.py tests/upgrade/0.2

The folder must hold settings.toml and trial.toml. Large files are kept as .xz.
"""

import json
import lzma
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import made_up
import msgspec

from coopsense.common.wire import messages
from coopsense.common.wire.consensus import Share
from coopsense.common.wire.report_log import _decoder
from coopsense.node.peers.messages import Beacon, LinkState, Partial

COOPSENSE = str(Path(sys.executable).with_name("coopsense"))
OUT, WORK = Path(sys.argv[1]).resolve(), Path(tempfile.mkdtemp())
TUNING = f"--rate {made_up.RATE_HZ} --center {made_up.CENTER_HZ}"
NODES = list(made_up.SITES)[:3]
LARGEST_PLAIN = 12_000


def run(command):
    return subprocess.check_output([COOPSENSE, *command.split()], cwd=OUT, text=True, timeout=120)


def start(exits, command, **options):
    process = subprocess.Popen([COOPSENSE, *command.split()], cwd=OUT, text=True, **options)
    exits.callback(process.wait)
    exits.callback(process.terminate)
    return process


def start_fusion(exits, flags):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    fusion = start(exits, f"fusion --bind 127.0.0.1:0 --pfa 1e-4 {flags}", **options)
    found = (re.search(r"listening on (\S+)", line) for line in fusion.stderr)
    return fusion, next(filter(None, found))[1]


def start_emulator(exits):
    emulator = start(exits, f"emulate {made_up.EMULATOR}", stdout=subprocess.PIPE)
    return json.loads(emulator.stdout.readline())


def write_answers(name):
    """What the release says of a history, from a copy, since reading may tidy it."""
    for file in OUT.glob(f"{name}.db*"):
        shutil.copy(file, WORK)
    answers = {
        flag: list(map(json.loads, run(f"history {WORK}/{name}.db --json {flag}").splitlines()))
        for flag in ("--per-node", "--events", "--occupancy", "--runs")
    }
    with closing(sqlite3.connect(WORK / f"{name}.db")) as database:
        database.row_factory = sqlite3.Row
        for view in ("decisions", "reports", "occupancy"):
            query = f"SELECT * FROM {view} ORDER BY 1, 2, 3, 4, 5"
            answers[query] = list(map(dict, database.execute(query)))
    (OUT / f"{name}-answers.json").write_text(json.dumps(answers))


def write_replays():
    """Logs of a searched band, and a history that 0.1 began and this release went on with."""
    with closing(sqlite3.connect(OUT / "upgraded.db")) as database:
        database.executescript((OUT.parent / "0.1" / "history.sql").read_text())
    for seed, node in enumerate(NODES):
        made_up.samples(seed, 3, made_up.SIGNALS).tofile(WORK / f"{node}.cf32")
    for kept, sensing in (
        ("all", "--log {}.log"),
        ("transmissions", "--channel gate=433.97M:25k --channel 433.85M:25k"),
    ):
        with ExitStack() as exits:
            fusion, address = start_fusion(
                exits, f"--nodes 3 --history upgraded.db --history-detail {kept}"
            )
            for node in NODES:
                flags = (
                    f"--id {node} {TUNING} --epoch 50ms {sensing.format(node)} --fusion {address}"
                )
                position = ",".join(map(str, made_up.SITES[node]))
                start(exits, f"node --source {WORK}/{node}.cf32 --position {position} {flags}")
            fusion.wait(60)
            time.sleep(1)
    write_answers("upgraded")
    logs = " ".join(f"{node}.log" for node in NODES)
    (OUT / "decisions.jsonl").write_text(run(f"detect {logs} --pfa 1e-4 --json"))


def write_live():
    """Live logs, and a history as kill -9 leaves it: with a log, and a transmission going on."""
    with ExitStack() as exits:
        state = start_emulator(exits)
        fusion, address = start_fusion(exits, "--history killed.db")
        for node, receiver in zip(NODES, state["receivers"], strict=True):
            position = ",".join(map(str, receiver["position"]))
            flags = f"--position {position} --log live-{node}.log --fusion {address}"
            start(exits, f"node --id {node} --source {receiver['source']} {TUNING} {flags}")
        time.sleep(9)
        sent = []
        for command, seconds, center_hz, width_hz in (
            ("burst 1s", 1, 433.96e6, 20e3),
            ("burst 500ms --transmitter 1", 0.5, 433.86e6, 10e3),
            ("on", None, 433.96e6, 20e3),
        ):
            began = json.loads(run(f"emulate {command} --control {state['control']} --json"))[
                "time"
            ]
            sent.append([began, seconds and began + seconds, center_hz, width_hz])
            time.sleep(2)
        fusion.kill()
    (OUT / "killed.db-shm").unlink()
    (OUT / "live-signals.json").write_text(json.dumps(sent))
    write_answers("killed")


def write_noise_models():
    made_up.samples(10, 3).tofile(WORK / "quiet.cf32")
    made_up.write_table(WORK / "table.csv", made_up.levels_db(10, 300))
    made_up.write_sweeps(WORK / "sweeps.csv", made_up.levels_db(10, (300, 64)))
    for name, flags in {
        "band": f"quiet.cf32 {TUNING} --epoch 20ms",
        "energy": f"quiet.cf32 {TUNING} --epoch 20ms --no-search",
        "channel": f"quiet.cf32 {TUNING} --epoch 20ms --channel 433.97M:25k",
        "sweep": "sweeps.csv",
        "table": "table.csv --row-interval 1s",
    }.items():
        run(f"detect {WORK}/{flags} --noise-model noise-{name}.json")


def write_survey():
    places, levels = made_up.walk(1, 400)
    made_up.write_rows(WORK / "walk.csv", ["lat", "lon"], places)
    made_up.write_rows(WORK / "levels.csv", made_up.SITES, levels)
    rows = [f"{name},{lat},{lon}\n" for name, (lat, lon) in made_up.SITES.items()]
    (OUT / "sites.csv").write_text("".join(["id,lat,lon\n", *rows]))
    run(f"survey {WORK}/levels.csv --sites sites.csv --truth {WORK}/walk.csv --out site.survey")


def write_keys():
    run("keys make fusion roof lost")
    run("keys revoke lost")
    for secret in OUT.glob("keys/**/*.secret"):
        if secret.stem != "roof":
            secret.unlink()


def write_trial():
    run(f"trial trial.toml --out {WORK}/trial")
    (OUT / "trial").mkdir()
    for name in ("trial.jsonl", "report.json"):
        shutil.copy(WORK / "trial" / name, OUT / "trial")


def write_wire():
    """One message of each kind, and a node's reports with each kind of evidence."""
    reports = list(map(_decoder.decode, (OUT / "live-roof.log").read_text().splitlines()[1:]))
    report = next(each for each in reports if each.boxes)
    roof, now = (1, "roof", report.boot), report.sent
    recording = messages.Recording(250e3, 750_000, None, 1767607200.0)
    state = LinkState("roof", report.boot, 2, ("shed",), recording, (("roof", "shed"),))
    share = Share((12.5, 0.5), (0b101, 0b1), frozenset({"image"}), False, {"image": (1,)})
    sent = {
        "to_fusion": [
            report,
            next(each for each in reports if each.spectrum and each.spectrum.floor),
            next(each for each in reports if each.lines_hz is not None),
            messages.Status(*roof, now, report.plan, "unplugged", True),
            messages.Offer(*roof, recording),
            messages.Leave(*roof, 4, "it failed"),
            messages.Ping(1),
        ],
        "to_node": [
            messages.Welcome(1, now),
            messages.Refusal(1, "clock", "its clock is 2 s ahead"),
            messages.Notice(1, 7, None, "ended", now, now + 1, 433.96e6, 20e3, ("roof",)),
            messages.Start(1, (recording,)),
            messages.Credit(1, 512),
            messages.Done(1, "it was stopped"),
        ],
        "to_peer": [
            Beacon(*roof, now, report.plan, (state,)),
            Partial.of(state, report.epoch, b"view", share),
        ],
    }
    packed = {way: list(map(messages.encode, each)) for way, each in sent.items()}
    (OUT / "wire.msgpack").write_bytes(msgspec.msgpack.encode(packed))


def write_emulator_talk():
    requests = (OUT.parent / "0.1" / "emulator-requests.jsonl").read_bytes() + (
        b'{"command":"on","snr_db":8.0,"transmitter":1}\n'
        b'{"command":"power","snr_db":2.0,"transmitter":1}\n'
        b'{"command":"cycle","on_s":1.0,"off_s":3.0,"transmitter":1}\n'
        b'{"command":"off","transmitter":1}\n'
        b'{"command":"burst","seconds":60.0,"snr_db":20.0,"transmitter":1}\n'
    )
    (OUT / "emulator-requests.jsonl").write_bytes(requests)
    with ExitStack() as exits:
        port = int(start_emulator(exits)["control"].rpartition(":")[2])
        link = exits.enter_context(socket.create_connection(("127.0.0.1", port), 20))
        link.sendall(requests)
        answers = exits.enter_context(link.makefile("rb"))
        replies = [answers.readline() for _ in requests.splitlines()]
    (OUT / "emulator-replies.jsonl").write_bytes(b"".join(replies))


def compress():
    for file in [file for file in OUT.rglob("*") if file.is_file()]:
        if file.stat().st_size > LARGEST_PLAIN or ".db" in file.name:
            file.with_name(f"{file.name}.xz").write_bytes(lzma.compress(file.read_bytes()))
            file.unlink()


if __name__ == "__main__":
    write_keys()
    write_survey()
    write_noise_models()
    write_replays()
    write_live()
    write_wire()
    write_emulator_talk()
    write_trial()
    compress()
    shutil.rmtree(WORK)
