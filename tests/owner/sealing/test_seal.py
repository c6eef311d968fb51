import os
import shutil
import sqlite3
import stat
from pathlib import Path

import pytest
from support.files import TREE, TREE_BYTES, edit, flip, make_tree
from support.run import habeas, obey_permissions

from habeas.receipts.receipt import Receipt


def sealed_paths():
    with Receipt("r") as receipt:
        return [entry.path.decode() for entry in receipt.pages.entries()]


def test_the_receipt_is_private_and_alone():
    make_tree("data", TREE)
    summary = habeas("seal", "data/", "r", umask=0).expect(0).summary
    assert (summary["files"], summary["bytes_read"]) == (6, TREE_BYTES)
    assert stat.S_IMODE(os.stat("r").st_mode) == 0o600
    assert sorted(os.listdir()) == ["data", "r"]


def test_only_new_and_changed_files_are_read_again(sealed):
    assert habeas("seal", "data", "r").expect(0).summary["bytes_read"] == 0
    edit("data/a.bin", 7)
    make_tree("data", {"docs/new": 5})
    assert habeas("seal", "data", "r").expect(0).summary["bytes_read"] == 40_005
    assert habeas("audit", "r").expect(3).found == [("damaged", "a.bin"), ("missing", "docs/new")]
    habeas("audit", "r", "data").expect(0)


def test_files_gone_from_the_source_stay_sealed_until_pruned(sealed):
    shutil.rmtree("data/docs")
    assert habeas("seal", "data", "r").expect(0).summary["files_gone"] == 3
    assert habeas("audit", "r").expect(0).summary["bytes_proven"] == TREE_BYTES
    assert habeas("seal", "data", "r", "--prune").expect(0).summary["files_pruned"] == 3
    assert sealed_paths() == ["a.bin", "b.bin", "hollow/", "link", "z.bin"]


def test_what_cannot_be_read_is_not_pruned(sealed):
    before = sealed_paths()
    os.chmod("data/docs", 0)
    os.chmod("data/b.bin", 0)
    run = habeas("seal", "data", "r", "--prune", preexec_fn=obey_permissions).expect(1)
    assert run.found == [("unreadable", "b.bin"), ("unreadable", "docs")]
    assert sealed_paths() == before


@pytest.mark.parametrize("tree", [{"void": None}, {"link": "x"}])
def test_a_source_without_files_changes_nothing(sealed, tree):
    make_tree("unmounted", tree)
    habeas("seal", "unmounted", "r", "--prune").expect(1, "no files")
    habeas("seal", "unmounted", "new").expect(1, "no files")
    habeas("seal", "data", "new", "--exclude", "*").expect(1, "no files")
    assert not os.path.exists("new")
    assert habeas("audit", "r").expect(0).summary["bytes_proven"] == TREE_BYTES


def test_a_name_may_change_its_kind(sealed):
    os.remove("data/a.bin")
    os.remove("data/link")
    os.rmdir("data/hollow")
    make_tree("data", {"a.bin/inside": 3, "link": 4, "hollow": 5})
    assert habeas("seal", "data", "r").expect(1, "--prune").found == [("unproven", "a.bin")]
    assert {"a.bin", "link", "hollow"} <= set(sealed_paths()) and "a.bin/" not in sealed_paths()
    habeas("seal", "data", "r", "--prune").expect(0)
    assert habeas("audit", "r", "data").expect(0).found == []


def test_a_link_in_a_folders_place_does_not_unseal_its_files(sealed):
    shutil.rmtree("data/docs")
    os.symlink("/mnt/nas/docs", "data/docs")
    assert habeas("seal", "data", "r").expect(1, "--prune").found == [("unproven", "docs")]
    assert "docs/note.txt" in sealed_paths()
    habeas("seal", "data", "r", "--prune").expect(0)
    assert habeas("audit", "r", "data").expect(0).found == []


def test_exclude():
    make_tree("data", TREE)
    habeas("seal", "data", "r", "--exclude", "old/", "--exclude=*.bin", "--exclude=!z*").expect(0)
    assert sealed_paths() == ["docs/", "docs/empty", "docs/note.txt", "hollow/", "link", "z.bin"]


def test_a_fifo_is_reported_and_does_not_hang():
    make_tree("data", {"f": 1})
    os.mkfifo("data/pipe")
    assert habeas("seal", "data", "r").expect(0).found == [("extra", "pipe")]
    habeas("seal", "data/pipe", "other").expect(1, "neither a file nor a folder")


def test_a_read_error_is_named_and_the_audit_warns(bad_disk):
    make_tree("data", {"1": 10, "2": 10, "3": 10})
    run = habeas("seal", "data", "r", env=bad_disk("eio", "data/2")).expect(1)
    assert (run.found, sealed_paths()) == ([("unreadable", "2")], ["1", "3"])
    assert not habeas("audit", "r", "host:data").expect(0, "only part").summary["seal_complete"]
    habeas("seal", "data", "r").expect(0)
    assert habeas("audit", "r", "host:data").expect(0).summary["seal_complete"]


def test_a_file_that_changes_once_is_read_again(bad_disk):
    make_tree("data", {"f": 5000})
    habeas("seal", "data", "r", env=bad_disk("change-once", "data/f")).expect(0)
    habeas("audit", "r", "data").expect(0)


def test_a_file_that_keeps_changing_is_left_out(bad_disk):
    make_tree("data", {"busy": 5000, "calm": 1})
    habeas("seal", "data", "r", env=bad_disk("change", "data/busy")).expect(1, "changed")
    assert sealed_paths() == ["calm"]


def test_holes_are_not_read(bad_disk):
    with open("sparse", "wb") as file:
        os.pwrite(file.fileno(), b"x", 2**36)
    habeas("seal", "sparse", "r", env=bad_disk("trace", "sparse")).expect(0)
    habeas("audit", "r", "sparse", env=bad_disk("trace", "sparse")).expect(0)
    reads = [line.split()[1:3] for line in Path("trace").read_text().splitlines()]
    # The first page is read to see whether the file is a receipt, given in the wrong place.
    assert [read for read in reads if read[0] != "0"] == [[str(2**36), "1"]] * 2


@pytest.mark.parametrize("tree", [{"big": 70 * 2**20}, {f"d{i % 9}/{i}": 9 for i in range(3000)}])
@pytest.mark.parametrize("jobs", [1, 2])
def test_one_job_reads_in_order_and_two_share_the_work(bad_disk, tree, jobs):
    make_tree("data", tree)
    for command in (["seal", "data", "r"], ["audit", "r", "data"]):
        habeas(*command, "--jobs", str(jobs), env=bad_disk("trace", "/data/")).expect(0)
        reads = [line.split() for line in Path("trace").read_text().splitlines()]
        os.remove("trace")
        assert sum(int(length) for _, _, length, _ in reads) == sum(tree.values())
        assert len({thread for *_, thread in reads}) == min(jobs, 2)
        places = [(path, int(offset)) for path, offset, _, _ in reads]
        assert jobs > 1 or places == sorted(places)


def test_a_killed_seal_keeps_its_work_even_inside_a_file(bad_disk):
    make_tree("data", {"a": 1000, "big": 2**22})
    options = ["--block-size", "64", "--jobs", "1"]
    habeas("seal", "data", "r", *options, env=bad_disk("pause-then-kill", "big", 2**21)).expect(-9)
    run = habeas("audit", "r", "host:data").expect(0, "cut short")
    assert (run.found, run.summary["bytes_proven"]) == ([("extra", "big")], 1000)
    assert 0 < habeas("seal", "data", "r").expect(0).summary["bytes_read"] <= 2**21 + 2**18
    assert habeas("audit", "r", "data").expect(0).summary["bytes_proven"] == 2**22 + 1000


def test_work_on_a_file_that_changed_since_the_kill_is_dropped(bad_disk):
    make_tree("data", {"big": 2**22})
    options = ["--block-size", "64", "--jobs", "1"]
    habeas("seal", "data", "r", *options, env=bad_disk("pause-then-kill", "big", 2**21)).expect(-9)
    flip("data/big", 0)
    assert habeas("seal", "data", "r").expect(0).summary["bytes_read"] == 2**22
    habeas("audit", "r", "data").expect(0)
    assert os.path.getsize("r") < 1.2 * 2**20


@pytest.mark.parametrize("receipt", ["data/r", "data/docs/r", "alias/r", "x/../data/r", "copy/r"])
def test_a_receipt_among_the_data_is_refused(receipt):
    make_tree(".", {"data/docs/f": 1, "alias": "data/docs", "x": None, "copy": None})
    habeas("seal", "data", receipt, "--at", "copy").expect(2, "secret")
    assert not os.path.exists(receipt)


def test_a_hard_link_to_the_receipt_is_refused(sealed):
    os.link("r", "data/docs/backup")
    habeas("seal", "data", "r").expect(2, "secret")


@pytest.mark.parametrize("kind", ["text", "empty", "database"])
def test_another_file_is_never_overwritten(kind):
    make_tree(".", {"data/f": 1, "other": b"my thesis" * 100 if kind == "text" else b""})
    if kind == "database":
        sqlite3.connect("other").executescript("CREATE TABLE mine (x); INSERT INTO mine VALUES (1)")
    before = Path("other").read_bytes()
    habeas("seal", "data", "other").expect(1, "not a Habeas receipt")
    assert Path("other").read_bytes() == before
    assert sorted(os.listdir()) == ["data", "other"]


def test_a_receipt_keeps_its_block_size_and_its_kind(sealed):
    habeas("seal", "data", "r", "--block-size", "64K").expect(2, "new receipt")
    habeas("seal", "data/a.bin", "r").expect(2, "new receipt")


def test_a_single_file_may_have_any_name_on_the_host():
    make_tree(".", {"disk.img": 9000})
    habeas("seal", "disk.img", "r").expect(0)
    os.rename("disk.img", "renamed")
    assert habeas("audit", "r", "host:renamed").expect(0).found == []
    assert habeas("seal", "renamed", "r").expect(0).summary["files"] == 1
    habeas("audit", "r", ".").expect(3, "is a folder, but a file was sealed")


def test_forget(sealed):
    before = sealed_paths()
    assert habeas("forget", "r", "*.bin", "--dry-run").expect(0).summary["files_forgotten"] == 4
    habeas("forget", "r", "*.bin", "typo").expect(2, "typo")
    assert sealed_paths() == before
    habeas("forget", "r", "*.bin").expect(0)
    assert sealed_paths() == ["docs/", "docs/empty", "docs/note.txt", "hollow/", "link"]
    habeas("forget", "r", "*").expect(0)
    habeas("audit", "r").expect(1, "holds no files")


def test_forgetting_a_name_with_wildcards_forgets_only_that_name():
    make_tree("data", {"a[1].jpg": 1, "a1.jpg": 1})
    habeas("seal", "data", "r").expect(0)
    habeas("forget", "r", "a[1].jpg").expect(0)
    assert sealed_paths() == ["a1.jpg"]
