"""Ways in which an only copy could go, though each single step looks right."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import need
from support.files import edit, flip, make_tree, snapshot
from support.kept import as_of, has, kept, now, sealed_part
from support.run import habeas

import habeas as api

pytestmark = pytest.mark.slow

TREE = {"a": 4000, "b": 4000, "d/c": 9000, "d/link": "c"}


@pytest.fixture(autouse=True)
def _source(_scratch):
    make_tree("s", TREE)


@pytest.fixture
def pool(disks):
    def mount(folder, *branches):
        make_tree(".", dict.fromkeys([folder, *branches]))
        both = ":".join(map(os.path.abspath, branches))
        subprocess.run([need("mergerfs"), "-o", "category.create=ff", both, folder], check=True)
        folders.append(folder)

    folders = []
    yield mount
    for folder in folders:
        disks.unmount(folder)


def test_two_pools_that_share_the_disk(pool):
    os.rename("s", "shared")
    pool("s", "one", "shared")
    pool("copy", "two", "shared")
    api.put("s", "r", "copy")
    habeas("archive", "r", "/b", "--remove").expect(1, "no second copy")
    assert os.path.exists("shared/b")


def test_a_view_of_a_location_is_no_second_copy(pool):
    api.put("s", "r", "disk")
    pool("view", "disk")
    habeas("put", "s", "r", "view").expect(2, "under another name")
    api.seal("s", "r", at="view")
    habeas("archive", "r", "/b", "--remove", "--copies", "2").expect(1, "no second copy")
    assert os.path.exists("s/b")


@pytest.mark.parametrize("mount", ["s", "s/disk"])
def test_a_log_on_a_bare_mount_point(disks, mount):
    disks.tmpfs(mount)
    make_tree(mount, {"photos/1": 50, "photos/2": 60, "app.log": 70})
    api.put("s", "r", "copy", prune=True, delete=True)
    before = snapshot("copy")
    disks.unmount(mount)
    make_tree(mount, {"app.log": b"started"})
    habeas("put", "r").expect(1, "mount its disk")
    assert snapshot("copy") == before


@pytest.mark.parametrize("hosts", [["h1"], ["h1", "h2", "h3"]])
@pytest.mark.main_path
def test_kept_files_move_with_their_host(hosts):
    api.put("s", "r", hosts, parity=len(hosts) // 3, keep="forever")
    first, moment = snapshot("s"), now()
    edit("s/a")
    shutil.rmtree("s/d")
    assert api.put(receipt="r", prune=True, delete=True)
    for host in hosts:
        assert not api.repair("r", replace=f"{host}=host:new-{host}").audit.alerts
        shutil.rmtree(host)
    assert api.audit("r", kept=True) and as_of(moment) == first
    for host in hosts:
        shutil.rmtree(f"new-{host}/.habeas-kept")
    habeas("repair", "r", "-q").expect(0, "lacks 2 files that it kept aside")


@pytest.mark.main_path
def test_a_receipt_from_before_the_archive_deletes_nothing():
    api.put("s", "r", "copy", prune=True, delete=True)
    shutil.copy("r", "backup")
    assert api.archive("r", "/a", remove=True)
    os.replace("backup", "r")
    habeas("put", "r", "-q").expect(0, "later copy of this receipt")
    assert api.archive("r", gone=True)
    os.remove("s/b")
    assert api.put(receipt="r").files_deleted == 1 and os.path.exists("copy/a")


def test_a_shorter_time_to_keep_says_what_it_drops():
    api.put("s", "r", "copy", keep="forever")
    edit("s/a")
    api.put(receipt="r")
    habeas("put", "r", "--keep", "0", "-n", plain=True).expect(0, "Would drop 1 kept file")
    habeas("put", "r", "--keep", "1m").expect(2, "minutes")
    habeas("put", "r", "--keep", "0", plain=True).expect(0, "Dropped 1 kept file")


def test_the_edit_of_an_archived_file_is_archived():
    api.put("s", "r", "copy", prune=True, delete=True)
    api.archive("r", "/a", remove=True)
    api.get("r", "s", only=["/a"])
    edit("s/a")
    edited = Path("s/a").read_bytes()
    assert api.put(receipt="r")
    os.remove("s/a")
    assert api.put(receipt="r") and Path("copy/a").read_bytes() == edited


def test_undo_keeps_the_version_that_it_cannot_replace():
    api.put("s", "r", "copy", keep="30d")
    edit("s/a")
    edit("s/b")
    api.put(receipt="r")
    flip(next(Path("copy/.habeas-kept").glob("*/a")), 5)
    habeas("undo", "r", "-n").expect(1, "no host has that version")
    habeas("undo", "r").expect(1, "no host has that version")
    assert api.audit("r") and snapshot("copy")["a"] == snapshot("s")["a"]
    assert snapshot("copy")["b"] != snapshot("s")["b"]


def test_undo_finds_a_version_under_its_archived_name():
    api.put("s", "r", "copy", keep="30d")
    os.rename("s/a", "s/z")
    api.put(receipt="r", prune=True)
    api.archive("r", "/z", remove=True)
    api.undo("r")
    assert api.audit("r") and snapshot("copy")["a"] == snapshot("copy")["z"]


def test_undo_names_a_mirror_that_is_away():
    api.put("s", "r", ["h1", "h2"], mirror=True, keep="30d")
    edit("s/a")
    api.put(receipt="r")
    os.rename("h2", "away")
    habeas("undo", "r", plain=True).expect(1, "h2 (it is away")


def test_two_names_that_were_swapped_on_the_host(location):
    api.put("s", "r", location)
    first = snapshot("s")
    api.archive("r", "/a", remove=True)
    for old, new in (("a", "t"), ("b", "a"), ("t", "b")):
        os.rename(f"copy/{old}", f"copy/{new}")
    assert api.put(receipt="r") and sealed_part("copy") == first


def test_what_the_wrong_folder_replaces_is_kept():
    make_tree("s", {str(number): 20 for number in range(12)})
    make_tree("other", {str(number): b"x" for number in range(12)})
    api.put("s", "r", "copy")
    assert api.put("other", "r")
    assert kept()["3"] == "in doubt" and has("copy", Path("s/3").read_bytes())


def test_a_file_that_moved_to_a_name_that_is_left_out_is_no_edit():
    make_tree("data", {"a": 100, "b": 200})
    habeas("put", "data", "r", "copy").expect(0)
    moved = Path("data/b").read_bytes()
    os.remove("data/a")
    os.renames("data/b", "data/a/inside")
    make_tree("data", {"b": 300})
    assert habeas("put", "r").status
    assert [path.read_bytes() for path in Path("copy/.habeas-kept").glob("*/b")] == [moved]
