import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from habeas.wire import listing
from habeas.wire import messages as m
from habeas.wire.framing import BANNER, MAX_GREETING, Malformed, Parser, encode

RESPONSES = [
    m.Welcome(1, "folder"),
    m.Heartbeat(5, 6),
    m.Extras([b"\xff"]),
    m.Proof(b"y" * 300, (m.Fault(1, "resized", 7),), ((0, 2),)),
    m.Differs(),
]
STREAM = b"motd\n" + BANNER + b"".join(map(encode, RESPONSES))


def parse(chunks):
    parser, messages = Parser(m.Response, banner=True), []
    for chunk in chunks:
        parser.feed(chunk)
        messages += iter(parser.take, None)
    return messages, parser.pending


def test_whole_bytewise_and_with_trailing_bytes():
    assert parse([STREAM]) == (RESPONSES, 0)
    assert parse(STREAM[at : at + 1] for at in range(len(STREAM))) == (RESPONSES, 0)
    assert parse([STREAM + b"\0\0\0\x09ab"]) == (RESPONSES, 6)


@pytest.mark.parametrize(
    "stream",
    [
        b"x" * MAX_GREETING,
        BANNER + b"\x01\0\0\x01",
        BANNER + encode(m.Hello(1, b"")),
        BANNER + encode(m.Proof(bytes(2**19 + 1))),
        BANNER + encode(m.Heartbeat(-1, 0)),
        BANNER + (100_003).to_bytes(4) + b"\x81\xa1x" + b"\x91" * 100_000,
    ],
    ids=["greeting", "frame", "direction", "proof", "negative", "nesting"],
)
def test_bounds(stream):
    with pytest.raises(Malformed):
        parse([stream])


@given(st.integers(0, len(STREAM) - 1), st.binary(max_size=8))
def test_a_garbled_stream_gives_messages_or_one_kind_of_error(at, garbage):
    try:
        messages, _ = parse([STREAM[:at] + garbage + STREAM[at + len(garbage) :]])
    except Malformed:
        return
    assert all(isinstance(message, m.Response) for message in messages)


@pytest.mark.parametrize("path", [b"", b"/a", b"..", b"a/../b", b"a//b", b"./a", b"a/.", b"a/../"])
def test_paths_that_could_escape_are_refused(path):
    with pytest.raises(Malformed):
        listing.unpack(listing.pack([(b"fine", b""), (path, b"")]))


def test_listings_round_trip_and_are_bounded():
    names = [(b"...", b""), (b"..a/", b""), (b"..a/.b", b"../..//x")]
    assert listing.unpack(listing.pack(names)) == names
    for packed in (zlib.compress(b"a" * 10**8, 1), b"junk", zlib.compress(b"a\0")):
        with pytest.raises(Malformed):
            listing.unpack(packed)
