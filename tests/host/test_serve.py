"""The host's side, as a client sees it. Both provers pass all of this."""

import os
import subprocess
import sys
import threading
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
from msgspec import msgpack
from support import talk as talking
from support.files import make_tree, noise, snapshot
from support.run import habeas
from support.talk import conversation, frame

from habeas import field
from habeas.wire import listing
from habeas.wire import messages as m

HELLO = m.Hello(1, b"")


def prove(path, size, **more):
    return m.Prove(b"\x80" + bytes(15), 64, [size], listing=listing.pack([(path, b"")]), **more)


@pytest.fixture
def talk(program):
    return partial(talking.talk, program=program)


@pytest.fixture
def rooted(program):
    return ["--remote-command", f"{program} serve --stdio --root root #"]


@pytest.fixture
def root(sealed):
    os.mkdir("root")
    os.rename("copy", "root/copy")
    make_tree(".", {"root/in": "copy", "root/out": "../data", "root-sibling/f": b"private"})


@pytest.mark.parametrize("path", ["copy", "in", "~/copy", "copy/../copy", "{}/root/copy"])
def test_paths_inside_the_root(root, rooted, path):
    before = snapshot("root", attributes=True)
    habeas("audit", "r", f"host:{path.format(os.getcwd())}", *rooted).expect(0)
    assert snapshot("root", attributes=True) == before


@pytest.mark.parametrize("path", ["../data", "out", "{}/data", "{}/root-sibling", "/", "../none"])
def test_paths_outside_the_root(root, rooted, path):
    habeas("audit", "r", f"host:{path.format(os.getcwd())}", *rooted).expect(4, "outside")


def test_requests_cannot_leave_the_location(root, talk):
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
def test_a_bad_request_is_refused_and_the_session_goes_on(talk, request_):
    make_tree(".", {"f": b"data"})
    _, refused, proof = talk([HELLO, request_, prove(b"f", 4)])
    assert isinstance(refused, m.Refusal)
    assert proof.block == b"data"


def test_a_newer_owner_is_answered_in_this_version(talk):
    hello = frame(msgpack.encode({"type": "hello", "version": 99, "path": b"", "novelty": 1}))
    assert talk([hello]) == [m.Welcome(1, "folder")]


@pytest.mark.parametrize(
    ("words", "status", "says"),
    [
        (["--stdio"], 1, "not the Habeas protocol"),
        (["--stdio", "--root", "nowhere"], 2, "not a folder"),
        (["--stdio", "--allow-writes"], 2, "--allow-write"),
        ([], 2, "--stdio"),
    ],
)
def test_input_that_is_not_the_protocol(program, words, status, says):
    done = subprocess.run(
        [program, "serve", *words], input=b"GET / HTTP/1.1\r\n\r\n", capture_output=True
    )
    assert done.returncode == status and says in done.stderr.decode()


DRAFT = b".habeas-0.part"
CHANGES = [
    m.Write([(b"f", 0, memoryview(b"evil"), 4, 0o644, 0)]),
    m.Publish([(b"f", DRAFT, b"", 0o644, 0, True)]),
    m.Remove([DRAFT]),
    m.Clone([(b"f", 4, DRAFT, False)]),
    m.Aside([(b"f", b".habeas-kept-0.part", False)]),
    m.Delete([(b"d/", 0)]),
]


@pytest.mark.parametrize("allowed", [[], ["--allow-write"]])
def test_nothing_is_written_unless_both_sides_say_so(talk, allowed):
    make_tree(".", {"f": b"data", DRAFT: b"more", "d": None})
    before = snapshot(".", attributes=True)
    opening = [] if allowed else [m.Hello(1, b"new", write=True)]
    answers = talk([*opening, HELLO, *CHANGES], *allowed)
    assert [type(a) for a in answers if not isinstance(a, m.Refusal)] == [m.Welcome]
    assert snapshot(".", attributes=True) == before


WRITING = m.Hello(1, b"", write=True, identify=True)


def test_files_and_links_are_set_aside_and_no_link_is_followed(talk):
    tree = {"f": b"one", "g": b"two", "l": "f", "m": "d", "door": "d", "d/x": b"three"}
    make_tree(".", tree | {".habeas-kept/out": "../d", ".habeas-kept/dangling": "../none"})
    os.mkfifo("fifo")
    done = [(b"f", b"f", True), (b"g", b"g", False), (b"l", b"l", True), (b"m", b"m", False)]
    failed = [(b"door/x", b"x", False), (b"f", b"out/f", False), (b"f", b"dangling", True)]
    failed += [(b"fifo", b"fifo", False), (b"d", b"d", False), (b"f", b"none/f", False)]
    aside = m.Aside([(path, b".habeas-kept/" + to, link) for path, to, link in done + failed])
    welcome, *answers = talk([WRITING, aside, m.Sync()], "--allow-write")
    assert "aside" in welcome.offers
    assert answers == [m.Done([4, 5, 6, 7, 8, 9]), m.Done()]
    assert sorted(os.listdir()) == [".habeas-kept", "d", "door", "f", "fifo", "l"]
    assert sorted(os.listdir(".habeas-kept")) == ["dangling", "f", "g", "l", "m", "out"]
    assert os.listdir("d") == ["x"] and os.path.samefile("f", ".habeas-kept/f")
    assert [os.readlink(f".habeas-kept/{name}") for name in "lm"] == ["f", "d"]


@pytest.mark.parametrize(
    "to", [b"g", DRAFT, b"d/.habeas-kept-0.part", b"d/.habeas-kept/f", b".habeas-kept/../g"]
)
def test_only_a_kept_name_is_given(talk, to):
    make_tree(".", {"f": b"data", ".habeas-kept": None, "d/.habeas-kept": None})
    before = snapshot(".")
    aside = m.Aside([(b"f", b".habeas-kept/f", False), (b"f", to, False)])
    assert isinstance(talk([WRITING, aside], "--allow-write")[1], m.Refusal)
    assert snapshot(".") == before


def test_the_kept_folder_is_listed_and_proven_but_never_extra(talk):
    make_tree(".", {"f": b"data", ".habeas-kept/1/f": b"old", "d/.habeas-kept": None})
    names = [(b"d/", b""), (b"d/.habeas-kept/", b""), (b"f", b"")]
    everything = m.Scope(b"", None)
    audit = m.Prove(field.ONE, 64, [0, 0, 4], scope=everything, digest=listing.digest(names))
    sized = [(path, b"", 4 * (path == b"f")) for path, _ in names]
    token = m.Fingerprint("rs", field.ONE, listing.sized_digest(sized))
    _, proof, values, listed, kept, extras, _ = talk(
        [
            HELLO,
            audit,
            token,
            m.List(b""),
            prove(b".habeas-kept/1/f", 3),
            prove(b"f", 4, scope=everything),
        ]
    )
    assert (proof.block, kept.block, type(values)) == (b"data", b"old", m.Values)
    assert listed.names[0] == (b".habeas-kept/", b"")
    assert extras.paths == [b"d/", b"d/.habeas-kept/"]


def test_hard_links_are_counted(talk):
    make_tree(".", {"f": b"one", "g": b"two"})
    os.link("g", "h")
    assert talk([HELLO, m.Describe([b"f", b"g", b"none"], links=True)])[1].links == [1, 2, 0]


@pytest.mark.slow
def test_on_a_fuse_disk_without_hard_links(talk, disks):
    disks.exfat("disk")
    make_tree("disk", {"f": b"one", "g": b"two", ".habeas-kept": None})
    aside = m.Aside([(b"f", b".habeas-kept/f", True), (b"g", b".habeas-kept/F", True)])
    requests = [m.Hello(1, b"disk", write=True), aside, m.Describe([b"g"], links=True)]
    _, done, described = talk(requests, "--allow-write")
    assert (done.blocked, described.links, described.faults) == ([1], [0], [])
    assert sorted(os.listdir("disk")) == [".habeas-kept", "g"]
    assert Path("disk/.habeas-kept/f").read_bytes() == b"one"


def test_no_read_still_proves(talk):
    make_tree(".", {"f": b"data"})
    _, read, proof = talk([HELLO, m.Read([(b"f", 4, 0, 4, 0)], 64), prove(b"f", 4)], "--no-read")
    assert isinstance(read, m.Refusal) and proof.block == b"data"


def test_a_single_file_opens_nothing_beside_it(talk):
    make_tree("root", {"f": b"mine", "g": b"else"})
    read = m.Read([(b"g", 4, 0, 4, 0)], 64)
    assert talk([m.Hello(1, b"f", b"x"), read], "--root", "root")[1].data == b"mine"
    # The folder around the root is not served, though the root is named as a file.
    assert talk([m.Hello(1, b"", b"root"), read], "--root", "root")[1].faults
    make_tree(".", {DRAFT: b"kept"})
    talk([m.Hello(1, b"", b"x", write=True), m.Remove([DRAFT])], "--root", "root", "--allow-write")
    assert os.path.exists(DRAFT)


def test_no_set_id_bit_is_written(talk):
    write = m.Write([(DRAFT, 0, memoryview(b"x"), 1, 0o6755, 0)])
    talk([m.Hello(1, b"", write=True), write], "--allow-write")
    assert os.stat(DRAFT).st_mode & 0o7777 == 0o755


def test_a_fifo_is_listed_and_never_opened_for_long(talk):
    os.mkfifo("f")
    _, listed, proof = talk([HELLO, m.List(b""), prove(b"f", 0)])
    assert listed.names == [(b"f", b"")]
    assert [fault.kind for fault in proof.faults] == ["missing"]


@pytest.mark.parametrize("level", [0, 1, 9])
@pytest.mark.parametrize("count", [1, 3000])
def test_a_listing_in_any_kind_of_compression(talk, level, count):
    make_tree(".", {"f": b"data"})
    names = [b"%s/%s" % (b"x" * (n % 300 + 1), noise(4, n).hex().encode()) for n in range(count)]
    packed = zlib.compress(b"\0\0".join([b"f", *names, b""]), level)
    request = m.Prove(field.ONE, 64, [4] + [0] * count, listing=packed)
    proof = talk([HELLO, request])[1]
    assert (proof.block, len(proof.faults)) == (b"data", count)


def test_a_listing_that_unpacks_to_too_much_is_refused(talk):
    request = m.Prove(field.ONE, 64, [0], listing=zlib.compress(b"f\0" + b"x" * 2**24 + b"\0"))
    assert isinstance(talk([HELLO, request])[1], m.Refusal)


def test_a_file_under_a_lease_is_waited_for(talk):
    make_tree(".", {"f": b"data"})
    script = (
        "import fcntl, os, signal; signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO]);"
        "fcntl.fcntl(os.open('f', os.O_RDWR), fcntl.F_SETLEASE, fcntl.F_WRLCK); print(flush=True);"
        "signal.sigwait([signal.SIGIO])"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        assert talk([HELLO, prove(b"f", 4)])[1].block == b"data"


@pytest.mark.slow
def test_a_folder_with_more_names_than_are_held_at_once(program, disks):
    disks.tmpfs("big", "64m")
    names = sorted(noise(100, n).hex().encode() for n in range(40_000))
    for name in names:
        os.mknod(b"big/" + name)
    with conversation(program, "serve", "--stdio") as ask:
        ask(m.Hello(1, b"big"))
        listed, more = [], True
        while more:
            _, page = ask(m.List(b"", listed[-1] + b"\0" if listed else b""))
            listed, more = listed + [path for path, _ in page.names], page.more
        assert listed == names
        for at in range(0, len(names), 9000):
            some, end = names[at : at + 9000], (names[at + 9000 :] or [None])[0]
            digest = listing.digest((name, b"") for name in some)
            scope = m.Scope(some[0], end)
            _, proof = ask(m.Prove(field.ONE, 64, [0] * len(some), scope=scope, digest=digest))
            assert proof == m.Proof(b"")


@pytest.mark.parametrize("swapped", ["root/in", "root/in/d"])
@pytest.mark.slow
def test_a_link_swapped_in_during_requests_leads_nowhere(talk, swapped):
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
