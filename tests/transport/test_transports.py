"""One suite that every way of reaching a host passes."""

import os
from contextlib import closing

import pytest
from support.files import flip, make_tree, noise, snapshot
from support.run import habeas

from habeas.errors import HostError
from habeas.transport.channel import Ticket
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse
from habeas.wire import listing
from habeas.wire import messages as m

pytestmark = pytest.mark.slow


class FromTheFuture(m.Message, frozen=True):
    pass


@pytest.fixture(params=["thread", "ssh", "static", "https", "download"])
def place(request, monkeypatch):
    """The location of the folder `copy`."""
    if request.param == "ssh":
        monkeypatch.setenv("HABEAS_SSH", request.getfixturevalue("sshd").client())
        return f"nas:{os.getcwd()}/copy"
    if request.param == "static":
        monkeypatch.setenv("STATIC_PROVER", request.getfixturevalue("static_prover"))
        return "host:copy"
    if request.param == "https":
        return request.getfixturevalue("https") + "/copy"
    return "copy" if request.param == "thread" else f"local://{os.getcwd()}/copy"


def connect(place, **options):
    return closing(Reach().connect(parse(place), b"", **options))


def read(path, size, offset=0, length=None):
    return m.Read([(path, size, offset, size if length is None else length, 0)], 4096)


@pytest.mark.main_path
def test_answers_come_in_order_and_are_counted(place):
    make_tree("copy", {"f": 40_000})
    with connect(place) as channel:
        tickets = [channel.ask(read(b"f", 40_000, at, 1000)) for at in range(0, 40_000, 1000)]
        answers = [channel.answer(ticket, m.Data) for ticket in reversed(tickets)]
        assert b"".join(answer.data for answer in reversed(answers)) == noise(40_000, "f")
        assert 40_000 <= channel.bytes_received < 45_000


def test_the_largest_messages_go_both_ways(place):
    make_tree("copy", {"f": bytes(m.MAX_DATA)})
    data = noise(m.MAX_DATA)
    with connect(place, write=True) as channel:
        channel.ask(m.Write([(b"f", 0, memoryview(data), len(data), 0o644, 0)]))
        channel.ask(m.Sync())
        assert channel.answer(channel.ask(read(b"f", len(data))), m.Data).data == data


def test_messages_before_the_answer_arrive(place):
    make_tree("copy", {f"{n:04}": 0 for n in range(1500)} | {"f": b"data"})
    extras, names = [], listing.pack([(b"f", b"")])
    request = m.Prove(b"\x80" + bytes(15), 64, [4], scope=m.Scope(b"", None), listing=names)
    with connect(place) as channel:
        ticket = channel.ask(request, Ticket(on_extras=extras.extend))
        assert channel.answer(ticket, m.Proof).block == b"data"
    assert extras == [b"%04d" % n for n in range(1500)]


@pytest.mark.parametrize("bad", [FromTheFuture(), m.Sync(), read(b"../f", 4)])
def test_a_refusal_leaves_the_session_open(place, bad):
    make_tree("copy", {"f": b"data"})
    with connect(place) as channel:
        with pytest.raises(HostError, match="refused"):
            channel.answer(channel.ask(bad), m.Done)
        assert channel.answer(channel.ask(read(b"f", 4)), m.Data).data == b"data"


def test_a_location_that_does_not_exist(place):
    with connect(place) as channel:
        assert channel.welcome().found == "nothing"


@pytest.mark.main_path
def test_put_audit_repair_and_get(place):
    make_tree("data", {"a": 9_000_000, "d/b": 10})
    habeas("put", "data", "r", place).expect(0)
    flip("copy/a", 300_000)
    (finding,) = habeas("audit", "r", "--download").expect(3).findings
    assert (finding["path"], finding["ranges"]) == ("a", [[262144, 524288]])
    habeas("repair", "r", "--from", "data").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("copy") == snapshot("data")
