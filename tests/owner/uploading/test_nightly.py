"""A night costs what changed: --max-age, --protect, --wait, and disks that are away."""

import os
import re
import shutil
import threading
import time
import warnings
from pathlib import Path

import pytest
from support.files import TREE, edit, flip, make_tree, snapshot
from support.hosts import host
from support.run import habeas

import habeas as library
from habeas.owner.auditing import roll_call
from habeas.receipts import pages
from habeas.receipts.receipt import Receipt


@pytest.fixture
def night(location):
    make_tree("data", TREE)
    assert not library.put("data", "r", location, max_age="30d").audit.partial


def put(**options):
    return library.put(receipt="r", **options)


def test_the_host_reads_only_what_was_written():
    make_tree("data", TREE)
    habeas("put", "data", "r", "host:copy", "--max-age", "30d", plain=True).expect(0, "Proven")
    make_tree("data", {"new": 7})
    done = habeas("put", "r", *host("counting"), plain=True).expect(0, "compared only by name")
    assert "Proven" not in done.out
    assert sum(int(line.split()[0]) for line in Path("asked").read_text().splitlines()) == 7
    habeas("put", "r", plain=True).expect(0, "Nothing is due")
    habeas("put", "r", "--max-age", "0", plain=True).expect(0, "Proven")


@pytest.mark.parametrize("harm", [os.remove, lambda path: os.truncate(path, 5)])
def test_the_rest_is_compared_and_mended(night, harm, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_ENTRIES", 2)
    monkeypatch.setattr(roll_call, "_PAGES", 1)
    make_tree("data", {"docs/new": 7})
    make_tree("copy", {"stray": 1})
    harm("copy/z.bin")
    result = put()
    assert result and result.files_repaired == 1 and result.audit.bytes_proven == 100_008
    assert [(found.kind, found.path) for found in result.findings] == [("extra", b"stray")]
    assert library.audit("r")


def test_known_damage_is_due_and_unknown_damage_is_not(night):
    flip("copy/z.bin", 5)
    assert put().audit.bytes_proven == 0
    assert not library.audit("r")
    assert put().files_repaired == 1 and snapshot("copy") == snapshot("data")


def test_a_time_limit_never_leaves_out_what_was_written():
    make_tree("data", {f"old/{number}": 2**20 for number in range(4)})
    assert library.put("data", "r", "copy")
    make_tree("data", {f"new/{number}": 2**20 for number in range(4)})
    result = put(max_duration=0)
    assert result and result.audit.bytes_left and result.audit.locations[0].rest_compared
    assert library.status("r").locations[0].bytes_in("never") == 0


def test_a_twin_of_what_goes_is_proven_first(night):
    """As if both names were one file there: the kept version is then the only sound one."""
    shutil.copy2("data/a.bin", "data/twin")
    assert put()
    assert library.archive("r", "twin", remove=True)
    flip("copy/twin", 9)
    sound = Path("data/a.bin").read_bytes()
    edit("data/a.bin")
    assert put().files_repaired == 1
    assert Path("copy/twin").read_bytes() == sound


def test_a_spread():
    make_tree("data", TREE)
    assert library.put("data", "r", ["a", "b", "c"], parity=1, max_age="30d")
    edit("data/a.bin")
    os.remove("b/z.bin")
    assert put().audit.partial and library.audit("r").hosts_to_spare == 1


@pytest.mark.slow
def test_a_store_gives_only_what_is_due_or_says_what_it_costs(store):
    make_tree("data", {"large": 3 * 2**20, "small": 5})
    assert library.put("data", "r", store.url)
    make_tree("data", {"new": 7})
    with warnings.catch_warnings(action="error", category=library.Notice):
        assert put(max_age="30d").audit.bytes_received < 1000
    with pytest.warns(library.Notice, match="downloads all 3.0 MiB.*--max-age"):
        assert put()


@pytest.mark.parametrize("verb", ["put", "seal"])
def test_protect_is_remembered_and_its_failure_is_told(verb):
    make_tree("data", TREE)
    words = [verb, "data", "r", *(["copy"] if verb == "put" else [])]
    habeas(*words, "--protect").expect(2, "habeas protect r")
    assert not os.path.exists("r")
    habeas(*words).expect(0)
    library.protect("r", "rec", size="10%")
    habeas(*words, "--protect").expect(0)
    make_tree("data", {"new": 50_000})
    assert habeas(verb, "r").expect(0).summary["protected"]
    assert library.status("r").protection.bytes_unprotected == 0
    os.remove("rec")
    make_tree("data", {"newer": 5})
    assert habeas(verb, "r").expect(1, "not brought up to date").summary["files_read"] == 1


def test_waiting_for_the_receipt(sealed, monkeypatch):
    monkeypatch.setattr("habeas.receipts.lock.WAIT_SECONDS", 0)
    with Receipt("r", write=True):
        habeas("audit", "r", "--wait", "0").expect(1, "--wait")
        waiter = threading.Thread(target=lambda: results.append(library.ls("r", wait="1m")))
        results = []
        waiter.start()
        time.sleep(0.2)
    waiter.join()
    assert results[0].files


def test_what_is_excluded_is_not_extra(location):
    make_tree("data", TREE)
    assert library.put("data", "r", location, exclude="@eaDir")
    make_tree("copy", {"docs/@eaDir/thumb": 5, "stray": 5})
    assert habeas("audit", "r").expect(0).found == [("extra", "stray")]


@pytest.fixture(params=["usb/copy", "host:usb/copy"])
def usb(request, disks):
    """A mirror on a disk of its own, which `disks.bind` plugs in."""
    disks.tmpfs("drawer")
    disks.bind("drawer", "usb")
    make_tree("data", TREE)
    assert library.put("data", "r", ["copy", request.param], mirror=True)
    return request.param


def test_a_removable_disk_catches_up(usb, disks):
    habeas("audit", "r", "--removable", usb).expect(0)
    disks.unmount("usb")
    for name in ("a.bin", "b.bin", "z.bin"):
        edit(f"data/{name}")
        habeas("put", "r", "--max-change", "60", plain=True).expect(0, f"Away: {usb}")
    habeas("repair", "r").expect(0)
    habeas("audit", "r", "--prometheus", "metrics").expect(0, "away_since")
    assert re.search(rf'away_seconds.*"{usb}"}} [1-9]', Path("metrics").read_text())
    habeas("status", "r", plain=True).expect(0, f"{usb}: away for")
    habeas("audit", "r", usb).expect(4, "away")
    habeas("archive", "r", "a.bin", "--remove").expect(4)
    assert os.listdir("usb") == []

    disks.bind("drawer", "usb")
    habeas("put", "r", "--max-change", "60").expect(1, "yet to catch up")
    assert put(max_age="30d") and snapshot("usb/copy") == snapshot("data")
    assert library.status("r").locations[1].unreachable_since is None
    shutil.rmtree("usb/copy")
    habeas("audit", "r").expect(3)
    disks.unmount("usb")
    habeas("audit", "r", "--no-removable", usb).expect(3)


def test_a_bare_mount_point_is_named_alone_and_not_filled(usb, disks):
    disks.unmount("usb")
    done = habeas("audit", "r", plain=True).expect(3, "is not mounted")
    assert re.findall(r"habeas \w+ r.*", done.out) == ["habeas audit r"]
    assert "repair" not in habeas("put", "r", plain=True).expect(4, "mount its disk").out
    habeas("repair", "r").expect(3, f"--replace={usb}={usb}")
    assert os.listdir("usb") == []
    habeas("repair", "r", f"--replace={usb}={usb}").expect(0)
    assert snapshot("usb/copy") == snapshot("data")


def test_only_a_whole_copy_of_the_receipt_is_removable():
    make_tree("data", TREE)
    habeas("put", "data", "r", "a", "b", "--removable", "a").expect(2, "whole copies")
    habeas("put", "data", "s", "copy", "--removable", "other").expect(2, "it has copy")


@pytest.fixture
def removable():
    make_tree("data", TREE)
    assert library.put("data", "r", ["spare", "copy"], mirror=True, removable="spare")


@pytest.mark.slow
@pytest.mark.parametrize("left", [{}, {".habeas-escrow-0-index": 5}])
def test_a_wiped_folder_is_not_away(removable, left):
    shutil.rmtree("spare")
    os.mkdir("spare")
    make_tree("spare", left)
    habeas("audit", "r").expect(3)
    habeas("repair", "r", "--at", "spare").expect(0)
    habeas("audit", "r", "spare").expect(0)


@pytest.mark.slow
def test_archive_and_get_do_not_accuse_what_is_away(removable):
    os.rename("spare", "drawer")
    assert not habeas("archive", "r", "/a.bin", "--remove").expect(4, "away_since").findings
    done = habeas("archive", "r", "/a.bin", "--copies=1", plain=True).expect(0, "Away: spare")
    assert "FAILED" not in done.out
    assert library.get("r", "back").warnings == ("spare is away, and was not used",)
    assert "missing" not in habeas("status", "r", plain=True).out
