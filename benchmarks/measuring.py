"""What the benchmarks share: running a whole command, and printing a figure beside its target."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

COOPSENSE = [sys.executable, "-m", "coopsense"]
COMMAND = str(Path(sys.executable).with_name("coopsense"))


def shared_folder() -> Path:
    """The one above COOPSENSE_RECORDINGS. It holds other people's data, and scorers for it."""
    default = Path(__file__).parents[2] / "shared/recordings"
    folder = Path(os.environ.get("COOPSENSE_RECORDINGS", default)).parent
    if not (folder / "recordings").is_dir():
        sys.exit(f"{folder} has no recordings; set COOPSENSE_RECORDINGS")
    return folder


@dataclass(frozen=True)
class Cost:
    cpu_s: float  # user and system, all threads
    wall_s: float


def run_measured(command: list) -> Cost:
    """Run a command that must succeed, with its output thrown away."""
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed:\n{errors}")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began)


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    """A running process's resident memory now, or with `VmHWM` at its peak."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    """The CPU time of a running process so far."""
    with open(f"/proc/{pid}/stat") as stat:
        fields = stat.read().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Targets:
    """Prints each figure, and makes the exit status say whether all targets were met."""

    def __init__(self) -> None:
        self._missed = 0

    def show(self, what: str, figure: str, target: str = "", met: bool = True) -> None:
        self._missed += not met
        verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
        print(f"{what:<52} {figure:>22}  {verdict}".rstrip(), flush=True)

    def exit(self) -> None:
        sys.exit(bool(self._missed))
