"""A Docker engine of the tests' own, which sees no network and none of the machine's containers."""

import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from support.processes import wait_for

PROGRAMS = ("dockerd", "docker", "iptables", "ip", "unshare", "nsenter", "setpriv", "timeout")
# Every process and mount ends with these namespaces, and they end with the test run.
UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_LIFE_S = 1800

# dockerd writes to /etc/docker and containerd to /opt, wherever their data folders are.
_START = """
set -e
ip link set lo up
for folder in /run /etc/docker /opt; do
    if [ -d $folder ]; then mount -t tmpfs tmpfs $folder; fi
done
timeout {life_s} dockerd --host unix://{folder}/socket --data-root {folder}/data \
    --exec-opt native.cgroupdriver=cgroupfs --cgroup-parent {folder.name} &
wait
"""


def succeed(command, timeout=120, **options):
    """The output of a command that must succeed."""
    command = list(map(str, command))
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert result.returncode == 0, f"{command}\n{result.stdout[-3000:]}\n{result.stderr[-3000:]}"
    return result.stdout


def why_no_engine():
    if absent := [program for program in PROGRAMS if not shutil.which(program)]:
        return f"needs {', '.join(absent)}; install docker.io, iptables and iproute2"
    if os.geteuid() != 0:
        return "starting a Docker engine needs root"
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        return "this machine allows no new namespaces"
    return None


class Engine:
    def __enter__(self):
        # pytest's own folders can be too long for a socket's name.
        self._folder = Path(tempfile.mkdtemp(prefix="coopsense-engine-"))
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self._folder),
            "DOCKER_HOST": f"unix://{self._folder}/socket",
        }
        script = _START.format(folder=self._folder, life_s=_LIFE_S)
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *UNSHARE, "sh", "-c", script],
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self

    def starts(self):
        wait_for(lambda: self._process.poll() is not None or self.allows("info"), timeout=90)
        return self._process.poll() is None

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def docker(self, *arguments, **options):
        return succeed(["docker", *arguments], env=self.environment, **options)

    def allows(self, *arguments):
        """Whether a docker command succeeds."""
        command = ["docker", *map(str, arguments)]
        result = subprocess.run(command, env=self.environment, capture_output=True, timeout=120)
        return result.returncode == 0

    def on_host(self, *command):
        """Run a command where the engine publishes its ports."""
        return succeed(["nsenter", "--target", self._process.pid, "--net", *command])

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        wait_for(self._remove_control_groups, timeout=60)
        shutil.rmtree(self._folder)

    def _remove_control_groups(self):
        """True once none is left. The kernel keeps a group while it holds a process."""
        left = False
        for path, _, _ in os.walk("/sys/fs/cgroup", topdown=False):
            if self._folder.name in Path(path).parts:
                with suppress(OSError):
                    os.rmdir(path)
                left |= os.path.exists(path)
        return not left
