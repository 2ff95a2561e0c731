import json
import subprocess
import sys
from itertools import islice

import pytest
import zmq

from streamer import SpinestreamError, subscribe
from streamer.events.messages import StackRejected
from streamer.events.publisher import Publisher
from streamer.pipeline.journal import Journal
from streamer.store.folder import open_for_writing

ANY = "tcp://127.0.0.1:*"


@pytest.fixture
def journal(tmp_path):
    with open_for_writing(tmp_path) as catalogue:
        journal = Journal(catalogue)
        journal.listeners.clear()
        yield journal


@pytest.fixture
def publisher(journal, tmp_path):
    with Publisher(tmp_path, ANY, ANY) as publisher:
        journal.listeners.append(lambda _: publisher.wake())
        yield publisher


def emit(journal, count):
    fields = {"source": "a", "cause": "x" * 500, "fix": "", "incomplete": False}
    with journal.commit() as events:
        events += [StackRejected(position="m1/d", t=None, **fields)] * count


def addresses(publisher):
    return publisher.events_address, publisher.replay_address


def take(stream, count):
    return [event["seq"] for event in islice(stream, count)]


def test_a_late_and_then_stalled_subscriber_misses_nothing(journal, publisher):
    emit(journal, 1500)
    stream = subscribe(*addresses(publisher), timeout_s=60)
    assert take(stream, 1500) == list(range(1, 1501))
    emit(journal, 25_000)  # more than the sockets hold
    assert take(stream, 25_000) == list(range(1501, 26_501))
    emit(journal, 1)
    assert take(stream, 1) == [26_501]


def test_a_subscriber_can_resume_or_skip_the_past(journal, publisher):
    emit(journal, 5)
    assert take(subscribe(*addresses(publisher), from_seq=4, timeout_s=60), 2) == [4, 5]
    assert take(subscribe(*addresses(publisher), from_seq=None, timeout_s=2), 1) == []


def test_a_subscriber_carries_on_across_a_restart_but_not_into_another_experiment(
    journal, tmp_path
):
    emit(journal, 2)
    with Publisher(tmp_path, ANY, ANY) as first:
        stream = subscribe(*addresses(first), timeout_s=60)
        assert take(stream, 2) == [1, 2]
    emit(journal, 2)
    with Publisher(tmp_path, *addresses(first)):
        assert take(stream, 2) == [3, 4]
    with (
        open_for_writing(tmp_path / "other"),
        Publisher(tmp_path / "other", *addresses(first)),
        pytest.raises(SpinestreamError, match="holds experiment"),
    ):
        next(stream)


def test_an_abandoned_subscription_does_not_hang_its_program(journal, publisher):
    emit(journal, 2)
    program = """
import gc, sys, streamer
kept, cycle = streamer.subscribe(*sys.argv[1:]), [streamer.subscribe(*sys.argv[1:])]
cycle.append(cycle)
print(next(kept)["seq"], next(cycle[0])["seq"])
del cycle
gc.collect()
"""
    command = [sys.executable, "-c", program, *addresses(publisher)]
    assert subprocess.check_output(command, text=True, timeout=60) == "1 1\n"


def test_plain_zeromq_gets_heartbeats_and_two_frames(journal, publisher):
    emit(journal, 3)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 60_000
        socket.subscribe(b"")
        socket.connect(publisher.events_address)
        while (message := socket.recv_multipart())[0] != b"heartbeat" or b'"seq":0' in message[1]:
            pass
        assert json.loads(message[1])["seq"] == 3
        emit(journal, 1)
        while (message := socket.recv_multipart())[0] == b"heartbeat":
            pass
    assert message[0] == b"stack.rejected/m1/d"
    envelope = {"schema", "seq", "type", "time", "experiment", "position", "t"}
    assert envelope <= json.loads(message[1]).keys()


def test_replay_answers_bad_requests_and_goes_on(journal, publisher):
    emit(journal, 3)
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo = 60_000
        socket.connect(publisher.replay_address)
        for request in (b"", b"\xff", b"[]", b'{"from_seq": -1}', b'{"from_seq": 1e99}'):
            socket.send(request)
            assert "from_seq" in socket.recv_json()["error"]
        socket.send_json({"from_seq": 2, "limit": 1})
        header, event = map(json.loads, socket.recv_multipart())
    assert (header["newest_seq"], event["seq"]) == (3, 2)


def test_a_request_without_an_envelope_or_too_long_stalls_nothing(journal, publisher):
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as live,
        context.socket(zmq.DEALER) as asker,
    ):
        live.rcvtimeo, asker.linger = 60_000, 0
        live.subscribe(b"heartbeat")
        live.connect(publisher.events_address)
        live.recv_multipart()
        asker.connect(publisher.replay_address)
        asker.send(b'{"from_seq": 1}')
        assert [live.recv_multipart()[0] for _ in range(2)] == [b"heartbeat"] * 2
        asker.send_multipart([b"", b" " * 100_000])
        emit(journal, 1)
        assert take(subscribe(*addresses(publisher), timeout_s=60), 1) == [1]


def test_a_port_in_use_names_the_flag(publisher, tmp_path):
    with pytest.raises(SpinestreamError, match="--replay"):
        Publisher(tmp_path, ANY, publisher.replay_address)


def test_an_absent_service_is_an_error_once_the_time_is_up(journal, tmp_path):
    with Publisher(tmp_path, ANY, ANY) as gone:
        pass
    with pytest.raises(SpinestreamError, match="No service answered"):
        next(subscribe(*addresses(gone), timeout_s=0.3))
