import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import TREE_BYTES, flip
from support.run import habeas, obey_permissions

import habeas as library
from habeas.entries import Entry
from habeas.receipts import lock, pages
from habeas.receipts.receipt import Receipt, new_head


def edit(statement):
    with closing(sqlite3.connect("r", isolation_level=None)) as db:
        return db.execute(statement).fetchall()


@pytest.mark.slow
def test_a_flipped_bit_anywhere_never_blames_a_host(sealed):
    good, rng = Path("r").read_bytes(), random.Random(3)
    bodies = [body for (body,) in edit("SELECT body FROM blobs")]
    content = {
        at for body in bodies for at in range(good.index(body), good.index(body) + len(body))
    }
    used = [at for at in range(len(good)) if any(good[max(at - 4, 0) : at + 4])]
    for at in [*range(120), *rng.sample(used, 500)]:
        Path("bad").write_bytes(good)
        flip("bad", at, rng.randrange(8))
        try:
            result = library.audit("bad", "copy")
        except library.HabeasError as error:
            assert "bad" in str(error)
        else:  # SQLite does not use every bit of its file
            assert (result.verdict, result.bytes_proven) == ("proven", TREE_BYTES)
            assert at not in content


def test_a_damaged_receipt_is_named_and_left_alone(sealed):
    with Receipt("r") as receipt:
        flip("r", Path("r").read_bytes().index(receipt.head.secret))
    before = Path("r").read_bytes()
    for command in (["audit", "r"], ["seal", "data", "r"], ["forget", "r", "a.bin"]):
        assert habeas(*command).expect(1, "receipt r is damaged").findings == []
    assert Path("r").read_bytes() == before


def test_a_lost_row_shows(sealed):
    edit("DELETE FROM blobs WHERE id = (SELECT max(id) FROM blobs)")
    habeas("audit", "r").expect(1, "damaged")


@pytest.mark.parametrize("size", [10, 100, 4096, 9000])
def test_a_receipt_cut_short_shows(sealed, size):
    os.truncate("r", size)
    habeas("audit", "r").expect(1)


def test_a_newer_format_is_refused(sealed):
    edit("PRAGMA user_version = 3")
    habeas("audit", "r").expect(1, "update Habeas")


def test_a_receipt_on_read_only_media_audits(sealed):
    os.mkdir("disc")
    shutil.copy("r", "disc/r")
    os.chmod("disc/r", 0o400)
    os.chmod("disc", 0o500)
    habeas("audit", "disc/r", preexec_fn=obey_permissions).expect(0)
    habeas("seal", "data", "disc/r", preexec_fn=obey_permissions).expect(1, "cannot write")


def test_readers_share_and_a_writer_is_alone(sealed, monkeypatch):
    monkeypatch.setattr(lock, "WAIT_SECONDS", 0.1)
    with Receipt("r"):
        assert library.audit("r", "copy")
        with pytest.raises(library.HabeasError, match="another Habeas command"):
            library.seal("data", "r")
    with Receipt("r", write=True), pytest.raises(library.HabeasError, match="another"):
        library.audit("r", "copy")
    assert not os.path.exists("r-lock")


PATHS = st.text("ab/", min_size=1, max_size=4).filter(lambda path: path[0] != "/")


@given(st.lists(st.dictionaries(PATHS, st.booleans()), max_size=8))
def test_pages_behave_like_a_sorted_dictionary(monkeypatch, rounds):
    monkeypatch.setattr(pages, "PAGE_ENTRIES", 3)
    model = {}
    with Receipt("r", write=True, new=new_head(64, b"")) as receipt:
        for number, round in enumerate(rounds):
            changes = {
                path.encode(): Entry(path.encode(), 0o100644, number) if keep else None
                for path, keep in round.items()
            }
            receipt.pages.apply(changes)
            model = {path: entry for path, entry in (model | changes).items() if entry}
            assert list(receipt.pages.entries()) == [model[path] for path in sorted(model)]
            assert all(receipt.pages.find(path) == model.get(path) for path in changes)
            assert receipt.pages.size == sum(entry.size for entry in model.values())
