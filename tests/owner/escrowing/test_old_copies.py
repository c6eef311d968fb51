"""Several copies of one receipt: old ones, trial restores, and the first put on a new machine."""

import os
import shutil
from pathlib import Path

import pytest
from support.escrows import change, fetch, states
from support.files import edit, make_tree, snapshot
from support.run import habeas

import habeas as api

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]


@pytest.mark.parametrize("command", ["repair", "escrow"])
def test_a_trial_restore_does_not_take_the_escrow_over(with_changes, command):
    fetch("drill", "copy").expect(0)
    habeas(command, "drill").expect(0)
    assert not habeas("audit", "r").expect(0).findings
    change()
    assert states() == ["current", "current"] and not api.audit("r").alerts


def test_an_old_receipt_changes_nothing_and_accuses_no_one(escrowed):
    edit("data/z.bin")
    assert api.put(receipt="r", keep="30d")
    shutil.copy("r", "old")
    edit("data/a.bin")
    assert api.put(receipt="r") and api.archive("r", "/b.bin", remove=True)
    before = snapshot("copy"), snapshot("data"), Path("old").read_bytes()
    for command, *rest in (
        ["put", "--prune", "--delete", "--max-change=100"],
        ["repair"],
        ["undo"],
        ["forget", "--kept"],
        ["archive", "/z.bin", "--remove"],
        ["audit"],
    ):
        assert not habeas(command, "old", *rest).expect(1, "a later copy").findings
    with pytest.raises(api.HabeasError, match="a later copy"):
        api.patch("old", "z.bin", 0, b"x")
    assert (snapshot("copy"), snapshot("data"), Path("old").read_bytes()) == before
    assert api.escrow("old", off=True)
    habeas("audit", "old").expect(3)


def test_a_fetch_names_a_later_escrow_elsewhere(with_changes):
    assert api.put(receipt="r", removable="mirror")
    os.rename("mirror", "drawer")
    change()
    os.rename("drawer", "mirror")
    fetch("new", "mirror").expect(0, "copy has the escrow of a later copy")
    habeas("repair", "new", "--at", "mirror").expect(1, "a later copy")


@pytest.mark.parametrize("how", ["fetched", "fetched and ended", "another folder"])
def test_what_was_never_restored_is_not_deleted(escrowed, how):
    source = "other" if how == "another folder" else "data"
    shutil.rmtree("data")
    if source == "data":
        os.remove("r")
        fetch("r", "copy").expect(0)
    if how == "fetched and ended":
        assert api.escrow("r", off=True)
    assert api.get("r", source, only=["/a.bin", "/docs/"])
    make_tree(source, {"new": 5})
    done = habeas("put", source, "r", "--prune", "--delete", plain=True)
    done.expect(1, f"habeas get r {source}")
    assert "permissions" not in done.out and "add --prune" not in done.out
    make_tree(source, {"newer": 5})
    habeas("put", "r").expect(1)
    assert Path("copy/b.bin").exists() and Path("copy/z.bin").exists()

    assert api.get("r", source) and api.put(receipt="r")
    os.remove(f"{source}/b.bin")
    assert api.put(receipt="r").files_deleted == 1


def test_a_fetch_forgets_that_all_may_go(escrowed):
    assert api.put("data", "r", prune=True, delete=True, max_change=100)
    fetch("new", "copy").expect(0)
    os.remove("data/b.bin")
    habeas("put", "new").expect(1)
    assert Path("copy/b.bin").exists()
