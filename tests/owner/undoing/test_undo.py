"""What is destroyed can be had back."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from support.files import TREE, edit, flip, make_tree, noise, snapshot
from support.run import habeas, obey_permissions, on_a_terminal

import habeas as library

pytestmark = pytest.mark.slow


def append(path, data=b"a line that is nowhere else\n"):
    with open(path, "ab") as file:
        file.write(data)


def undo_files():
    return sorted(name for name in os.listdir() if "do-" in name)


def harm(folder):
    append(f"{folder}/docs/note.txt")
    append(f"{folder}/big", noise(9000))
    flip(f"{folder}/big", 5000)
    flip(f"{folder}/a.bin", 39_999)
    os.truncate(f"{folder}/z.bin", 5000)


@pytest.fixture
def harmed(location):
    make_tree("s", TREE | {"big": 5 * 2**20 + 7})
    library.put("s", "r", location, block_size="4K")
    harm("copy")
    os.remove("copy/link")
    os.symlink("theirs", "copy/link")
    return snapshot("copy")


@pytest.mark.main_path
def test_a_repair_is_taken_back_and_so_is_that(harmed):
    summary = habeas("repair", "r", "--from", "s", umask=0).expect(0).summary
    kept = os.stat(summary["undo_file"])
    assert (stat.S_IMODE(kept.st_mode), kept.st_size) == (0o600, summary["undo_bytes"])
    assert kept.st_size < 300_000
    shutil.move("s", "gone")
    assert habeas("undo", "r", "--dry-run").expect(0).summary["files_restored"] == 5
    assert snapshot("copy") == snapshot("gone")
    redo = habeas("undo", "r").expect(0).summary["undo_file"]
    assert snapshot("copy") == harmed
    assert library.status("r").locations[0].open_findings == 5
    habeas("undo", "r").expect(1, "nothing to undo")
    habeas("undo", "r", redo).expect(0)
    assert snapshot("copy") == snapshot("gone") and library.audit("r")


def test_the_output_says_how_also_when_quiet(harmed):
    habeas("repair", "r", "--from", "s", "-q", plain=True).expect(0, "`habeas undo r`")
    habeas("status", "r", plain=True).expect(0, "r.undo-1")


def test_in_a_store(store):
    make_tree("s", {k: v for k, v in TREE.items() if isinstance(v, int)} | {"big": 2**20 + 7})
    library.put("s", "r", store.url, block_size="4K")
    harm(store.folder)
    harmed = snapshot(store.folder)
    habeas("repair", "r", "--from", "s").expect(0)
    habeas("undo", "r").expect(0)
    assert snapshot(store.folder) == harmed


def test_undo_leaves_what_was_put_since_and_gives_the_old_bytes_elsewhere(harmed):
    habeas("repair", "r", "--from", "s").expect(0)
    make_tree("s", {"docs/note.txt": b"an edit"})
    edit("s/big", 2**21)
    habeas("put", "s", "r").expect(0)
    habeas("undo", "r", "--to", "old").expect(0)
    old = snapshot("old")
    assert all(old[name] == harmed[name] for name in ("docs/note.txt", "a.bin", "z.bin", "link"))
    assert "big" not in old and old["big.partial"].endswith(noise(9000))
    left = [
        line["path"] for line in habeas("undo", "r").expect(1).lines("undone") if "refused" in line
    ]
    assert left == ["big", "docs/note.txt"] and "r.undo-1" in undo_files()
    assert all(snapshot("copy")[name] == snapshot("s")[name] for name in left)


def test_undo_writes_nothing_where_the_disk_is_away(harmed):
    habeas("repair", "r", "--from", "s").expect(0)
    os.rename("copy", "away")
    habeas("undo", "r").expect(4, "mount")
    assert not os.path.exists("copy") and undo_files() == ["r.undo-1"]


def test_without_room_for_the_undo_file_nothing_is_destroyed(harmed, bad_disk):
    full = bad_disk("full", "r.undo", 30_000)
    habeas("repair", "r", "--from", "s", env=full).expect(3, "--no-undo")
    os.remove("s/b.bin")
    full = bad_disk("full", "r.undo", 0)
    for words in (
        ["forget", "r", "a.bin"],
        ["seal", "s", "r", "--prune"],
        ["put", "s", "r", "--prune"],
    ):
        habeas(*words, env=full).expect(1, "--no-undo")
    assert (snapshot("copy"), library.status("r").files, undo_files()) == (harmed, 7, [])
    habeas("repair", "r", "--from", "s", "--no-undo", env=full).expect(0)
    assert undo_files() == []


def test_what_cannot_be_read_cannot_be_kept_and_so_stays(sealed):
    library.audit("r")
    append("copy/a.bin")
    os.chmod("copy/a.bin", 0)
    habeas("repair", "r", "--from", "data", preexec_fn=obey_permissions).expect(3, "--no-undo")
    assert os.path.getsize("copy/a.bin") > 40_000


@pytest.mark.main_path
def test_forgets_and_prunes_are_taken_back_in_turn_with_their_findings(sealed):
    flip("copy/a.bin", 0)
    library.audit("r")
    habeas("forget", "r", "a.bin", plain=True).expect(0, "r.undo-1")
    shutil.rmtree("data/docs")
    os.rename("data/a.bin", "a.bin")
    habeas("seal", "data", "r", "--prune", plain=True).expect(0, "1 older undo file")
    habeas("forget", "r", "--at", "host:copy").expect(0)
    assert [habeas("undo", "r").expect(0).summary["entries_restored"] for _ in range(3)] == [
        0,
        3,
        1,
    ]
    assert habeas("status", "r").found == habeas("audit", "r").found == [("damaged", "a.bin")]
    assert undo_files() == []


@pytest.mark.parametrize("other", [{".DS_Store": 5}, {"d/0": 5, "x/y": 5}])
def test_a_seal_of_the_wrong_folder_asks_and_is_taken_back_whole(other):
    make_tree("s", {f"d/{i}": 100 for i in range(12)})
    library.put("s", "r", "copy")
    make_tree("other", other)
    on_a_terminal("seal", "other", "r", "--prune", typed="n\n").expect(1, "[y/N]")
    habeas("seal", "other", "r", "--prune", "-q", plain=True).expect(0, "undo r")
    habeas("undo", "r").expect(0)
    assert habeas("audit", "r").expect(0).findings == []
    assert habeas("diff", "r").expect(0).changes == []


def test_a_file_comes_back_from_under_the_folder_that_took_its_name(sealed):
    os.remove("data/a.bin")
    make_tree("data", {"a.bin/inside": 5})
    habeas("seal", "data", "r", "--prune").expect(0)
    habeas("undo", "r").expect(0)
    assert habeas("audit", "r").expect(0).findings == []


def test_a_name_that_was_sealed_anew_stays(sealed):
    library.forget("r", "*.bin")
    edit("data/a.bin")
    library.seal("data", "r", exclude="z.bin")
    assert habeas("undo", "r").expect(1, "since").summary["entries_restored"] == 1
    assert library.audit("r", "data")


def test_a_books_files_come_back_unless_it_has_newer_tokens(sealed):
    library.mint("data", "b", 4, per_file=True, at="copy")
    library.forget("b", "a.bin")
    assert library.audit("b")
    os.rename("data/a.bin", "a.bin")
    os.remove("data/b.bin")
    assert library.mint("data", "b", 0, prune=True).undo
    assert library.undo("b") and library.undo("b")
    assert library.audit("b").files_proven == 6
    library.mint("data", "b", 1, prune=True)
    habeas("undo", "b").expect(1, "minted without")


def test_another_receipts_undo_file_is_refused(sealed):
    library.forget("r", "a.bin")
    os.remove("r")
    library.seal("data", "r")
    habeas("undo", "r").expect(1, "another receipt")
    habeas("undo", "r", "data/a.bin").expect(1, "not a Habeas undo file")
    assert Path("r.undo-1").exists()


def test_undo_files_do_not_pile_up_unseen():
    make_tree("s", {str(i): 5 for i in range(11)})
    library.seal("s", "r")
    for i in range(9):
        library.forget("r", str(i))
    habeas("forget", "r", "9", "-q", plain=True).expect(0, "9 older undo files")
    assert len(habeas("status", "r").lines("undo")) == 10


@pytest.mark.parametrize("words", [["repair", "r", "--from", "s"], ["undo", "r"]])
def test_a_kill_at_any_step_loses_neither_version(bad_disk, words):
    make_tree("s", {"f": 9000, "g": 50})
    library.put("s", "r", "copy", block_size="4K")
    for step in range(1, 200):
        flip("copy/f", 5000)
        append("copy/g")
        harmed = snapshot("copy")
        if words[0] == "undo":
            assert library.repair("r", sources="s")
        status = habeas(*words, env=bad_disk("kill", "all", step)).status
        while any(
            ".undo-" in name and name[-1].isdigit() and "new" not in name for name in undo_files()
        ):
            habeas("undo", "r")
        assert {k: v for k, v in snapshot("copy").items() if ".part" not in k} == harmed
        assert library.repair("r", sources="s", no_undo=True)
        if status == 0:
            break
    assert 10 < step < 199
