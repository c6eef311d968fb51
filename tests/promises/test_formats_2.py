"""The kinds of file that came after format 1. These files never change."""

import shutil

import pytest
from support import HERE, need
from support.files import flip
from support.run import habeas


@pytest.fixture(autouse=True)
def frozen():
    shutil.copytree(HERE.parent / "formats/2", ".", dirs_exist_ok=True, symlinks=True)


def test_a_book_for_rsync():
    need("rsync")
    habeas("audit", "rsync.book").expect(0)
    flip("data/a.bin", 699)
    assert habeas("audit", "rsync.book").expect(3).found == [("damaged", "a.bin")]
