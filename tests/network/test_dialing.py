"""Why a connection fails, and host names, with a made-up resolver."""

import socket
import threading
from contextlib import ExitStack, closing

import pytest

from coopsense.common.ledger import Ledger
from coopsense.common.wire import dialer as dialing
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.names import Resolver
from support.processes import wait_for


class Link:
    def __init__(self, stack):
        self._stack, self.ledger = stack, Ledger(print)

    def listen(self, host="127.0.0.1", keys=None):
        listener = Listener(Address(host, 0), keys, "fusion", True, self.ledger)
        self.listener = self._stack.enter_context(closing(listener))
        return listener.address

    def dial(self, address, keys=None):
        self.dialer = self._stack.enter_context(closing(Dialer(LinkSettings(address, "a", keys))))

    def until(self, condition):
        def turn():
            if hasattr(self, "listener"):
                self.listener.receive(0)
            self.dialer.receive()
            return condition()

        return wait_for(turn)


@pytest.fixture
def link():
    with ExitStack() as stack:
        yield Link(stack)


@pytest.fixture
def names(monkeypatch):
    """What `center.test` stands for: addresses, or a function that gives them."""
    real, table = socket.getaddrinfo, {"answer": [], "asked": 0}

    def answer(host, port, flags=0, **more):
        if host != "center.test" or flags:
            return real(host, port, flags=socket.AI_NUMERICHOST, **more)
        table["asked"] += 1
        hosts = table["answer"]() if callable(table["answer"]) else table["answer"]
        if not hosts:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [entry for each in hosts for entry in real(each, port, **more)]

    monkeypatch.setattr(socket, "getaddrinfo", answer)
    return table


def test_a_side_that_stands_still_is_not_blamed_on_keys(link, monkeypatch):
    monkeypatch.setattr(dialing, "HANDSHAKE_S", 0.4)
    with socket.create_server(("127.0.0.1", 0)) as stopped:  # the kernel accepts for it
        link.dial(Address(*stopped.getsockname()))
        link.until(lambda: "does not answer" in (link.dialer.problem or ""))
        assert "key" not in link.dialer.problem


def test_a_caller_that_gave_up_is_not_blamed_on_keys(link):
    address = link.listen()
    socket.create_connection((address.host, address.port)).close()
    wait_for(lambda: link.listener.receive(0) or link.ledger.counts)
    assert link.ledger.counts == {"hung_up": 1}


@pytest.mark.parametrize("keyed", ["listener", "dialer"])
def test_keys_on_one_side_are_named_on_both(link, tmp_path, keyed):
    keys = KeyFolder(tmp_path / "keys")
    for name in ("fusion", "a"):
        keys.make(name)
    address = link.listen(keys=keys if keyed == "listener" else None)
    link.dial(address, keys if keyed == "dialer" else None)
    link.until(lambda: "--keys" in (link.dialer.problem or "") and link.ledger.counts["handshake"])


@pytest.mark.parametrize("answer", [["::1"], ["::1", "127.0.0.1"]])
def test_a_name_is_reached_by_ipv6(link, names, answer):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("loopback has no IPv6 here")
    names["answer"] = ["::1"]
    port = link.listen("center.test").port
    names["answer"] = answer
    link.dial(Address("center.test", port))
    link.until(lambda: link.dialer.connected)


def test_a_name_that_is_unknown_at_first_and_then_moves_is_followed(link, names, monkeypatch):
    monkeypatch.setattr("coopsense.common.wire.names.FIRST_PAUSE_S", 0.01)
    link.dial(Address("center.test", link.listen("127.0.0.3").port))
    link.until(lambda: "cannot find center.test" in (link.dialer.problem or ""))
    names["answer"] = ["127.0.0.2"]
    link.until(lambda: "cannot reach" in (link.dialer.problem or ""))
    names["answer"] = ["127.0.0.3"]
    link.until(lambda: link.dialer.connected)


def test_look_ups_grow_rare(names):
    resolver = Resolver("center.test")
    for tick in range(600):
        resolver.refresh(tick / 10)
        resolver._thread.join()
    assert names["asked"] == 9  # after 0, 1, 3, 7, 15, 25, 35, 45 and 55 s


def test_closing_does_not_wait_for_a_slow_resolver(names):
    release, returned = threading.Event(), []
    names["answer"] = lambda: returned.append(release.wait(30))
    dialer = Dialer(LinkSettings(Address("center.test", 5555), "a"))
    wait_for(lambda: names["asked"])
    dialer.receive()
    dialer.close()
    assert not returned
    release.set()
