"""Looking up host names. ZeroMQ would do it at every retry, and could not be stopped meanwhile."""

import socket
import threading

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 10.0


def look_up(host: str, flags: int = 0) -> list[str]:
    """A host's addresses, those of IPv4 first, or OSError."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM, flags=flags)
    except UnicodeError as error:
        raise socket.gaierror(socket.EAI_NONAME, "it is not a valid name") from error
    # A link-local address of IPv6 is of use only with its interface.
    addresses = [f"{at[0]}%{at[-1]}" if len(at) == 4 and at[-1] else str(at[0]) for *_, at in found]
    return sorted(dict.fromkeys(addresses), key=lambda address: ":" in address)


class Resolver:
    """Never blocks. `addresses` is the last answer that there was, and `failure` the newest."""

    def __init__(self, host: str) -> None:
        self.addresses: list[str] = []
        self.failure: str | None = None
        self._host = host
        self._thread: threading.Thread | None = None
        self._due_at, self._pause_s = 0.0, FIRST_PAUSE_S
        try:
            self.addresses = look_up(host, socket.AI_NUMERICHOST)
            self._due_at = float("inf")
        except OSError:
            pass

    def refresh(self, now: float) -> None:
        """Call this while the host cannot be reached: it may have moved. Look-ups grow rarer."""
        if now >= self._due_at and not (self._thread and self._thread.is_alive()):
            self._due_at = now + self._pause_s
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
            self._thread = threading.Thread(target=self._ask, name="resolver", daemon=True)
            self._thread.start()

    def reached(self) -> None:
        self._pause_s = FIRST_PAUSE_S

    def _ask(self) -> None:
        try:
            self.addresses, self.failure = look_up(self._host), None
        except OSError as error:
            self.failure = error.strerror or str(error)
