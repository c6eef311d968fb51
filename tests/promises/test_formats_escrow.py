"""An escrow at format 1, with a base and two changes, and its receipt. These files never change."""

import shutil

import pytest
from support import HERE
from support.escrows import files, rows
from support.files import flip

import habeas as api


@pytest.fixture(autouse=True)
def frozen():
    shutil.copytree(HERE.parent / "formats/escrow", ".", dirs_exist_ok=True)


def test_it_is_fetched():
    assert api.escrow("new", "key", sources="copy") and len(files()) == 4
    assert rows("new") == rows("receipt")
    assert api.escrow("other", "key", sources="single").files == 1


def test_its_receipt_proves_it_and_goes_on():
    assert [at.state for at in api.status("receipt").escrow] == ["current"]
    assert api.audit("receipt")
    flip(files("copy", "change*")[0], 300)
    assert api.audit("receipt").verdict == "failed"
    assert api.escrow("receipt") and api.audit("receipt")
