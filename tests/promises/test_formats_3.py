"""A receipt at format 2, with kept versions and an archived file. These files never change."""

import shutil
from pathlib import Path

import pytest
from support import HERE
from support.files import flip, noise, snapshot
from support.kept import kept
from support.run import habeas

FIRST = {"edited": 700, "deleted": 65, "d/moved": 9, "archived": 130, "z": 1}


@pytest.fixture(autouse=True)
def frozen():
    shutil.copytree(HERE.parent / "formats/3", ".", dirs_exist_ok=True)


def test_its_kept_versions():
    assert kept("receipt") == {"edited": "edited", "deleted": "deleted"}
    habeas("get", "receipt", "back", "--as-of", Path("moment").read_text()).expect(0)
    assert snapshot("back") == {"d": None} | {name: noise(n, name) for name, n in FIRST.items()}
    habeas("audit", "receipt", "--kept").expect(0)
    flip(next(Path("copy").glob(".habeas-kept/*/edited")), 699)
    habeas("audit", "receipt", "--kept").expect(3)


def test_its_archived_file():
    assert habeas("status", "receipt").summary["keep"] == "forever"
    assert not habeas("diff", "receipt", "data").expect(0).changes
    assert habeas("status", "receipt").lines("only_on_hosts")[0]["bytes_archived"] == 130
