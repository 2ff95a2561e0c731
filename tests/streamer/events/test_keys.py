"""CURVE is turned on over loopback, where it works as on any other address."""

import json
import sys

import pytest
import zmq

from streamer import SpinestreamError, subscribe
from streamer.events.keys import make_key, read_key
from streamer.events.publisher import Publisher
from tests.support.service import spinestream

ANY = "tcp://127.0.0.1:*"


@pytest.fixture
def sockets(undisturbed, tmp_path):
    make_key(tmp_path / "keys", "desk")
    with Publisher(undisturbed.experiment, ANY, ANY, tmp_path / "keys") as publisher:
        yield publisher.events_address, publisher.replay_address


def listen(context, address, key):
    socket = context.socket(zmq.SUB)
    socket.linger = 0
    if key:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = key
    socket.subscribe(b"")
    socket.connect(address)
    return socket


def test_only_a_subscriber_with_a_key_gets_anything(sockets, tmp_path):
    good = tmp_path / "keys/subscribers/desk.json"
    revoked = make_key(tmp_path / "keys", "left").rename(tmp_path / "left.json")
    with (
        zmq.Context() as context,
        listen(context, sockets[0], None) as keyless,
        listen(context, sockets[0], read_key(revoked)) as unknown,
        listen(context, sockets[0], read_key(good)) as known,
    ):
        assert next(subscribe(*sockets, key=good, timeout_s=60))["seq"] == 1
        for key in (None, revoked):
            with pytest.raises(SpinestreamError, match=r"No service answered.*--keys"):
                next(subscribe(*sockets, key=key, timeout_s=1))
        known.rcvtimeo = 60_000
        assert [known.recv_multipart()[0] for _ in range(2)] == [b"heartbeat"] * 2
        assert not keyless.poll(0)
        assert not unknown.poll(0)


def test_the_command_adds_a_subscriber_to_a_running_service(sockets, tmp_path):
    before = (tmp_path / "keys/subscribers/desk.json").read_bytes()
    assert spinestream("keys", tmp_path / "keys", "desk", "laptop").returncode == 0
    assert (tmp_path / "keys/subscribers/desk.json").read_bytes() == before
    key = tmp_path / "keys/subscribers/laptop.json"
    assert next(subscribe(*sockets, key=str(key), timeout_s=60))["seq"] == 1
    assert sys.platform == "win32" or not key.stat().st_mode & 0o077


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", json.dumps(dict.fromkeys(["public", "secret", "service"], "short"))]
)
def test_a_file_that_is_no_key_is_named(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(SpinestreamError, match=r"a\.json: This is not a key"):
        read_key(tmp_path / "a.json")


def test_a_service_without_its_key_does_not_start_in_the_clear(undisturbed, tmp_path):
    with pytest.raises(SpinestreamError, match=r"service\.json: The key cannot be read"):
        Publisher(undisturbed.experiment, ANY, ANY, tmp_path)


def test_a_name_cannot_lead_out_of_the_folder(tmp_path):
    with pytest.raises(SpinestreamError, match="cannot name a key"):
        make_key(tmp_path, "../service")
