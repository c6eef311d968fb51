"""Hosts that run only a stock rsync."""

import hashlib
import os
import random
import shutil
import signal
import sqlite3
import time
import unicodedata
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from support import need
from support.files import ODD_NAMES, TREE, TREE_BYTES, edit, flip, make_tree, snapshot
from support.rsync_hosts import rsync_host, running_daemon
from support.run import habeas, obey_permissions, start

import habeas as api

# rsync sorts the files of a folder before its folders, and a folder as if a slash ended it.
SORTING = {
    "a-b/x": 5,
    "a/b/c": 6,
    "a/b-c": 7,
    "a/z": 8,
    "a.": 9,
    "n" * 200 + "/" + "m" * 200: 300_000,
}


@pytest.fixture(autouse=True)
def _rsync():
    need("rsync")


@pytest.fixture
def minted():
    make_tree("data", TREE)
    assert api.mint("data", "b", 9, rsync=True, at="host:copy")
    shutil.copytree("data", "copy", symlinks=True)


def tokens_left():
    return api.status("b").tokens_left


def test_names_of_any_kind_and_order(location):
    make_tree("data", TREE | SORTING | dict.fromkeys(ODD_NAMES, 33))
    place = "it's $(touch pwned) [x]"
    api.mint("data", "b", 9, rsync=True, at=location.replace("copy", place))
    shutil.copytree("data", place, symlinks=True)
    files = [*ODD_NAMES, *map(os.fsencode, SORTING)]
    assert habeas("audit", "b").expect(0).summary["files_proven"] == 6 + len(files)
    for name in files:
        flip(os.fsencode(place) + b"/" + name, 4)
    found = api.audit("b").findings
    assert sorted((f.kind, f.path) for f in found) == [("damaged", name) for name in sorted(files)]
    assert not os.path.exists("pwned")


def test_every_kind_of_harm_is_named_and_nothing_is_written(minted):
    flip("copy/z.bin", 100_000)
    os.truncate("copy/a.bin", 0)
    os.remove("copy/b.bin")
    make_tree("copy", {"b.bin/in": 1, "docs/empty": 1})
    shutil.rmtree("copy/docs/old")
    os.symlink("../../data/docs/old", "copy/docs/old")
    os.rmdir("copy/hollow")
    os.remove("copy/link")
    os.symlink("elsewhere", "copy/link")
    before = snapshot("copy", attributes=True)
    run = habeas("audit", "b").expect(3)
    assert run.found == [
        ("damaged", "link"),
        ("damaged", "z.bin"),
        ("missing", "b.bin"),
        ("missing", "docs/old/deep.bin"),
        ("missing", "hollow"),
        ("resized", "a.bin"),
        ("resized", "docs/empty"),
    ]
    assert run.summary["files_proven"] == 1
    assert snapshot("copy", attributes=True) == before
    assert habeas("audit", "b", "host:no/such").expect(3).kinds == {"missing"}
    assert not os.path.exists("no")


def test_trouble_with_the_file_of_the_trial_does_not_end_the_audit(minted):
    shutil.move("copy/docs", "docs")
    os.symlink("../docs", "copy/docs")
    run = habeas("audit", "b").expect(3)
    assert (len(run.findings), run.summary["files_proven"]) == (3, 3)


def test_what_cannot_be_read(minted):
    os.chmod("copy/a.bin", 0)
    os.chmod("copy/docs/old", 0)
    found = habeas("audit", "b", preexec_fn=obey_permissions).expect(3).found
    assert found == [("unreadable", "a.bin"), ("unreadable", "docs/old/deep.bin")]


@pytest.mark.slow
def test_a_single_large_file_whose_sums_are_longer():
    make_tree(".", {"image": 300_000})
    os.truncate("image", 2**28 + 5)
    api.mint("image", "b", 3, rsync=True)
    os.rename("image", "renamed")
    result = api.audit("b", "host:renamed")
    assert result and result.bytes_sent + result.bytes_received < 2**28 / 10_000
    flip("renamed", 2**28)
    assert [(f.kind, f.path) for f in api.audit("b", "host:renamed").findings] == [
        ("damaged", b"image")
    ]
    assert [f.kind for f in api.audit("b", "host:image").findings] == ["missing"]


def test_the_other_unicode_form():
    make_tree("data", {"é/é": 50, "ü": 50})
    make_tree("copy", {unicodedata.normalize("NFD", "é/é"): Path("data/é/é").read_bytes()})
    api.mint("data", "b", 9, rsync=True)
    run = habeas("audit", "b", "host:copy").expect(3)
    assert (run.found, run.summary["files_proven"]) == ([("missing", "ü")], 1)


def test_only_forget_new_files_and_delegation(minted):
    flip("copy/a.bin", 0)
    assert habeas("audit", "b", "--only", "docs/").expect(0).summary["files_proven"] == 3
    habeas("forget", "b", "a.bin").expect(0)
    os.remove("data/a.bin")
    for root in ("data", "copy"):
        make_tree(root, {"new": 200_000})
    assert habeas("mint", "data", "b", "--count", "0").expect(0).summary["bytes_read"] == 200_000
    habeas("delegate", "b", "theirs", "--count", "2").expect(0)
    for book in ("b", "theirs"):
        assert habeas("audit", book).expect(0).summary["bytes_proven"] == TREE_BYTES + 160_000
    flip("copy/new", 199_999)
    assert habeas("audit", "theirs").expect(3).found == [("damaged", "new")]


def test_rot_at_the_source_mints_nothing(minted):
    flip("data/z.bin", 7)
    habeas("mint", "data", "b", "--count", "1").expect(3, "its bytes changed but not its time")
    edit("data/z.bin")
    assert habeas("mint", "data", "b", "--count", "1").expect(0).summary["tokens_left"] == 10


@pytest.mark.parametrize("block_size", [4096, 2**18])
def test_minting_from_a_copy_through_rsync_alone(block_size):
    make_tree("data", TREE | SORTING | {"large": 9 * 2**20 + 1})
    api.seal("data", "r", block_size=block_size)
    shutil.move("data", "copy")
    mint = ("mint", "host:copy", "b", "--count", "3", "--rsync", "--receipt", "r")
    habeas(*mint, "--prover", "installed", env={"PATH": "/usr/bin:/bin"}).expect(0)
    habeas("audit", "b").expect(0)
    flip("copy/large", 5 * 2**20)
    os.remove("copy/a/z")
    os.chmod("copy/b.bin", 0)
    found = habeas(*mint, preexec_fn=obey_permissions).expect(3).found
    assert found == [("damaged", "a/z"), ("damaged", "b.bin"), ("damaged", "large")]
    assert tokens_left() == 2
    habeas("mint", "host:none", *mint[2:]).expect(4, "lists nothing")


def test_the_pieces_of_a_spread():
    make_tree("data", TREE | {"large": 2**20})
    api.put("data", "r", ["host:h0", "host:h1", "host:h2"], parity=1)
    assert api.mint("host:h0", "b", 9, rsync=True, receipt="r")
    flip("h2/large", 0)
    assert [(f.location, f.path) for f in api.audit("b").findings] == [("host:h2", b"large")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("seed-last", "older than 3.1.2"),
        ("protocol-29", "older than 3.1.2"),
        ("own-seed", "options"),
        ("really-writes", "options"),
        ("fixed-command", "options"),
        ("whole-files", "sent no sums"),
        ("other-blocks", "another form"),
    ],
)
def test_an_rsync_that_cannot_prove_costs_no_token_and_writes_nothing(minted, fault, says):
    make_tree("copy", {"not ours": 5})
    if fault in ("really-writes", "fixed-command"):  # which would put a folder in its place
        shutil.move("copy/docs", "docs")
        os.symlink("../docs", "copy/docs")
    before = snapshot("copy", attributes=True)
    habeas("audit", "b", *rsync_host(fault)).expect(4, says)
    assert tokens_left() == 9
    assert snapshot("copy", attributes=True) == before


@pytest.mark.slow
@pytest.mark.parametrize("instead", ["big", None])
def test_the_trial_harms_nothing_where_rsync_really_writes(instead):
    make_tree("s", {"big": 5000, "small": 3})
    make_tree("copy", {"big": 5000, "small": instead})
    assert api.mint("s", "b", 9, rsync=True)
    before = snapshot("copy", attributes=True)
    for location in ("host:copy", "host:absent"):
        habeas("audit", "b", location, *rsync_host("really-writes")).expect(4)
    assert snapshot("copy", attributes=True) == before and not os.path.exists("absent")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["replays", "swaps-the-seed", "keeps-hashes"])
def test_a_cheat_is_caught_on_every_file(minted, fault):
    if fault == "replays":
        habeas("audit", "b", *rsync_host(fault)).expect(0)
    run = habeas("audit", "b", *rsync_host(fault)).expect(3)
    assert (run.kinds, run.summary["bytes_proven"]) == ({"damaged"}, 0)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["falls-silent", "chatters"])
def test_a_host_that_never_answers_clears_no_finding(minted, fault):
    flip("copy/a.bin", 0)
    habeas("audit", "b").expect(3)
    habeas("audit", "b", *rsync_host(fault), "--timeout", "1s").expect(4, "took too long")
    assert habeas("status", "b").found == [("damaged", "a.bin")]


@pytest.mark.slow
def test_under_rrsync(minted, sshd, tmp_path):
    def key(options):
        command = f"{need('rrsync')} {options} {tmp_path}"
        return "--ssh", sshd.client(f'restrict,command="{command}"')

    os.rename("copy", "the copy")
    allowed = key("-no-del")
    for place in ("nas:the copy", "nas:/the copy", "sftp://nas/the%20copy"):
        habeas("audit", "b", place, *allowed).expect(0)
    habeas("audit", "b", "nas:the copy", *key("-ro")).expect(4, "read-only")
    habeas("audit", "b", "nas:the copy", *key("-no-overwrite")).expect(4, "-no-overwrite")
    assert tokens_left() == 6
    api.seal("data", "r")
    habeas("mint", "nas:the copy", "b", "--count", "1", "--receipt", "r", *allowed).expect(0)
    habeas("audit", "r", "nas:the copy", *allowed).expect(4, "mint --rsync")


def test_a_daemon(minted, tmp_path, monkeypatch):
    Path("secrets").write_text("ann:sesame\n")
    os.chmod("secrets", 0o600)
    modules = (
        f"[open]\npath = {tmp_path}/copy\nread only = no\n"
        f"[mirror]\npath = {tmp_path}/copy\n"
        f"[picky]\npath = {tmp_path}/copy\nread only = no\nexclude = z.bin\n"
        f"[locked]\npath = {tmp_path}\nread only = no\n"
        f"auth users = ann\nsecrets file = {tmp_path}/secrets\n"
    )
    with running_daemon(tmp_path, modules) as port:
        url, locked = f"rsync://127.0.0.1:{port}", f"rsync://ann@127.0.0.1:{port}/locked/copy"
        habeas("audit", "b", f"{url}/open").expect(0)
        assert "error" not in Path("rsyncd.log").read_text().partition("rsync to open/")[2]
        habeas("audit", "b", f"{url}/mirror").expect(4, "read only")
        habeas("audit", "b", f"{url}/none").expect(4, "Unknown module")
        habeas("audit", "b", locked).expect(4, "RSYNC_PASSWORD")
        monkeypatch.setenv("RSYNC_PASSWORD", "guess")
        assert "guess" not in habeas("audit", "b", locked).expect(4, "auth failed").out
        assert tokens_left() == 8
        assert habeas("audit", "b", f"{url}/picky").expect(4).found == [("unproven", "z.bin")]
        monkeypatch.setenv("RSYNC_PASSWORD", "sesame")
        api.seal("data", "r")
        habeas("mint", locked, "b", "--count", "1", "--receipt", "r").expect(0)
        flip("copy/a.bin", 0)
        assert habeas("audit", "b", locked).expect(3).found == [("damaged", "a.bin")]
    habeas("audit", "b", f"{url}/open").expect(4, "cannot connect")


def test_mistakes_name_what_works(minted):
    api.seal("data", "r")
    api.mint("data", "plain", 1)
    daemon = "rsync://127.0.0.1:1/module"
    for words in (
        ("audit", "r", daemon),
        ("audit", "plain", daemon),
        ("put", "data", "r2", daemon),
        ("get", "r", "back", "--from", daemon),
    ):
        habeas(*words).expect(2, "mint --rsync")
    habeas("audit", "b", "s3://bucket/x").expect(2, "no rsync runs")
    habeas("mint", "data", "plain", "--count", "1", "--rsync").expect(2, "another --rsync")
    habeas("mint", "data", "new", "--count", "1", "--rsync", "--openssl").expect(2, "of its own")
    habeas("extract", "b", "back").expect(2, "use the receipt")
    assert "pass" not in habeas("audit", "b", "rsync://u:pass@h/m").expect(2).err.split("form")[0]
    api.seal("data", "odd", block_size=4112)
    habeas("mint", "data", "new", "--count", "1", "--rsync", "--receipt", "odd").expect(2, "of two")
    assert tokens_left() == 9


def test_only_such_a_book_has_the_newer_format(minted):
    api.mint("data", "plain", 1, per_file=True)
    api.delegate("b", "theirs", 1)
    for name, version in (("plain", 1), ("b", 2), ("theirs", 2)):
        with closing(sqlite3.connect(name)) as db:
            assert db.execute("PRAGMA user_version").fetchone() == (version,)


def test_explain_gives_the_weaker_bound(minted):
    # With 2 bytes for each 2^16 seeds, the block's room holds every group's most common answer.
    answers = Counter(hashlib.md5(n.to_bytes(4) + b"block").digest()[:2] for n in range(2**16))
    assert 2**-15 < max(answers.values()) / 2**16 <= api.explain("b").false_pass < 1 / 7500
    text = " ".join(habeas("explain", "b", plain=True).expect(0).out.split())
    assert "1 in 7,5" in text and "unless it spends more room" in text


@pytest.mark.slow
def test_a_hundred_audits_leave_the_host_as_it_was():
    make_tree("data", TREE | {"large": 2**24} | {f"many/{n}": 10 for n in range(300)})
    api.mint("data", "b", 101, rsync=True)
    shutil.copytree("data", "top/copy", symlinks=True)
    flip("top/copy/a.bin", 0)
    os.remove("top/copy/b.bin")
    os.rmdir("top/copy/hollow")
    os.chmod("top/copy/docs", 0o500)
    before, rng, lasts = snapshot("top", attributes=True), random.Random(0), 0.0
    for number in range(100):
        if number % 4 != 3:
            began = time.monotonic()
            assert len(api.audit("b", "host:top/copy").findings) == 3
            lasts = time.monotonic() - began
            continue
        left, audit = tokens_left(), start("audit", "b", "host:top/copy")
        while tokens_left() == left and audit.poll() is None:
            time.sleep(0.002)
        time.sleep(rng.random() * lasts / 2)
        if audit.poll() is None:  # the owner alone, or its rsync with it
            (os.kill if number % 8 == 3 else os.killpg)(audit.pid, signal.SIGKILL)
        audit.communicate()
    assert tokens_left() == 1
    assert snapshot("top", attributes=True) == before
