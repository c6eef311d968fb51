"""The kinds of file that came after format 1. These files never change."""

import gzip
import os
import shutil
from pathlib import Path

import pytest
from support import HERE, need
from support.files import flip, snapshot
from support.run import habeas


@pytest.fixture(autouse=True)
def frozen():
    shutil.copytree(HERE.parent / "formats/2", ".", dirs_exist_ok=True, symlinks=True)


def test_a_book_for_rsync():
    need("rsync")
    habeas("audit", "rsync.book").expect(0)
    flip("data/a.bin", 699)
    assert habeas("audit", "rsync.book").expect(3).found == [("damaged", "a.bin")]


def test_a_recovery_file():
    frozen = gzip.decompress(Path("recovery.gz").read_bytes())
    Path("recovery").write_bytes(frozen)
    sound = snapshot("data")
    flip("data/a.bin", 699)
    os.remove("data/d/b.bin")
    habeas("repair", "plain.receipt", "--recovery", "recovery").expect(0)
    assert snapshot("data") == sound
    assert habeas("protect", "plain.receipt", "recovery").expect(0).summary["bytes_read"] == 0


def test_a_public_receipt():
    fingerprint = "1e25f5a79647ec09b8ba7f9212681c29bdd955bdd627a921cfbe81911695be47"
    habeas("audit", "public", "host:data", "--expect", fingerprint).expect(0)
    habeas("get", "public", "back", "--from", "data").expect(0)
    assert snapshot("back") == snapshot("data")
    flip("data/a.bin", 699)
    assert habeas("audit", "public", "data").expect(3).found == [("damaged", "a.bin")]


def test_the_history_of_a_public_receipt(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", os.path.abspath("history"))
    (known,) = habeas("status", "public").lines("location")
    assert (known["location"], known["bytes_proven"]) == ("host:data", 766)


def test_a_spread_with_notes():
    habeas("audit", "spread.receipt").expect(0)
    habeas("salvage", "back", "--from=spread-2", "--from=spread-0").expect(0)
    assert snapshot("back") == snapshot("data")
    shutil.rmtree("spread-1")
    os.rename("spread-0", "spread-1")
    habeas("repair", "spread.receipt").expect(1, "holds host:spread-0's pieces")


def test_a_per_file_book_with_a_witness():
    habeas("audit", "witness.book").expect(0)
    habeas("mint", "data", "witness.book", "--count=1").expect(0)
    flip("data/a.bin", 699)
    assert habeas("audit", "witness.book").expect(3).found == [("damaged", "a.bin")]


def test_a_receipt_with_every_kind_of_blob():
    status = habeas("status", "used.receipt")
    assert status.lines("published")[0]["files_outdated"] == 2
    assert status.lines("protection")[0]["recovery_file"] == "/used.recovery"
    old = Path("used/d/b.bin").read_bytes()
    habeas("repair", "used.receipt").expect(0)
    assert Path("used/d/b.bin").read_bytes() == old[:1] + b"patched" + old[8:]


def test_undo_files():
    assert habeas("undo", "used.receipt").expect(0).summary["entries_restored"] == 1
    assert habeas("ls", "used.receipt", "z").summary["files"] == 1
    assert habeas("undo", "used.receipt").expect(0).summary["files_restored"] == 1
    flip("used/a.bin", 699)
    assert snapshot("used") == snapshot("data")
