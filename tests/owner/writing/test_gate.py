"""No other code can take a file off a host, and what is doubtful stays there."""

import ast
import os
import shutil
import unicodedata
from itertools import pairwise
from pathlib import Path

import pytest
from support.files import edit, flip, make_tree, noise, snapshot
from support.kept import has, kept, sealed_part
from support.run import habeas, obey_permissions

import habeas as api

TREE = {"photos/1": 5001, "photos/2": 5002, "photos/3": 5003, "a": 9000, "b": 9000, "z": 70}
OWNER = Path(api.__file__).parent / "owner"
HOUR = 3600 * 10**9


def users_of(*names):
    return {
        str(file.relative_to(OWNER))
        for file in OWNER.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Call)
        and isinstance(node.func, ast.Attribute)
        and node.func.attr in names
        and ("storage" in (on := ast.unparse(node.func.value)) or "_changing" in on)
    }


def test_only_the_gate_asks_a_host_to_remove_or_replace():
    assert users_of("delete", "set_aside") == {"writing/gate.py"}
    assert users_of("publish") == {"writing/gate.py", "writing/writer.py"}


@pytest.fixture
def first():
    """With deleting armed."""
    make_tree("data", TREE)
    for number, name in enumerate(TREE):
        os.utime(f"data/{name}", (1e9 + 77.7 * number + 0.01,) * 2)
    api.put("data", "r", "host:copy", prune=True, delete=True, block_size=4096)
    return snapshot("data")


def move(*names):
    """Each takes the name before it."""
    for new, old in pairwise(names):
        os.renames(f"data/{old}", f"data/{new}")


def is_mirrored(folder="copy"):
    assert not habeas("audit", "r").expect(0).findings
    return sealed_part(folder) == snapshot("data")


# A name is no identity.


@pytest.mark.parametrize("options", [["--prune"], ["--prune", "--delete"]])
@pytest.mark.parametrize("names", [("Photos", "photos"), ("A", "a")])
def test_a_name_changes_only_its_case_on_exfat(disks, names, options):
    disks.exfat("usb")
    make_tree("data", TREE)
    habeas("put", "data", "r", "usb/copy").expect(0)
    move(*names)
    habeas("put", "r", *options).expect(0)
    habeas("audit", "r").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_a_folder_on_the_host_is_a_link_to_its_old_name(first):
    move("trip", "photos")
    os.symlink("photos", "copy/trip")
    habeas("put", "r")
    assert all(has("copy", data) for data in first.values())


def test_get_never_gives_two_files_one_name(disks):
    disks.exfat("usb")
    make_tree("data", {"Docs/x": 5, "docs/x": 6})
    api.put("data", "r", "copy")
    assert habeas("get", "r", "usb/back", "--overwrite").status


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_all_commands_agree_on_the_other_unicode_form(form):
    name, other = (unicodedata.normalize(f, "é") for f in sorted(["NFC", "NFD"], key=form.__eq__))
    make_tree("data", {f"{name}/{name}": 9000, "z": 5})
    api.put("data", "r", "copy")
    os.rename(f"copy/{name}", f"copy/{other}")
    edit(f"data/{name}/{name}")
    habeas("put", "r", "--prune", "--delete").expect(0)
    assert sorted(snapshot("copy")) == sorted([other, f"{other}/{name}", "z"])
    flip(f"copy/{other}/{name}", 1)
    habeas("repair", "r").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


# Moves, and changes of kind.


@pytest.mark.parametrize(
    "names",
    [("t", "a", "b", "t"), ("photos/4", "photos/3", "photos/2", "photos/1"), ("trip", "photos")],
    ids=["swap", "renumbering", "folder"],
)
def test_moves_send_nothing(first, names):
    inodes = {path.stat().st_ino for path in Path("copy").rglob("*") if path.is_file()}
    move(*names)
    habeas("put", "r", "--max-change=10").expect(0)
    assert {path.stat().st_ino for path in Path("copy").rglob("*") if path.is_file()} == inodes
    assert is_mirrored() and kept() == {}


def test_files_folders_and_links_take_each_others_names_in_one_run(first):
    move("t", "a")
    move("a/a", "t")
    move("trip", "photos")
    os.symlink("trip", "data/photos")
    os.remove("data/z")
    os.symlink("b", "data/z")
    habeas("put", "r").expect(0)
    assert is_mirrored()


def test_rot_is_seen_in_a_file_that_was_swapped(first):
    flip("data/a", 5)
    move("t", "a", "b", "t")
    assert habeas("put", "r").status == 3 and has("copy", first["a"])


def test_rot_is_seen_when_all_times_move_by_an_hour(first):
    flip("data/a", 5)
    for name in TREE:
        os.utime(f"data/{name}", ns=(os.stat(f"data/{name}").st_mtime_ns + HOUR,) * 2)
    assert habeas("put", "r").status == 3 and has("copy", first["a"])


def test_a_new_file_under_the_name_of_one_that_left_is_no_edit():
    make_tree("data", TREE)
    api.put("data", "r", "copy")
    old = Path("data/a").read_bytes()
    os.remove("data/a")
    habeas("put", "r").expect(0)
    make_tree("data", {"a": noise(600)})
    habeas("put", "r").expect(0)
    assert has("copy", old) and list(kept()) == ["a"]


# What could not be seen is not gone.


def test_a_moved_file_that_cannot_be_read(first):
    move("trip", "photos")
    os.chmod("data/trip/1", 0)
    assert habeas("put", "r", preexec_fn=obey_permissions).status
    assert has("copy", first["photos/1"])


def test_an_excluded_folder(first):
    habeas("put", "r", "--exclude=photos/").expect(0)
    assert all(has("copy", data) for data in first.values())


def test_files_that_vanish_while_their_folders_time_stands_still(first):
    before = os.stat("data/photos")
    os.remove("data/photos/1")
    os.utime("data/photos", ns=(before.st_atime_ns, before.st_mtime_ns))
    habeas("put", "r")
    assert sealed_part("copy") == first


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_a_disk_inside_the_source_is_not_mounted(disks, source):
    disks.tmpfs("data/photos")
    make_tree("data", TREE)
    habeas("put", source, "r", "copy", "--prune", "--delete").expect(0)
    first = snapshot("data")
    disks.unmount("data/photos")
    for options in ([], ["--prune"], ["--delete"]):
        habeas("put", "r", *options)
    assert all(has("copy", data) for data in first.values())


# What one step knows, the others use.


def test_the_brake_counts_at_each_host():
    make_tree("data", TREE)
    api.put("data", "r", ["one", "two"], mirror=True)
    first = snapshot("data")
    make_tree("data", {name: noise(99, name) for name in TREE})
    habeas("put", "data", "r", "one").expect(0)
    assert habeas("put", "data", "r", "two", "--max-change=10").status
    assert snapshot("two") == first


def test_put_mends_known_damage_before_it_replaces_what_that_needs():
    make_tree("data", {"old": 200_000, "db": 1_000_000})
    api.put("data", "r", "copy")
    api.protect("r", "recovery", size="600K")
    sound = Path("data/old").read_bytes()
    os.remove("data/old")
    flip("copy/old", 5)
    habeas("audit", "r").expect(3)
    make_tree("data", {"db": noise(1_000_000, "new")})
    habeas("put", "r").expect(0)
    assert Path("copy/old").read_bytes() == sound


def test_repair_records_the_damage_that_it_reads_elsewhere():
    make_tree("data", TREE)
    api.put("data", "r", ["one", "two"], mirror=True)
    shutil.rmtree("data")
    flip("one/a", 5)
    flip("two/a", 5)
    habeas("repair", "r", "--at=one").expect(3)
    habeas("audit", "r", "two", "--max-age=30d").expect(3)


def test_a_spread_does_not_own_a_strangers_file():
    make_tree("data", TREE)
    api.put("data", "r", ["h0", "h1", "h2"], parity=1)
    make_tree("other", {"a": b"an only copy"})
    at = ["--at=h0", "--at=other", "--at=h2"]
    assert habeas("repair", "r", *at).status and has("other", b"an only copy")


def test_a_strangers_file_is_kept_under_overwrite():
    make_tree("data", TREE)
    api.seal("data", "r", at="copy")
    make_tree("copy", {**TREE, "a": b"an only copy"})
    habeas("repair", "r", "--overwrite", "--no-undo").expect(0)
    assert has("copy", b"an only copy") and list(kept()) == ["a"]


def test_a_draft_in_the_source_is_not_sealed(first):
    make_tree("data", {f".habeas-01234567-{0:024}.part": 50})
    habeas("put", "r").expect(0)
    assert snapshot("copy") == first


# What is said.


@pytest.mark.parametrize("size", [4096, 9000])
def test_a_file_that_grew_at_the_source_is_not_cut(size):
    make_tree("repo", {"segment": size, "harmed": size})
    api.seal("host:repo", "r", block_size=4096)
    shutil.copytree("repo", "spare")
    flip("repo/harmed", size - 1)
    for name in ("segment", "harmed"):
        with open(f"repo/{name}", "ab") as file:
            file.write(noise(30_000))
    grown = snapshot("repo")
    details = {
        f["path"]: f["detail"] for f in habeas("audit", "r").expect(3).findings if "path" in f
    }
    assert "it grew, and the sealed part is intact" in details["segment"]
    assert "intact" not in details["harmed"]
    habeas("repair", "r", "--from=spare").expect(3)
    assert snapshot("repo") == grown
    cut = habeas("repair", "r", "--from=spare", "--overwrite").expect(0)
    assert cut.summary["bytes_cut"] == 60_000
    habeas("undo", "r").expect(0)
    assert sealed_part("repo") == grown


def test_armed_deleting_is_shown_and_undo_says_what_it_has_cost(first):
    for command in ("diff", "status"):
        habeas(command, "r", plain=True).expect(0, "Deleting is armed")
    move("moved", "a")
    shutil.rmtree("data/photos")
    habeas("put", "r").expect(0)
    undone = habeas("undo", "r").expect(0, "3 files cannot be brought back")
    assert undone.summary["files_deleted"] == 3
    habeas("put", "data", "r", "host:copy", "--prune").expect(0)
    assert not api.status("r").deletes and not api.diff("r").deletes
