"""What a client cannot make a host do. Both provers pass all of this."""

import asyncio
import os
import re
import shutil
import time
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.files import make_tree, noise, snapshot
from support.run import habeas
from support.talk import conversation, talk

from habeas.wire import listing
from habeas.wire import messages as m

POINT = b"\1" * 16
DRAFT = b".habeas-0-0.part"


@pytest.fixture
def answers(program):
    def ask(*requests):
        hello = m.Hello(1, b"", write=True)
        return talk([hello, *requests], "--root", "root", "--allow-write", program=program)[1:]

    os.mkdir("root")
    return ask


def named(*paths):
    return listing.pack((path, b"") for path in paths)


def write(path, offset, data, size):
    return m.Write([(path, offset, memoryview(data), size, 0o666, 5)])


def test_no_write_reaches_another_hard_link(answers):
    names = [b"f", b".habeas-kept/f", DRAFT]
    make_tree(".", {"snapshot/f": b"precious", "root/.habeas-kept": None})
    os.chmod("snapshot/f", 0o444)
    for name in names:
        os.link("snapshot/f", b"root/" + name)
    before = snapshot("snapshot", attributes=True)
    changes = [(0, b"gone", 8), (0, b"", 3), (8, b"more", 12)]
    for answer in answers(*(write(name, *change) for name in names for change in changes)):
        assert answer.reason.endswith("Operation not permitted")
    assert answers(*(write(name, 0, b"", 8) for name in names)) == [m.Done()] * 3
    refused, done = answers(write(b"f", 0, b"new", 3), write(DRAFT, 0, b"new", 3))
    assert isinstance(refused, m.Refusal) and done == m.Done()
    assert Path("root", DRAFT.decode()).read_bytes() == b"new"
    assert snapshot("snapshot", attributes=True) == before


@pytest.mark.parametrize("code", ["rs", "crt"])
def test_a_false_size_costs_nothing(answers, code):
    make_tree("root", {"short": b"abc", "sound": noise(100)})

    def ask(*sizes):
        paths = named(*[b"absent", b"short", b"sound"][-len(sizes) :])
        return m.Fingerprint(code, POINT, listing=paths, sizes=list(sizes), per_file=True)

    found, alone, too_large = answers(ask(2**60, 2**60, 100), ask(100), ask(2**62))
    assert [(f.index, f.kind) for f in found.faults] == [(0, "missing"), (1, "resized")]
    assert found.values[32:] == alone.values
    assert isinstance(too_large, m.Refusal)


def test_a_name_that_repeats_has_each_of_its_faults(answers):
    make_tree("root", {"f": b"x"})
    sizes = [1, 1, 64 * 5000, 1, 2, 1]  # the third takes more than one slice
    paths = named(b"n", b"n", b"f", b"f", b"f", b"n")
    (proof,) = answers(m.Prove(POINT, 64, sizes, listing=paths))
    assert [fault.index for fault in proof.faults] == [0, 1, 2, 4, 5]


def test_an_answer_that_would_outgrow_its_frame_is_refused(answers):
    os.symlink("t" * 4000, "root/link")
    links = listing.pack([(b"link", b"other")] * 5000)
    refused, done = answers(m.Prove(POINT, 64, [0] * 5000, listing=links), m.Sync())
    assert "over the limit" in refused.reason and done == m.Done()


@pytest.mark.slow
def test_empty_blocks_in_a_listing_are_cheap(answers):
    packed = b"\x78\x9c" + b"\x02\x08\x20\x80\x00" * 3_000_000 + b"\x03\x00\0\0\0\1"
    assert zlib.decompress(packed) == b""
    began = time.monotonic()
    assert answers(m.Prove(POINT, 64, [], listing=packed)) == [m.Proof(b"")]
    assert time.monotonic() - began < 100


@pytest.mark.slow
def test_a_walk_holds_no_targets(static_prover):
    make_tree("root", {f"{n // 100}/{n}": "t" * 4000 for n in range(10_000)})
    with conversation(static_prover, "serve", "--stdio") as ask:
        ask(m.Hello(1, b"root"))
        extras, _ = ask(m.Prove(POINT, 64, [], scope=m.Scope(b"", None), listing=named()))
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{ask.pid}/status").read_text())
    assert len(extras) == 10_100 and int(peak[1]) < 16 * 1024


@pytest.mark.slow
def test_a_body_that_trickles_is_given_up(monkeypatch):
    web = pytest.importorskip("habeas.host.web")
    monkeypatch.setattr(web, "_STALLED", 0.2)

    async def trickle():
        for _ in range(1000):
            await asyncio.sleep(0.02)
            yield b"\0"
        yield b""

    with pytest.raises(web.HTTPException, match="408"):
        asyncio.run(web._frame(SimpleNamespace(headers={}, stream=trickle)))


@pytest.mark.slow
def test_a_snapshot_of_a_put_that_was_cut_stays_as_it_is(bad_disk):
    make_tree("data", {"big": 100 * 2**20})
    cut = bad_disk("slow-then-full", "/copy/", 96 * 2**20)
    habeas("put", "data", "r", "copy", env=cut).expect(4)
    shutil.copytree("copy", "snapshot", copy_function=os.link)
    before = snapshot("snapshot", attributes=True)
    habeas("put", "r")  # it cannot go on with that draft, and drops it
    habeas("put", "r").expect(0)
    assert before and snapshot("snapshot", attributes=True) == before
    assert snapshot("copy") == snapshot("data")
