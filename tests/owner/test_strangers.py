"""Receipts, catalogues and answers that someone else has made up."""

import errno
import hashlib
import json
import os
import shutil
import sqlite3
import stat
import tracemalloc
import zlib
from pathlib import Path

import pytest
from msgspec import msgpack
from support.catalogues import FILE, FOLDER, LINK, plant
from support.files import flip, make_tree, snapshot
from support.forgery import forged, parts_of
from support.hosts import host
from support.run import habeas

import habeas as library
from habeas import HabeasError, HostError
from habeas.entries import Entry
from habeas.owner.getting import tree_writer
from habeas.owner.scratch import Scratch
from habeas.receipts.book import Book
from habeas.receipts.owner_file import Recorded
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import Overwritten
from habeas.storage.base import Item
from habeas.storage.local import LocalStorage
from habeas.transport import remote

HOSTS = [f"h{number}" for number in range(5)]


@pytest.fixture
def single():
    make_tree(".", {"s/f": b"theirs", "outside": None, "back": None, "a": None, "b": None})
    library.seal("s/f", "r")


def test_a_single_file_is_not_written_through_a_link(single):
    os.symlink("../outside/planted", "back/f")
    library.put("s/f", "spread", ["a/f", "b/f"], parity=1)
    library.mint("s/f", "book", 1)
    for command in (
        lambda: library.get("r", "back", sources="s/f", overwrite=True),
        lambda: library.extract("book", "back", sources="s/f"),
        lambda: library.salvage("back", ["a/f", "b/f"]),
    ):
        with pytest.raises(HabeasError, match="is a link"):
            command()
    assert os.listdir("outside") == []
    assert library.get("r", "back/f", sources="s/f")  # this link is the user's choice
    assert os.listdir("outside") == ["planted"]


@pytest.mark.parametrize("name", [b"../outside/f", b"..", b"f\0"])
def test_the_name_in_a_head_is_checked(single, name):
    library.mint("s/f", "book", 1)
    for kind, path in ((Receipt, "r"), (Book, "book")):
        with kind(path, write=True) as opened:
            opened.head.file = name
            opened.commit()
        with pytest.raises(HabeasError, match="is damaged"):
            library.extract(path, "back", sources="s/f")
    assert os.listdir("outside") == []


def test_the_names_in_an_undo_file_are_checked():
    entry = Entry(b"../f", FILE)
    with pytest.raises(ValueError, match="leads out"):
        Overwritten(Recorded(b"copy", b"/copy"), 0, b"f", entry, True, entry)


@pytest.mark.parametrize("where", ["top", "entry"])
def test_a_receipt_cannot_name_the_folder_above(single, where):
    library.seal("s", "tree")
    with Receipt("tree", write=True) as receipt:
        above = Entry(b"../", FOLDER | 0o777)
        if where == "top":
            receipt.head.top = above
        else:
            receipt.pages.apply({above.path: above})
        receipt.commit()
    with pytest.raises(HabeasError, match="is damaged"):
        library.get("tree", "back/new", sources="s")
    assert os.stat("back").st_mode == os.stat("outside").st_mode


def test_a_disk_has_no_folder_above(single):
    storage = LocalStorage(os.path.realpath(b"back"), write=True)
    with pytest.raises(OSError, match=os.strerror(errno.EINVAL)):
        storage.publish([Item(b"../", mode=0o777, replace=True)])
    storage.close()


@pytest.mark.slow
def test_a_receipt_that_is_named_as_public_gets_no_token(sealed, prover):
    url = prover("--root", "copy")
    shutil.copy("r", "archive.public")
    habeas("audit", "archive.public", url).expect(4, "was shown none")
    habeas("audit", "r", url).expect(0)


def test_the_modes_of_a_stranger_obey_the_umask():
    make_tree("s", {"d/f": 99})
    modes = {"": 0o777, "d": 0o2777, "d/f": 0o777}
    for path, mode in modes.items():
        os.chmod(f"s/{path}", mode)
    library.put("s", "spread", ["a", "b"], parity=1)
    library.seal("s", "r", block_size=64)
    library.publish("r", "pub")
    before = os.umask(0o027)
    try:
        assert library.get("pub", "got", sources="s") and library.salvage("saved", ["a", "b"])
        assert library.get("r", "own", sources="s")
    finally:
        os.umask(before)
    for path, mode in modes.items():
        found = [stat.S_IMODE(os.stat(f"{top}/{path}").st_mode) for top in ("got", "saved", "own")]
        assert found == [0o750, 0o750, mode]


@pytest.fixture
def spread():
    make_tree("s", {"keep": 500, "thesis": 500})
    library.put("s", "r", HOSTS, parity=3)


def rewrite_note(at, change):
    (path,) = (p for p in Path(at).glob(".habeas-spread-*") if p.is_file())
    note = json.loads(path.read_bytes().splitlines()[0])
    change(note)
    line = json.dumps(note).encode()
    path.write_bytes(b"%s\n%s\n" % (line, hashlib.sha256(line).hexdigest()[:16].encode()))


def rewrite_rows(at, change):
    (path,) = Path(at).glob("*.catalogue/*")
    rows = change(msgpack.decode(zlib.decompress(path.read_bytes())))
    path.write_bytes(zlib.compress(msgpack.encode(rows)))
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:32]
    rewrite_note(at, lambda note: note["catalogue"].update(digest=digest))


def test_one_catalogue_does_not_outvote_the_rest(spread):
    rewrite_rows("h4", lambda rows: [*rows[:-1], (b"new", LINK, 0, 0, b"/")])
    rewrite_note("h4", lambda note: note.update(generation=99))
    rewrite_rows("h1", lambda rows: rows[::-1])  # other bytes that amount to the same
    for back, hosts in {"all": HOSTS[::-1], "three": ["h4", "h1", "h0"]}.items():
        assert library.salvage(back, hosts)
        assert snapshot(back) == snapshot("s")
    with pytest.raises(HostError, match="tampered"):
        library.salvage("tied", ["h0", "h4"])


def test_one_host_cannot_take_the_place_of_another(spread):
    rewrite_note("h2", lambda note: note.update(piece=0))
    flip("h2/keep", 0)
    assert not library.salvage("few", ["h2", "h0", "h1"])
    assert os.listdir("few") == []
    assert library.salvage("back", ["h2", "h0", "h1", "h3"])
    assert snapshot("back") == snapshot("s")


def test_one_host_cannot_pass_its_file_for_the_spread(spread):
    make_tree(".", {"f": 5, "x": None, "y": None})
    library.put("f", "other", ["x/f", "y/f"], parity=1)
    assert library.salvage("back", ["x/f", "h0", "h1"])
    assert snapshot("back") == snapshot("s")


def test_one_host_cannot_bring_back_an_older_spread(spread):
    plant(HOSTS, msgpack.encode([(b"old", FILE, 0, 0, b"")]), parity=3, block_size=64)
    for at in HOSTS[1:]:
        os.utime(f"{at}/.habeas-spread-0badf00d", (5, 5))
    (own,) = (p for p in Path("h0").glob(".habeas-spread-????????") if "0badf00d" not in p.name)
    own.unlink()
    assert library.salvage("back", HOSTS)
    assert snapshot("back") == snapshot("s")


@pytest.mark.slow
def test_long_paths_do_not_pile_up(monkeypatch):
    make_tree("s", {"a": 1})
    library.seal("s", "r", block_size=64)
    library.publish("r", "pub")
    header, rows, records = parts_of(Path("pub").read_bytes())
    deep = [(b"n" * 250 + b"/") * depth for depth in range(1, 5)]
    rows += [(path, FOLDER, 0, 7 * 10**9, b"") for path in deep]
    rows += [(deep[-1] + b"%04d/" % n, FOLDER, 0, 7 * 10**9, b"") for n in range(3000)]
    Path("long").write_bytes(forged(header, rows, records))
    monkeypatch.setattr(tree_writer, "_PUBLISH_NAMES", 2**16)
    monkeypatch.setattr(tree_writer, "_AT_ONCE", 16)
    held = []
    sync = LocalStorage.sync
    monkeypatch.setattr(LocalStorage, "sync", lambda s: (held.append(len(s._dirty)), sync(s)))
    assert library.get("long", "back", sources="s")
    assert max(held) < 200
    assert {os.stat(b"back/" + row[0]).st_mtime for row in rows[1:]} == {7}


def test_an_extra_is_named_once(sealed):
    habeas("audit", "r", *host("repeats_an_extra")).expect(4, "twice")


@pytest.mark.slow
def test_made_up_extras_do_not_stall_an_audit(sealed):
    habeas("audit", "r", *host("makes_up_extras"), "--timeout", "1").expect(4, "little progress")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["files_one_by_one", "files_ever_deeper"])
def test_a_source_cannot_list_without_end(name, monkeypatch):
    os.mkdir("s")
    monkeypatch.setattr(remote, "MAX_FOLDER", 16 * 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(HostError, match="over the limit"):
            library.seal("host:s", "r", remote_command=host(name)[1])
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


def test_a_full_folder_for_temporary_files_is_named():
    with pytest.raises(HabeasError, match="TMPDIR"), Scratch("CREATE TABLE t (x)") as scratch:
        scratch.db.execute("PRAGMA max_page_count = 2")
        scratch.db.execute("INSERT INTO t VALUES (zeroblob(100000))")
    with pytest.raises(sqlite3.OperationalError), Scratch("") as scratch:
        scratch.db.execute("SELECT * FROM absent")
