"""A change must look like an edit, and a drastic one must be meant."""

import mmap
import os
import shutil
from pathlib import Path

import pytest
from support.files import TREE, edit, flip, make_tree, noise, snapshot
from support.run import habeas, on_a_terminal

import habeas as library

MANY = {f"d{i % 2}/{i}": 100 for i in range(20)}


@pytest.fixture(params=[["copy"], ["h0", "host:h1", "h2", "--parity", "1"]], ids=["copy", "spread"])
def stored(request):
    make_tree("s", TREE)
    habeas("put", "s", "r", *request.param, "--block-size", "4K").expect(0)


def sealed_bytes(name):
    shutil.rmtree("back", ignore_errors=True)
    assert library.get("r", "back")
    return Path("back", name).read_bytes()


def shorten(path):
    before = os.stat(path)
    os.truncate(path, 10)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("rot", [lambda path: flip(path, 39_000), shorten], ids=["bit", "size"])
def test_rot_at_the_source_is_suspect_until_it_is_accepted(stored, rot):
    rot("s/a.bin")
    rot("s/b.bin")
    edit("s/z.bin")
    os.chmod("s/a.bin", 0o600)
    run = habeas("put", "s", "r").expect(3, "--accept")
    assert run.changes == [("suspect", "a.bin"), ("suspect", "b.bin"), ("changed", "z.bin")]
    assert run.summary["verdict"] != "proven"
    assert sealed_bytes("a.bin") == noise(40_000, "a.bin")
    assert sealed_bytes("z.bin") == Path("s/z.bin").read_bytes()
    habeas("put", "s", "r", "--accept", "a.*", plain=True).expect(3, "accepted     a.bin")
    assert sealed_bytes("a.bin") == Path("s/a.bin").read_bytes()
    assert sealed_bytes("b.bin") == noise(40_000, "b.bin")
    (change,) = habeas("put", "s", "r", "--accept-changes").expect(0).lines("change")
    assert (change["path"], change["accepted"]) == ("b.bin", True)


@pytest.mark.parametrize("tick", [1, 100, 10**7, 10**9, 2 * 10**9])
def test_rot_on_the_way_to_a_new_disk_with_a_coarser_clock(sealed, tick):
    shutil.copytree("data", "new", symlinks=True)
    flip("new/a.bin", 0)
    for path in filter(Path.is_file, Path("new").rglob("*")):
        os.utime(path, ns=(0, path.stat().st_mtime_ns // tick * tick))
    assert habeas("seal", "new", "r").expect(3).changes == [("suspect", "a.bin")]
    assert library.audit("r")


def test_a_file_that_rots_as_it_is_renamed_is_not_pruned(sealed):
    os.rename("data/docs", "data/papers")
    flip("data/papers/old/deep.bin", 0)
    run = habeas("seal", "data", "r", "--prune").expect(3)
    assert ("suspect", "papers/old/deep.bin", "docs/old/deep.bin") in run.changes
    assert habeas("audit", "r", "--only", "deep.bin").expect(0).summary["files_proven"] == 1


def test_a_manifest_made_after_the_rot_does_not_vouch_for_it(sealed):
    flip("data/a.bin", 0)
    assert os.system("cd data; sha256sum a.bin > ../sums") == 0
    habeas("seal", "data", "r", "--check-against", "sums").expect(3, "suspect")
    assert library.audit("r")


def test_each_accepted_change_of_a_remote_source_is_named():
    make_tree("repo", {"data/1": 500, "index": 20})
    habeas("seal", "host:repo", "r").expect(0)
    edit("repo/data/1")
    edit("repo/index")
    run = habeas("seal", "host:repo", "r", "--accept", "/index").expect(3)
    assert [(c["path"], "accepted" in c) for c in run.lines("change")] == [
        ("data/1", False),
        ("index", True),
    ]
    assert habeas("status", "r").found == run.found == [("damaged", "data/1")]


@pytest.mark.parametrize("command", ["seal", "put"])
def test_a_dry_run_reports_what_the_real_one_does(sealed, command):
    os.rename("data/docs", "data/papers")
    os.remove("data/b.bin")
    edit("data/a.bin")
    flip("data/z.bin", 0)
    os.utime("data/papers/note.txt")
    make_tree("data", {"new": 40_000})
    before = snapshot(".", True)
    planned = habeas(command, "data", "r", "--prune", "--dry-run").expect(3)
    assert snapshot(".", True) == before
    assert planned.changes == [
        ("changed", "a.bin"),
        ("gone", "b.bin"),
        ("new", "new"),
        ("moved", "papers/empty", "docs/empty"),
        ("moved", "papers/note.txt", "docs/note.txt"),
        ("moved", "papers/old/deep.bin", "docs/old/deep.bin"),
        ("suspect", "z.bin"),
    ]
    assert habeas("diff", "r").expect(3).changes == planned.changes
    assert habeas(command, "data", "r", "--prune").expect(3).changes == planned.changes


@pytest.mark.parametrize("words", [["seal"], ["put", "host:copy"], ["put", "a", "b"]])
def test_a_dry_run_makes_no_receipt(words):
    make_tree("s", {"f": 5})
    assert habeas(words[0], "s", "r", *words[1:], "-n").expect(0).changes == [("new", "f")]
    assert os.listdir() == ["s"]


@pytest.fixture
def overwritten():
    make_tree("s", MANY)
    library.put("s", "r", "copy")
    for name in list(MANY)[:15]:
        edit(f"s/{name}")


def test_max_change_is_a_brake(overwritten):
    before = snapshot(".")
    for command in ("seal", "put"):
        assert (
            len(habeas(command, "s", "r", "--max-change", "70%").expect(1, "75.0%").changes) == 15
        )
    habeas("put", "s", "r", "--max-change", "lots").expect(2, "percentage")
    assert snapshot(".") == before
    habeas("put", "s", "r", "--max-change", "75", plain=True).expect(0, "15 changed")


def test_new_times_and_names_are_no_reason_to_brake():
    make_tree("s", MANY)
    library.put("s", "r", "copy")
    os.rename("s/d0", "s/moved")
    for path in Path("s").rglob("*"):
        os.utime(path)
    habeas("put", "s", "r", "--prune", "--max-change", "0").expect(0)


@pytest.mark.parametrize(("typed", "status"), [("\n", 1), ("\x04", 1), ("y\n", 0)])
def test_a_terminal_asks_first(overwritten, typed, status):
    on_a_terminal("put", "s", "r", typed=typed).expect(status, "75% of r")
    assert (snapshot("copy") == snapshot("s")) == (status == 0)


def test_a_mount_inside_the_source_is_not_pruned_when_it_is_away(disks):
    make_tree("s", {"top": 5})
    disks.tmpfs("s/disk")
    make_tree("s/disk", {"f": 5, "d/g": 5})
    library.put("s", "r", "copy")
    library.mint("s", "b", 3, per_file=True)
    disks.unmount("s/disk")
    make_tree("s/disk", {".DS_Store": 5})
    for _ in range(2):
        run = habeas("put", "s", "r", "--prune").expect(1, "mount its disk")
        assert (run.summary["files"], run.found) == (3, [("unreadable", "disk")])
        habeas("mint", "s", "b", "--prune", "--count", "0").expect(1, "mount its disk")
        shutil.rmtree("s/disk", ignore_errors=True)
    habeas("forget", "r", "disk/").expect(0)
    habeas("put", "s", "r", "--prune").expect(0)


def test_a_source_whose_disk_is_away_does_not_pass(disks):
    disks.tmpfs("s")
    make_tree("s", {"f": 5})
    library.put("s", "r", "copy")
    disks.unmount("s")
    make_tree("s", {".DS_Store": 5})
    habeas("put", "s", "r").expect(1, "mount it")


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_a_folder_that_is_empty_and_older_was_not_emptied_by_deleting(source):
    make_tree("data", TREE)
    library.seal(source, "r")
    shutil.rmtree("data/docs")
    os.mkdir("data/docs")
    os.utime("data/docs", (1, 1))
    assert habeas("seal", source, "r", "--prune").expect(1).summary["files_pruned"] == 0
    os.utime("data/docs")
    assert habeas("seal", source, "r", "--prune").expect(0).summary["files_pruned"] == 3


def test_a_link_in_a_files_place_does_not_unseal_it(sealed):
    os.remove("data/a.bin")
    os.symlink("elsewhere", "data/a.bin")
    habeas("seal", "data", "r").expect(1, "--prune")
    assert sealed_bytes("a.bin") == noise(40_000, "a.bin")


def test_diff_read_finds_a_write_that_left_the_times_alone():
    make_tree("s", {"db": 5000})
    with open("s/db", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[0] = 1  # only the first write to a page changes the times
        library.put("s", "r", "copy")
        habeas("diff", "r", "--read").expect(0)
        mapped[1] ^= 1
        assert [path for _, path in habeas("diff", "r", "--read").expect(3).changes] == ["db"]


@pytest.mark.parametrize("code", ["rs", "crt"])
@pytest.mark.parametrize("left", [0, 1])
def test_a_per_file_book_does_not_take_rot_either(sealed, code, left):
    library.mint("data", "b", 1 + left, per_file=True, code=code, at="copy")
    assert library.audit("b")
    flip("data/a.bin", 0)
    assert habeas("mint", "data", "b", "--count", "1").expect(3).found == [("damaged", "a.bin")]
    assert library.status("b").tokens_left == left
    os.utime("data/a.bin")
    habeas("mint", "data", "b", "--count", "1").expect(0)
