import json
from contextlib import closing
from itertools import count

import pytest
import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.keys import FUSION, KeyFolder
from coopsense.common.wire.sockets import pending
from coopsense.fusion.outputs.publisher import Publisher
from support.outputs import decider_for, epochs_of
from support.processes import wait_for

LOOPBACK = Address("127.0.0.1", 0)


@pytest.fixture
def subscribe():
    context, sockets = zmq.Context(), []

    def connect(publisher, own=None, server=None):
        sockets.append(subscriber := context.socket(zmq.SUB))
        if own:
            subscriber.curve_serverkey = server.public.encode()
            subscriber.curve_publickey = own.public.encode()
            subscriber.curve_secretkey = own.secret.encode()
        subscriber.subscribe("")
        subscriber.connect(str(publisher.address))
        return subscriber

    yield connect
    context.destroy(linger=0)


def pump(publisher):
    """A function that decides one more quiet epoch, and returns its number."""
    decider, numbers = decider_for(publisher), count()

    def step():
        decider.decide(epochs_of(".", epoch := next(numbers)))
        return epoch

    return step


def epochs_heard(subscriber):
    return [json.loads(body)["epoch"] for _, body in pending(subscriber)]


def test_decisions_and_events(subscribe):
    with closing(Publisher(LOOPBACK, None, False, 0.01, print)) as publisher:
        subscriber, step = subscribe(publisher), pump(publisher)
        wait_for(lambda: step() and subscriber.poll(0))
        decider_for(publisher).decide(epochs_of("###....."))
        heard = []
        while sum(topic != b"decision" for topic, _ in heard) < 4:
            assert subscriber.poll(30_000)
            topic, body = subscriber.recv_multipart()
            heard.append((topic, json.loads(body)))
    assert [body["state"] for topic, body in heard if topic == b"event"] == ["ongoing", "ended"]
    assert [body["state"] for topic, body in heard if topic == b"transmission"] == [
        "ongoing",
        "ended",
    ]
    topic, decision = heard[0]
    assert (topic, decision["pfa"], decision["epoch_s"]) == (b"decision", 0.01, 0.1)
    assert decision["reports"]["b"]["noise_db"] == -40


def test_beyond_loopback_it_needs_keys():
    with pytest.raises(CoopsenseError, match=r"read the decisions.*--insecure"):
        Publisher(Address("0.0.0.0", 0), None, False, 0.01, print)


def test_only_trusted_keys_hear_and_a_revoked_one_is_cut_off(subscribe, tmp_path):
    keys, said = KeyFolder(tmp_path), []
    for name in (FUSION, "kept", "revoked", "stranger"):
        keys.make(name)
    keys.revoke("stranger")
    with closing(Publisher(LOOPBACK, keys, False, 0.01, said.append)) as publisher:
        kept, revoked, stranger = (
            subscribe(publisher, keys.own(name), keys.public(FUSION))
            for name in ("kept", "revoked", "stranger")
        )
        plain, step = subscribe(publisher), pump(publisher)
        wait_for(lambda: step() and kept.poll(0) and revoked.poll(0))
        keys.revoke("revoked")
        gone = keys.own("revoked").public
        cut_at = wait_for(lambda: (epoch := step()) and gone in "".join(said) and epoch)
        wait_for(lambda: step() and max(epochs_heard(kept), default=0) > cut_at + 5)
        assert max(epochs_heard(revoked)) <= cut_at
        assert epochs_heard(stranger) == epochs_heard(plain) == []
