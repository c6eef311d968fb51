"""Destinations that cannot hold everything: a real exFAT image, and disks that really fill."""

import os
from pathlib import Path

import pytest
from support.files import TREE, edit, make_tree, snapshot
from support.run import habeas

import habeas as library

AWKWARD = {"a:b": 5, "d?/inside": 5, "\udcff": 5, "Note.txt": 5, "note.txt": 6, "zz": 5}
UNFIT = ["a:b", "d?", "d?/inside", "note.txt", "\ufffd"]


@pytest.fixture
def exfat(disks):
    disks.exfat("copy")


def drafts():
    return list(Path("copy").rglob("*.part"))


def test_links_are_left_out_with_a_warning(exfat, location):
    make_tree("s", TREE)
    for _ in range(2):
        habeas("put", "s", "r", location).expect(0, "cannot hold links")
        edit("s/a.bin")
    for words in (
        ["audit", "r"],
        ["audit", "r", "--max-age", "1d"],
        ["repair", "r"],
        ["get", "r", "back"],
    ):
        habeas(*words).expect(0)
    assert os.readlink("back/link") == "docs/note.txt" and not drafts()


def test_put_names_what_does_not_fit_and_finishes_the_rest(exfat, location):
    make_tree("s", AWKWARD)
    for _ in range(2):
        run = habeas("put", "s", "r", location).expect(4, "cannot hold this name")
        assert [path for _, path in run.found] == UNFIT
        assert snapshot("copy") == {name: snapshot("s")[name] for name in ("Note.txt", "zz")}
    habeas("audit", "r").expect(0, "only part")
    habeas("put", "s", "r", "--exclude", "*[:?\udcff]*", "--exclude", "note.txt").expect(0)


def test_also_when_they_were_sealed_for_another_copy(exfat, location):
    make_tree("s", AWKWARD)
    library.put("s", "r", "whole")
    for _ in range(2):
        run = habeas("put", "s", "r", location + "/x")
        assert run.status == 4 and {path for _, path in run.found} == set(UNFIT) - {"d?"}
        edit("s/note.txt")
    habeas("repair", "r", "--overwrite").expect(3)
    assert snapshot("copy/x") == {name: snapshot("s")[name] for name in ("Note.txt", "zz")}


@pytest.mark.parametrize("options", [[], ["--overwrite"]])
def test_get_counts_only_what_is_there_under_its_name(exfat, options):
    make_tree("s", AWKWARD | {"same": b"x", "SAME": b"x", "link": "zz"})
    library.put("s", "r", "whole")
    for _ in range(2):
        run = habeas("get", "r", "copy", *options).expect(1, "only in case")
        assert {path for _, path in run.found} == {*UNFIT, "same", "link"}
        assert run.summary["files_restored"] + run.summary["files_present"] == 3
        assert snapshot("copy") == {n: snapshot("s")[n] for n in ("Note.txt", "SAME", "zz")}


def test_a_file_that_is_too_large_does_not_keep_the_others_out(disks, location):
    disks.tmpfs("copy", "6m")
    make_tree("s", {"a": 1000, "large": 9 * 2**20, "larger": 12 * 2**20, "z": 2**20})
    run = habeas("put", "s", "r", location).expect(4, "No space")
    assert run.found == [("unproven", "large"), ("unproven", "larger")]
    assert Path("copy/z").read_bytes() == Path("s/z").read_bytes()
    for name in ("large", "larger"):
        os.remove(f"s/{name}")
    make_tree("s", {"fits": 4 * 2**20})
    habeas("put", "s", "r").expect(0)
    assert snapshot("copy") == snapshot("s")


def test_a_draft_that_no_one_remembers_makes_room(disks):
    disks.tmpfs("copy", "6m")
    make_tree("s", {"a": 5, "large": 9 * 2**20})
    habeas("put", "s", "r", "copy").expect(4)
    assert drafts()
    os.remove("s/large")
    library.seal("s", "r")
    make_tree("s", {"fits": 5 * 2**20})
    habeas("put", "s", "r").expect(0)


def test_get_and_repair_on_a_full_disk(disks):
    make_tree("s", {"a": 1000, "large": 9 * 2**20, "z": 2**20})
    library.put("s", "r", "whole")
    for folder in ("copy", "back"):
        disks.tmpfs(folder, "6m")
    assert habeas("get", "r", "back").expect(1, "No space").found == [("unproven", "large")]
    assert habeas("repair", "r", "--at", "copy").expect(3, "No space").found == [
        ("missing", "large")
    ]
    assert sorted(os.listdir("back")) == sorted(os.listdir("copy")) == ["a", "z"]
