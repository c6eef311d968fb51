"""A book that follows its source: diff, the short form of mint, and the advice that leads there."""

import os
import shlex
import shutil
import subprocess
import time

import pytest
from support import need
from support.files import TREE, edit, flip, make_tree
from support.run import habeas, obey_permissions

import habeas as api

KINDS = [{"rsync": True}, {"per_file": True}, {"per_file": True, "code": "crt"}]


@pytest.fixture(autouse=True)
def _data():
    make_tree("data", TREE)


@pytest.fixture
def copied():
    need("rsync")
    assert api.mint("data", "my book", 20, rsync=True, at="host:copy")
    shutil.copytree("data", "copy", symlinks=True)


def paste(run):
    (line,) = (line for line in run.out.splitlines() if line.startswith("  habeas "))
    return habeas(*shlex.split(line)[1:], plain=True)


def audit():
    return habeas("audit", "my book", plain=True)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_diff_names_each_change(kind):
    api.mint("data", "b", 2, exclude="*.tmp", **kind)
    make_tree("data", {"left.tmp": 1})
    assert (same := api.diff("b")) and not same.bytes_read
    os.utime("data/z.bin")
    assert api.diff("b", read=True)
    edit("data/a.bin")
    flip("data/b.bin", 7)
    os.rename("data/docs/note.txt", "data/note")
    assert sorted(habeas("diff", "b").expect(3).changes) == [
        ("changed", "a.bin"),
        ("gone", "docs/note.txt"),
        ("new", "note"),
        ("suspect", "b.bin"),
    ]
    assert api.status("b").tokens_left == 2


@pytest.mark.parametrize("kind", [{}, {"openssl": True}, {"code": "crt"}], ids=str)
def test_an_ordinary_book_is_compared_as_a_whole(kind):
    api.mint("data", "b", 2, **kind)
    habeas("diff", "b").expect(0)
    flip("data/z.bin", 9)
    habeas("diff", "b", plain=True).expect(3, "some file")
    os.remove("data/a.bin")
    habeas("diff", "b").expect(1, "cannot be compared")


@pytest.mark.parametrize("kind", [{"per_file": True}, {"scheme": "sum"}], ids=str)
def test_a_book_from_a_receipt(kind):
    api.put("data", "r", ["h0", "h1", "h2"], parity=1, block_size=4096, exclude="b.bin")
    api.mint("data", "b", 2, receipt="r", **kind)
    assert api.diff("b", read=True) and api.mint(book="b").tokens_left == 4
    flip("data/z.bin", 99_000)
    assert not api.diff("b", read=True)


def test_what_cannot_be_seen_is_not_gone():
    api.mint("data", "b", 2, per_file=True)
    os.chmod("data/docs", 0)
    assert habeas("diff", "b", preexec_fn=obey_permissions).expect(1).changes == []


def test_the_short_form_repeats_all_but_a_prune(monkeypatch):
    api.mint("data", "b", 3, per_file=True, exclude="z.bin", prune=True)
    monkeypatch.chdir("data/docs")
    assert habeas("mint", "../../b", "--count=1").expect(0).summary["files"] == 5
    assert api.mint("../../b").tokens_left == 7
    os.remove("note.txt")
    habeas("mint", "../../b").expect(1, "--prune")


def test_what_has_no_short_form():
    habeas("mint", "data", "--count=1").expect(2, "SOURCE and a BOOK")
    habeas("mint", "data", "b").expect(2, "--count")
    api.mint("data", "b", 3)
    api.delegate("b", "other", 1)
    for command in ("mint", "diff"):
        habeas(command, "other").expect(2, "delegate")


def test_the_advice_for_a_deleted_file(copied):
    os.remove("data/a.bin")
    os.remove("copy/a.bin")
    failed = audit().expect(3, "gone from the source")
    assert "--prune" not in failed.out
    paste(paste(failed).expect(0)).expect(0)
    audit().expect(0)


def test_the_advice_for_an_edit(copied):
    edit("data/a.bin")
    shutil.copy2("data/a.bin", "copy")
    paste(audit().expect(3, "source has changed")).expect(0)
    audit().expect(0)


def test_the_advice_for_rot(copied):
    flip("copy/a.bin", 5)
    paste(audit().expect(3, "rsync -a --checksum")).expect(0)
    subprocess.run(["rsync", "-a", "--checksum", "data/", "copy/"], check=True)
    audit().expect(0)
    flip("copy/a.bin", 5)
    flip("data/b.bin", 5)
    paste(audit()).expect(3, "do not copy")


def test_the_advice_for_a_bare_mount_point(copied):
    shutil.rmtree("copy")
    assert "  habeas" not in audit().expect(3, "mounted").out


@pytest.mark.slow
@pytest.mark.parametrize("forced", ["internal-sftp", "/usr/lib/openssh/sftp-server"])
def test_a_key_that_allows_only_sftp(copied, sshd, forced):
    began = time.monotonic()
    key = sshd.client(f'command="{forced}"')
    habeas("audit", "my book", "nas:copy", "--ssh", key, "--timeout=30").expect(
        4, "allow only SFTP"
    )
    assert time.monotonic() - began < 15 and api.status("my book").tokens_left == 20


@pytest.mark.slow
@pytest.mark.parametrize("forced", ["internal-sftp", "/usr/lib/openssh/sftp-server"])
@pytest.mark.parametrize("kind", [{}, {"openssl": True}], ids=str)
def test_other_books_do_not_wait_for_such_a_key(sshd, forced, kind):
    api.mint("data", "b", 9, at="nas:copy", **kind)
    key = sshd.client(f'command="{forced}"')
    habeas("audit", "b", "--ssh", key, "--timeout=10").expect(4, "sftp://")
