"""Network addresses as users write them."""

import errno
import ipaddress
import re
from dataclasses import dataclass

from coopsense.common.errors import CoopsenseError

_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+|\*):([0-9]{1,5})/?", re.ASCII)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @property
    def host_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"tcp://{self.host_port}"

    def cannot_listen(self, error_number: int | None) -> CoopsenseError:
        """The error for a failed bind."""
        problem = {
            errno.EADDRINUSE: "the port is in use; stop what uses it, or choose another port",
            errno.EACCES: "permission denied; choose a port above 1023",
        }.get(error_number or 0, "it is not an address of this machine; use 127.0.0.1 or 0.0.0.0")
        return CoopsenseError(f"cannot listen on {self.host_port}: {problem}")


def parse_address(text: str) -> Address:
    """Read `tcp://HOST:PORT` or `HOST:PORT`. Port 0 asks a listener for any free port."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or int(match[2]) > 65535:
        raise CoopsenseError(f"{text!r} is not an address; write it like tcp://127.0.0.1:5555")
    host = match[1].strip("[]")
    return Address({"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(host, host), int(match[2]))
