"""What a person reads: a few lines with the worst first, and advice that leads back to green."""

import os
import re
import shlex
import shutil

import pytest
from support.files import edit, flip, make_tree, snapshot
from support.run import habeas, on_a_terminal

import habeas as library

FILES = {f"{folder}/{number}": 20 + number for folder in "abc" for number in range(30)}


@pytest.fixture(autouse=True)
def _copied(_scratch):
    make_tree("my files", FILES | {"z": 5000})
    library.seal("my files", "my receipt", at="copy")
    copy()
    assert library.audit("my receipt")


def copy():
    shutil.rmtree("copy", ignore_errors=True)
    shutil.copytree("my files", "copy")


def audit(*words):
    return habeas("audit", "my receipt", *words, plain=True)


def follow(done):
    """Pastes the first command that was advised."""
    line = next(line for line in done.out.splitlines() if line.startswith("  habeas "))
    return habeas(*shlex.split(line)[1:], plain=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda: os.rename("my files/a", "my files/y"),
        lambda: edit("my files/z"),
        lambda: make_tree("my files", {"new": 5}),
    ],
    ids=["renamed", "edited", "added"],
)
def test_the_advice_after_a_change_was_copied(change):
    change()
    copy()
    done = follow(audit())
    if done.status:  # a diff, as moves alone may be pruned
        follow(done).expect(0)
    assert habeas("audit", "my receipt").expect(0).findings == []


def test_what_is_gone_on_both_sides_is_only_named():
    os.remove("my files/z")
    copy()
    follow(audit()).expect(0, "Would prune 1 file")
    audit().expect(3)


def test_an_emptied_copy_is_rebuilt():
    shutil.rmtree("copy")
    follow(audit().expect(3, "look there first")).expect(0)


def test_a_copy_one_folder_down():
    os.rename("copy", "inner")
    os.renames("inner", "copy/my files")
    done = audit().expect(3, "the copy is one folder down")
    assert len(done.out.splitlines()) <= 4
    follow(done).expect(0)
    audit().expect(0)


def test_a_copy_one_folder_up():
    os.mkdir("copy/inner")
    audit("copy/inner").expect(3, "the copy is one folder up")


def test_damage_comes_before_moved_folders():
    os.rename("copy/a", "copy/x")
    shutil.rmtree("copy/b")
    flip("copy/z", 0)
    lines = audit().expect(3).out.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["damaged", "missing", "moved", "FAILED:"]
    assert "b/ (all 30 files)" in lines[1] and "a/ is now in x/" in lines[2]
    assert habeas("status", "my receipt", plain=True).out.count("b/") == 1
    assert len(habeas("audit", "my receipt").findings) == 91


def test_a_cap_and_a_way_to_see_all():
    for name in list(FILES)[::2]:
        os.remove(f"copy/{name}")
    assert audit().expect(3, "25 more; --all").out.count("missing  ") == 20
    assert audit("--all").out.count("missing  ") == 45


def test_a_copy_that_is_only_behind():
    edit("my files/z")
    make_tree("my files", {"new": 5})
    library.seal(None, "my receipt")
    done = audit().expect(3, "only behind")
    assert "damaged" not in done.out
    follow(done).expect(0)


def test_colour_is_for_terminals(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[1;32m" in on_a_terminal("audit", "my receipt").expect(0).out
    assert "\x1b" not in audit().out
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b[1;32m" not in on_a_terminal("audit", "my receipt").out


def test_a_quiet_status_still_tells_of_findings():
    assert habeas("status", "my receipt", "-q", plain=True).out == ""
    flip("copy/z", 0)
    audit()
    assert "z" in habeas("status", "my receipt", "-q", plain=True).out


@pytest.mark.parametrize(
    ("words", "status", "says"),
    [
        (["repair", "book"], 1, "is a book"),
        (["delegate", "my receipt", "other", "--count", "1"], 1, "is a receipt"),
        (["audit", "my receipt", "second"], 2, "is a receipt"),
        (["mint", "my receipt", "new", "--count", "1"], 2, "is a receipt"),
        (["audit", "my receipt", "sftp:nas:restic"], 2, "write host:path"),
        (["seal", "my files"], 2, "SOURCE"),
    ],
)
def test_the_real_mistake_is_named(words, status, says):
    library.mint("my files", "book", count=2)
    library.seal("my files", "second")
    done = habeas(*words, plain=True).expect(status)
    assert says in done.err and "damaged" not in done.err


@pytest.mark.parametrize("name", ["plain", "d/a [1] *.txt ", "it's\\"])
@pytest.mark.parametrize("way", ["put", "get"])
@pytest.mark.slow
def test_both_ways_out_of_a_suspect_file_can_be_pasted(name, way):
    shutil.rmtree("copy")
    make_tree("s", {name: 100, "d/a 1 x.txt": 5, "d/plain": 5})
    habeas("put", "s", "r", "copy").expect(0)
    sealed = snapshot("s")
    flip(f"s/{name}", 3)
    rotten = snapshot("s")
    done = habeas("put", "r", plain=True).expect(3)
    follow(done).expect(0)
    assert snapshot("r.sealed")[name] == sealed[name] and snapshot("s") == rotten
    if way == "get":
        shutil.copy2(f"r.sealed/{name}", f"s/{name}")
    else:
        habeas("put", "r", *shlex.split(re.search("put with (.*); if not", done.out)[1])).expect(0)
    habeas("put", "r").expect(0)
    assert snapshot("s") == snapshot("copy") == (sealed if way == "get" else rotten)


def test_diff_says_what_to_do_and_names_a_folder_once():
    shutil.rmtree("copy")
    make_tree("s", {"a": 5})
    habeas("put", "s", "r", "copy").expect(0)
    make_tree("s", {f"d/{number}": 1 for number in range(30)} | {"e": 1})
    done = habeas("diff", "r", plain=True).expect(3, "\n  habeas put r\n")
    assert [line.split()[1:] for line in done.out.splitlines() if line.startswith("new")] == [
        ["30", "files", "in", "d/"],
        ["e"],
    ]
    assert habeas("diff", "r", "--all", plain=True).out.count("\nnew ") == 30


def test_a_lost_receipt():
    habeas("audit", "r").expect(1, "habeas salvage")
    habeas("put", "r").expect(2, "habeas salvage")
