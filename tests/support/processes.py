"""Running the real command line from tests."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

COOPSENSE = [sys.executable, "-m", "coopsense"]


def run(*arguments, timeout=90, **options):
    """Run a command to its end."""
    command = [*COOPSENSE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def run_json(*arguments, **options):
    """The JSON lines of a command that must succeed."""
    result = run(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json_lines(result.stdout)


def refusal(*arguments, **options):
    """The one error line of a command that must fail."""
    result = run(*arguments, **options)
    assert result.returncode != 0
    assert "Traceback" not in result.stderr, result.stderr
    errors = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    assert len(errors) == 1, result.stderr
    return errors[0]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout=30):
    """The first true value of `condition`."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < end, f"still false after {timeout} s"
        time.sleep(0.02)
    return value


class Process(subprocess.Popen):
    """A command in its own process group, whose output can be read while it runs."""

    def __init__(self, command, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            super().__init__(command, stdout=out, stderr=err, start_new_session=True, **options)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def errors(self):
        return self._err.read_text()

    @errors.setter
    def errors(self, _):
        """Popen stores its decoding mode under this name; the output files need none."""

    def records(self):
        """The complete JSON lines so far."""
        return json_lines(self.output.rpartition("\n")[0])

    def stop(self, number=signal.SIGTERM):
        self.send_signal(number)
        return self.wait(20)


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, *arguments, prefix=(), **options):
        """Start a command; `prefix` is a program that runs it."""
        command = [*prefix, *COOPSENSE, *map(str, arguments)]
        process = Process(command, self._folder / f"process-{len(self._started)}", **options)
        self._started.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            print(process.args, process.errors[-3000:])  # pytest shows this when the test fails
