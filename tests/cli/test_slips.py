"""Ordinary slips, and what is printed about them. Pasting that must cost nothing."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from support.files import TREE, edit, make_tree, snapshot
from support.run import habeas, on_a_terminal

import habeas as library


@pytest.fixture(autouse=True)
def _source(_scratch):
    make_tree("s", TREE)


def say(*words):
    return habeas(*words, plain=True)


def paste(done):
    (line,) = re.findall(r"(?m)^  (habeas .*)", done.out) or re.findall(r"`(habeas .*?)`", done.err)
    return say(*shlex.split(line)[1:])


def test_what_was_deleted_here_is_archived_and_not_pruned():
    library.put("s", "r", "copy", exclude="*.tmp")
    before = snapshot("copy")
    shutil.rmtree("s/docs")
    paste(say("put", "r").expect(0, "habeas archive")).expect(0, "Archived: 3 files")
    assert "habeas" not in say("put", "r", "--prune", "--delete").expect(0).out
    assert snapshot("copy") == before
    say("archive", "r", "--gone").expect(2, "no file that is gone")


def test_a_new_mirror_takes_archived_files_from_the_other():
    library.put("s", "r", "copy")
    library.archive("r", "docs/", remove=True)
    paste(say("put", "r", "usb").expect(2, "add the location")).expect(0)
    assert snapshot("usb") == snapshot("copy") and os.path.exists("usb/docs/note.txt")


@pytest.mark.parametrize(
    "words",
    [
        ["put", "s", "host:copy", "photos.receipt"],
        ["put", "s", "copy", "photos.receipt"],
        ["put", "s", "host:copy"],
        ["seal", "s", "host:copy"],
    ],
)
def test_a_location_where_the_receipt_goes(words):
    done = say(*words).expect(2, "the order is")
    assert os.listdir() == ["s"]
    paste(done).expect(0)
    assert words[0] == "seal" or snapshot("copy") == snapshot("s")


@pytest.mark.parametrize("copy", ["copy", "host:copy"])
def test_a_receipt_that_is_one_put_old(copy):
    library.put("s", "r", copy, exclude="*.tmp")
    shutil.copy("r", "old")
    shutil.copytree("s", "stale", symlinks=True)
    make_tree("s", {"new": 5, "docs/newer": 5})
    library.put(receipt="r")
    done = say("get", "old", "back").expect(0, "has 2 files that old lacks")
    paste(done).expect(0, "for this run only")
    assert "lacks" not in say("get", "old", "back").expect(0).err
    assert snapshot("back") == snapshot("s")
    known = library.status("old")
    assert (known.source, known.exclude) == (os.path.realpath("s"), ("*.tmp",))
    make_tree("s", {"local": 5})
    say("diff", "old").expect(3)


def test_a_stale_folder_does_not_take_back_what_was_sealed_from_a_copy():
    library.put("s", "r", "copy")
    edit("copy/a.bin")
    newer = snapshot("copy")
    say("seal", "copy", "r", "-q").expect(0, "for this run only")
    say("put", "r").expect(3, "a.bin")
    assert snapshot("copy") == newer


def test_a_new_machine():
    library.put("s", "r", ["a", "b"], mirror=True, exclude="*.tmp", max_change=10)
    os.rename("s", "FOLDER")
    make_tree("FOLDER", {"x.tmp": 5, "new": 5})
    paste(say("put", "r").expect(1)).expect(0, "is now FOLDER")
    assert os.path.exists("b/new") and not os.path.exists("b/x.tmp")
    os.rename("FOLDER", "s")
    say("put", "s", "r", "-q").expect(0, "the last run had --exclude '*.tmp'")


def test_another_source_is_asked_about():
    library.put("s", "r", "copy")
    make_tree("videos", {"film": 5})
    on_a_terminal("put", "videos", "r", "other", typed="\n").expect(1, "Change it to videos?")
    assert library.status("r").source == os.path.realpath("s") and not os.path.exists("other")
    say("put", "videos", "r", "other", "-q").expect(0, "no longer")


@pytest.mark.parametrize(("typed", "hosts"), [("\n\n", 1), ("n\n\n", 2)])
def test_several_locations_are_asked_about(typed, hosts):
    on_a_terminal("put", "s", "r", "a", "b", typed=typed).expect(0, "be a mirror")
    assert library.status("r").data_hosts == hosts


def test_delete_says_why_it_did_nothing():
    library.put("s", "r", "copy")
    say("forget", "r", "/a.bin").expect(0, "no --delete removes them")
    os.remove("s/a.bin")
    say("put", "r", "--delete").expect(0, "remove that on the host")
    say("put", "r", "--delete", "--exclude", "/b.bin", "--prune").expect(0)
    assert not os.path.exists("copy/b.bin")


def test_the_brake_says_how_it_counts():
    library.put("s", "r", "copy")
    edit("s/z.bin")
    say("put", "r", "--max-change", "10").expect(1, "1 of 6 files or 97.7 KiB of")


def test_status_shows_the_set_up_and_puts_the_worst_first():
    library.put("s", "good", "a", exclude="*.tmp", prune=True, delete=True, max_age="36h")
    library.seal("s", "new", at="b")
    library.put("s", "bad", "c")
    os.remove("c/a.bin")
    library.audit("bad")
    done = say("status", "good").expect(0, f"Source: {os.path.realpath('s')}")
    assert "'--exclude=*.tmp' --prune --delete --max-age=36h" in done.out
    lines = say("status", "good", "new", "none", "bad").expect(1).out.splitlines()
    assert [line.split()[0] for line in lines] == ["none", "bad", "new", "good"]
    assert lines[-1].endswith("--delete")
    assert say("status", "good", "new", "-q").expect(0).out == ""
    assert [line["health"] for line in habeas("status", "good", "bad").lines("status")] == [
        "bad",
        "good",
    ]


def test_reports_and_shares_from_python():
    library.put("s", "r", "copy")
    assert library.audit("r", sample=0.01, prometheus=Path("metrics"))
    assert "habeas_exit_status" in Path("metrics").read_text()
    library.status("r", html=Path("page"))
    assert "All is proven" in Path("page").read_text()
    with pytest.raises(library.UsageError):
        library.audit("r", sample=-0.5)
