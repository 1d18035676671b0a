"""A process of its own that runs the transmitter's commands, and outlives the trial.

When its standard input ends, it switches the transmitter off. The system closes that pipe however
the trial dies, SIGKILL included. It also ends a burst that a frozen trial has let run over.

Each line is JSON. In: the commands and the log's path, then `[level, limit_s]` per switch, with a
null level for off. Out: `{"group": id}`, `{"done": monotonic time}` or `{"error": text}`.
"""

import json
import math
import os
import select
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.lab.trials.commands import Commands, CommandSwitch
from coopsense.lab.trials.lines import LineReader

STILL_ON = 3
_CHECK_S = 0.02


def _tell(**message: Any) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(message).encode() + b"\n")


def _serve(requests: LineReader, switch: CommandSwitch) -> bool:
    """Obey until the input ends. True if the transmitter is then known to be off."""
    is_off, limit = False, math.inf
    try:
        while True:
            line = requests.read(_CHECK_S)
            switch.check()
            if time.monotonic() > limit:
                raise CoopsenseError("the trial stalled in a burst, which was ended; run it again")
            if line is None:
                continue
            level, limit_s = json.loads(line)
            is_off = False
            if level is None:
                switch.off()
                is_off, limit = True, math.inf
            else:
                switch.on(level, abandoned=lambda: bool(select.select([0], [], [], 0)[0]))
                limit = time.monotonic() + limit_s
            _tell(done=time.monotonic())
    except CoopsenseError as error:
        _tell(error=str(error))
    except EOFError:
        pass
    return is_off


def main() -> int:
    """The exit status is 0 only if the transmitter is off."""
    # A service manager signals every process at once. Handlers, unlike SIG_IGN, are not inherited.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda *_: None)
    requests = LineReader(0)
    try:
        fields, log = json.loads(requests.read(None) or "")
    except EOFError:
        return 0
    switch = CommandSwitch(Commands(**fields), Path(log), lambda group: _tell(group=group))
    is_off = False
    try:
        is_off = _serve(requests, switch)
    finally:
        try:
            if not is_off:
                switch.off()
            is_off = True
        except CoopsenseError as error:
            _tell(error=str(error))
    return 0 if is_off else STILL_ON


if __name__ == "__main__":
    sys.exit(main())
