"""Subscribing from Python, to a publisher in this process."""

import threading
from contextlib import ExitStack, closing, contextmanager

import pytest

from coopsense import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.listener import Listener
from coopsense.fusion.outputs.publisher import Publisher
from coopsense.fusion.outputs.subscription import subscribe
from coopsense.fusion.rule import Rule
from support.reports import close_epoch

ANY_PORT = Address("127.0.0.1", 0)
[OUTCOME] = Rule().decide([close_epoch(7, {"a": 30.0, "b": 1.0})])
EVENT = Event(None, 5, 7, None, None, 0.5, 0.8, 0.3, {"a": 9.0}, "ended", [], heard_by=["a"])


@contextmanager
def publishing(address=ANY_PORT, keys=None, outcomes=(OUTCOME,)):
    """Sends the same decision and event over and over."""
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.01):
            publisher.decided(outcomes, [EVENT])

    with ExitStack() as stack:
        publisher = stack.enter_context(closing(Publisher(address, keys, False, 0.01, print)))
        thread = threading.Thread(target=repeat)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield publisher.address


def test_it_yields_what_was_decided_and_ends_when_closed():
    with publishing() as address:
        with subscribe(str(address), timeout=20) as both:
            items = [next(both), next(both)]
        assert OUTCOME.decisions[0] in items
        assert EVENT in items
        assert list(both) == []
        with subscribe(str(address), only="events", timeout=20) as events:
            assert [next(events), next(events)] == [EVENT, EVENT]


def test_it_goes_on_after_a_timeout_and_a_restart():
    with ExitStack() as stack:
        with publishing(outcomes=()) as address:
            decisions = stack.enter_context(subscribe(str(address), only="decisions", timeout=0.05))
            with pytest.raises(TimeoutError, match="nothing came") as raised:
                next(decisions)
        assert isinstance(raised.value, CoopsenseError)
        stack.enter_context(publishing(address))
        for _ in range(400):
            try:
                assert next(decisions) == OUTCOME.decisions[0]
                return
            except TimeoutError:
                continue
        pytest.fail("it did not connect again")


def test_keys(tmp_path):
    center, stranger = KeyFolder(tmp_path / "center"), KeyFolder(tmp_path / "stranger")
    stranger.add(center.make("fusion"))
    center.make("viewer")
    stranger.make("guest")
    with publishing(keys=center) as address:
        with subscribe(str(address), only="events", keys=center.path, timeout=20) as events:
            assert next(events) == EVENT
        with pytest.raises(CoopsenseError, match=r"keys add guest\.public"):
            subscribe(str(address), keys=str(stranger.path), timeout=20)
        with pytest.raises(CoopsenseError, match="if it runs with --keys"):
            subscribe(str(address), timeout=20)


def test_the_nodes_port_is_not_taken_for_the_publishers():
    with (
        closing(Listener(ANY_PORT, None, "fusion", False, Ledger(print))) as listener,
        pytest.raises(CoopsenseError, match="fusion --publish"),
    ):
        subscribe(str(listener.address), timeout=20)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"address": 5556}, "not an address"),
        ({"address": "http://127.0.0.1"}, "not an address"),
        ({"only": ["events"]}, "'decisions', 'events' or None"),
        ({"timeout": float("nan")}, "give seconds"),
        ({"timeout": "1s"}, "give seconds"),
        ({"keys": 3}, "path of a folder"),
        ({"keys": "/nonexistent"}, "no key folder"),
        ({"id": "viewer"}, "give keys too"),
    ],
)
def test_bad_input(bad, words):
    with pytest.raises(CoopsenseError, match=words):
        subscribe(**{"address": "127.0.0.1:0"} | bad)
