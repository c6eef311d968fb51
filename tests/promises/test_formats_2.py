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
