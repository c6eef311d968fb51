"""Kept versions: --keep, --kept, --as-of, and the undo of a put."""

import os
import shutil
import time
from pathlib import Path

import pytest
from support.files import edit, flip, make_tree, noise, snapshot
from support.kept import as_of, has, kept, now, sealed_part
from support.run import habeas, on_a_terminal

import habeas as api

TREE = {"a": 9000, "b": 9001, "d/c": 300, "d/e": 5, "z": 70}
DAY = 86400 * 10**9


def change():
    edit("data/a", 5000)
    os.remove("data/b")
    os.rename("data/d", "data/moved")
    make_tree("data", {"new": 40})


def put(*options, status=0):
    return habeas("put", "r", "--prune", "--delete", *options).expect(status)


def is_clean(*options):
    """Some stores cannot safely remove an empty folder."""
    findings = habeas("audit", "r", "--download", *options).expect(0).findings
    return all(
        one.get("detail") == "an empty folder" and "://" in one["location"] for one in findings
    )


@pytest.fixture
def kept_once():
    """Gives a moment before the change, and the tree as it was then."""
    make_tree("data", TREE)
    api.put("data", "r", "copy", keep="30d", block_size=4096)
    before = now(), snapshot("data")
    change()
    put()
    return before


@pytest.fixture
def later(monkeypatch):
    """Sets this process's clock so many days ahead."""
    real = time.time_ns
    return lambda days: monkeypatch.setattr(time, "time_ns", lambda: real() + days * DAY)


KINDS = ["disk", "sent", "spread"]
SLOW_KINDS = ["installed", "https", "s3", "sftp", "mirror", "other_fsspec", "ftp", "smb", "wsgidav"]


@pytest.fixture(params=[*KINDS, *(pytest.param(k, marks=pytest.mark.slow) for k in SLOW_KINDS)])
def hosts(request, monkeypatch):
    """The words that name them."""
    match request.param:
        case "disk":
            return ["copy"]
        case "installed":
            return ["host:copy"]
        case "sent":
            monkeypatch.setenv("STATIC_PROVER", request.getfixturevalue("static_prover"))
            return ["host:copy"]
        case "https":
            url = request.getfixturevalue("https")
            monkeypatch.setenv("HABEAS_TOKEN_HOST", url.split("/")[2])
            return [f"{url}/copy"]
        case "mirror":
            return ["--mirror", "one", "host:two"]
        case "spread":
            return ["h0", "host:h1", "h2", "--parity=1"]
    return [request.getfixturevalue(request.param).url]


def test_a_version_is_kept_proven_restored_and_dropped(hosts):
    make_tree("data", TREE)
    habeas("put", "data", "r", *hosts, "--keep=30d").expect(0)
    moment, first = now(), snapshot("data")
    change()
    put()
    assert kept() == {"a": "edited", "b": "deleted"}
    assert is_clean("--kept")
    assert as_of(moment) == first and as_of(now()) == snapshot("data")
    habeas("undo", "r").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == first
    habeas("forget", "r", "--kept").expect(0)
    assert kept() == {} and is_clean()


def test_without_keep_nothing_plain_stays(hosts):
    make_tree("data", TREE)
    habeas("put", "data", "r", *hosts).expect(0)
    change()
    put()
    assert kept() == {} and not list(Path().rglob(".habeas-kept*"))
    assert is_clean()


def test_a_single_file(location):
    Path("db").write_bytes(first := noise(9000))
    habeas("put", "db", "r", location, "--keep=forever").expect(0)
    moment = now()
    edit("db", 3)
    habeas("put", "r").expect(0)
    habeas("audit", "r", "--kept").expect(0)
    habeas("get", "r", "old", "--as-of", moment).expect(0)
    assert Path("old").read_bytes() == first
    habeas("forget", "r", "--kept").expect(0)
    assert not list(Path().glob(".habeas-*"))


def test_keeping_a_version_moves_no_data():
    make_tree("data", TREE)
    api.put("data", "r", "host:copy", keep="1d")
    inodes = {os.stat(f"copy/{name}").st_ino for name in "ab"}
    change()
    put()
    assert {path.stat().st_ino for path in Path("copy").glob(".habeas-kept/*/*")} == inodes


def test_a_patch_keeps_the_version_before_it(kept_once):
    moment, before = now(), snapshot("data")
    api.patch("r", "z", 3, b"patched")
    assert as_of(moment) == before


def test_damage_to_a_kept_version_is_found_and_never_restored(kept_once):
    moment, first = kept_once
    flip(next(Path("copy").glob(".habeas-kept/*/a")), 5000)
    habeas("audit", "r").expect(0)
    assert habeas("audit", "r", "--kept").expect(3).kinds == {"damaged"}
    assert as_of(moment, status=3) == {path: data for path, data in first.items() if path != "a"}


def test_what_is_no_longer_kept_is_named(kept_once):
    moment, _ = kept_once
    before = snapshot("copy")
    habeas("forget", "r", "--kept", "/b", "--dry-run").expect(0)
    assert snapshot("copy") == before
    habeas("forget", "r", "--kept", "/b").expect(0)
    assert kept() == {"a": "edited"}
    got = habeas("get", "r", "old", "--as-of", moment).expect(3, "no longer kept")
    assert got.found == [("missing", "b")]


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("put r --keep=30", "30d"),
        ("get r old --as-of=2001-01-01", "only from"),
        ("get r old --as-of=soon", "soon"),
        ("get r copy --as-of=0s", "one of the copies"),
    ],
)
def test_mistakes_change_nothing(kept_once, words, says):
    before = snapshot("copy")
    habeas(*words.split()).expect(2, says)
    assert snapshot("copy") == before and not os.path.exists("old")


def test_status_has_the_size_and_the_next_expiry(kept_once):
    known = api.status("r")
    (at,) = known.locations
    assert (known.keep, at.kept.files, at.kept.size) == (30 * 86400, 2, 18_001)
    assert 29 * DAY < at.kept.next_expiry - time.time_ns() <= 30 * DAY
    habeas("status", "r", plain=True).expect(0, "2 files, 17.6 KiB; the next may go from")


def test_only_a_put_that_passes_drops_what_has_expired(kept_once, later):
    later(29)
    assert api.put(None, "r") and len(kept()) == 2
    later(31)
    assert api.audit("r") and api.repair("r")
    flip("data/z", 0)
    assert not api.put(None, "r") and len(kept()) == 2
    flip("data/z", 0)
    assert api.put(None, "r")
    assert snapshot("copy") == snapshot("data")


def test_a_clock_that_jumps_drops_nothing(kept_once, later):
    for days in (3650, 3650, 0):
        later(days)
        assert api.put(None, "r") and len(kept()) == 2


def test_a_full_host_keeps_what_it_has_kept(disks):
    disks.tmpfs("disk", "1m")
    make_tree("data", {"a": 400_000, "z": 5})
    habeas("put", "data", "r", "disk/copy", "--keep=30d").expect(0)
    first = Path("data/a").read_bytes()
    edit("data/a")
    habeas("put", "r").expect(0)
    edit("data/a", 1)
    full = habeas("put", "r", plain=True)
    assert full.status and "habeas forget r --kept" in full.err and "keeps 39" in full.err
    assert has("disk/copy", first)
    habeas("forget", "r", "--kept").expect(0)
    habeas("put", "r").expect(0)


def test_the_kept_folder_is_not_sealed_or_published(kept_once):
    habeas("seal", "host:copy", "other").expect(0)
    habeas("publish", "r", "public").expect(0)
    for file in ("other", "public"):
        assert habeas("ls", file).summary["files"] == 5
        assert not habeas("audit", file, "copy").expect(0).findings


def test_a_repair_mends_from_what_is_kept(kept_once):
    edit("data/a", 5000)  # back to the version that is kept
    put()
    sound = snapshot("data")
    shutil.rmtree("data")
    flip("copy/a", 1)
    habeas("repair", "r").expect(0)
    assert sealed_part("copy") == sound


@pytest.mark.parametrize(
    ("options", "typed", "days"),
    [("", "\n", 30), ("", "n\n", 0), ("-q", "", 0), ("--json", "", 0), ("--keep=7d", "", 7)],
)
@pytest.mark.slow
def test_the_first_put_on_a_terminal_asks_once(options, typed, days):
    make_tree("data", TREE)
    shown = on_a_terminal("put", "data", "r", "copy", *options.split(), typed=typed).expect(0).out
    assert ("[Y/n]" in shown) == bool(typed) and api.status("r").keep == days * 86400
    assert "[Y/n]" not in on_a_terminal("put", "data", "r", "copy").expect(0).out
