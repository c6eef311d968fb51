"""The host's side, as a client sees it."""

import os
import threading
from contextlib import suppress

import pytest
from msgspec import msgpack
from support.files import make_tree, snapshot
from support.run import habeas
from support.talk import frame, talk

from habeas.wire import listing
from habeas.wire import messages as m

ROOTED = ["--remote-command", "habeas serve --stdio --root root #"]
HELLO = m.Hello(1, b"")


def prove(path, size, **more):
    return m.Prove(b"\x80" + bytes(15), 64, [size], listing=listing.pack([(path, b"")]), **more)


@pytest.fixture
def root(sealed):
    os.mkdir("root")
    os.rename("copy", "root/copy")
    make_tree(".", {"root/in": "copy", "root/out": "../data", "root-sibling/f": b"private"})


@pytest.mark.parametrize("path", ["copy", "in", "~/copy", "copy/../copy", "{}/root/copy"])
def test_paths_inside_the_root(root, path):
    before = snapshot("root", attributes=True)
    habeas("audit", "r", f"host:{path.format(os.getcwd())}", *ROOTED).expect(0)
    assert snapshot("root", attributes=True) == before


@pytest.mark.parametrize("path", ["../data", "out", "{}/data", "{}/root-sibling", "/", "../none"])
def test_paths_outside_the_root(root, path):
    habeas("audit", "r", f"host:{path.format(os.getcwd())}", *ROOTED).expect(4, "outside")


def test_requests_cannot_leave_the_location(root):
    make_tree("root", {"leak": "../root-sibling/f", "door": "../root-sibling", "mine": b"visible"})
    paths = (b"mine", b"leak", b"door/f", b"../root-sibling/f", os.getcwdb() + b"/root-sibling/f")
    _, mine, *others = talk([HELLO, *(prove(path, 7) for path in paths)], "--root", "root")
    assert mine.block == b"visible"
    assert [type(answer) for answer in others] == [m.Proof, m.Proof, m.Refusal, m.Refusal]
    assert [answer.block for answer in others[:2]] == [b"", b""]


@pytest.mark.parametrize(
    "request_",
    [
        prove(b"f", 100, offset=1),
        prove(b"f", 100, offset=128),
        prove(b"f", 100, limit=101),
        prove(b"f", 2**62),
        m.Prove(bytes(16), 64, [1, 2], listing=listing.pack([(b"f", b"")])),
        m.Prove(bytes(16), 65, [1]),
        HELLO,
        frame(msgpack.encode({"type": "from-the-future"})),
    ],
)
def test_a_bad_request_is_refused_and_the_session_goes_on(request_):
    make_tree(".", {"f": b"data"})
    _, refused, proof = talk([HELLO, request_, prove(b"f", 4)])
    assert isinstance(refused, m.Refusal)
    assert proof.block == b"data"


def test_a_newer_owner_is_answered_in_this_version():
    hello = frame(msgpack.encode({"type": "hello", "version": 99, "path": b"", "novelty": 1}))
    assert talk([hello]) == [m.Welcome(1, "folder")]


def test_input_that_is_not_the_protocol():
    habeas("serve", "--stdio", input=b"GET / HTTP/1.1\r\n\r\n").expect(1, "not the Habeas protocol")
    habeas("serve", "--stdio", "--root", "nowhere").expect(2, "not a folder")
    habeas("serve").expect(2, "--stdio")


@pytest.mark.parametrize("swapped", ["root/in", "root/in/d"])
def test_a_link_swapped_in_during_requests_leads_nowhere(swapped):
    make_tree(".", {"root/in/d/f": b"visible", "out/d/f": b"private", "out/f": b"private"})
    before, done = snapshot("out", attributes=True), threading.Event()
    os.symlink(os.path.abspath("out"), "root/link")

    def swap():
        while not done.is_set():
            for old, new in (
                (swapped, "root/real"),
                ("root/link", swapped),
                (swapped, "root/link"),
                ("root/real", swapped),
            ):
                with suppress(OSError):
                    os.rename(old, new)

    write = m.Write([(b"d/f", 0, memoryview(b"visible"), 7, 0o644, 0)])
    requests = [prove(b"d/f", 7), m.Read([(b"d/f", 7, 0, 7, 0)], 64), write] * 300
    swapper, seen = threading.Thread(target=swap), set()
    swapper.start()
    try:
        for _ in range(40):
            answers = talk(
                [m.Hello(1, b"in", write=True), *requests], "--root", "root", "--allow-write"
            )
            seen |= {answer.block for answer in answers if isinstance(answer, m.Proof)}
            seen |= {bytes(answer.data) for answer in answers if isinstance(answer, m.Data)}
            if b"visible" in seen and _ > 3:
                break
    finally:
        done.set()
        swapper.join()
    assert b"private" not in seen and seen
    assert snapshot("out", attributes=True) == before
