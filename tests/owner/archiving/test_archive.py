import os
import shutil
from pathlib import Path

import pytest
from support.files import edit, flip, make_tree, noise, snapshot
from support.kept import has
from support.run import habeas

import habeas as api

TREE = {"2019/a": 9000, "2019/b": 70, "2019/link": "a", "now": 500}


@pytest.fixture
def mirrored():
    make_tree("data", TREE)
    api.put("data", "r", ["one", "host:two"], mirror=True, prune=True, delete=True)
    return snapshot("data")


def archive(*options):
    return habeas("archive", "r", "/2019/", *options)


def is_marked():
    away = api.status("r").only_on_hosts
    return bool(away and away.files_archived)


def test_archived_files_leave_the_source_and_stay_on_the_hosts(mirrored):
    archive("--remove").expect(0)
    assert list(snapshot("data")) == ["now"]
    assert not habeas("diff", "r").expect(0).changes
    assert not habeas("put", "r", "--max-change=100").expect(0).changes
    habeas("seal", "r", "--prune").expect(0)
    assert snapshot("one") == snapshot("two") == mirrored
    habeas("get", "r", "data", "--only=/2019/").expect(0)
    assert snapshot("data") == mirrored


def test_status_says_what_lives_only_on_the_hosts(mirrored):
    archive().expect(0)
    assert snapshot("data") == mirrored and api.status("r").only_on_hosts.files == 0
    archive("--remove").expect(0)
    habeas("status", "r", plain=True).expect(0, "8.9 KiB, in 2 copies. Recovery data covers none")
    habeas("protect", "r", "recovery").expect(0)
    flip("one/2019/a", 1)
    habeas("audit", "r").expect(3)
    away = api.status("r").only_on_hosts
    assert (away.size, away.copies, away.bytes_protected) == (9070, 1, 9070)


@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        (lambda: flip("two/2019/a", 8999), 3),
        (lambda: os.remove("one/2019/b"), 3),
        (lambda: shutil.rmtree("two"), 3),
        (lambda: flip("data/2019/a", 1), 3),
        (lambda: edit("data/2019/b"), 3),
        (lambda: make_tree("data", {"2019/unsealed": 5}), 3),
    ],
    ids=["damaged", "missing", "unmounted", "rotted here", "edited here", "new here"],
)
def test_if_anything_fails_nothing_is_marked_or_removed(mirrored, mishap, status):
    mishap()
    before = snapshot("data")
    archive("--remove").expect(status)
    assert snapshot("data") == before and not is_marked()


def test_a_dry_run_and_a_wrong_pattern_change_nothing(mirrored):
    archive("--remove", "--dry-run").expect(0)
    habeas("archive", "r", "/2091/", "--remove").expect(2)
    assert snapshot("data") == mirrored and not is_marked()


def test_fewer_copies_will_do_if_asked(mirrored):
    flip("two/2019/a", 1)
    assert archive("--remove", "--copies=3").status and archive("--remove", "--copies=2").status
    assert archive("--remove", "--copies=1").expect(0).summary["copies"] == 1


def test_a_file_that_changes_after_its_check_stays(mirrored):
    def write(progress):
        if progress.location == "host:two":
            Path("data/2019/a").write_bytes(b"new work")

    result = api.archive("r", ["/2019/"], remove=True, progress=write)
    assert not result and result.files_left == 1
    assert Path("data/2019/a").read_bytes() == b"new work"


@pytest.mark.parametrize("at", ["data", "host:data", "alias"])
def test_the_source_itself_is_no_copy(at):
    make_tree("data", TREE)
    os.symlink("data", "alias")
    api.seal("data", "r", at=at)
    before = snapshot("data")
    assert archive("--remove").status
    assert snapshot("data") == before


def test_a_store_is_downloaded(store):
    make_tree("data", {"2019/a": 9000, "now": 5})
    habeas("put", "data", "r", store.url).expect(0)
    flip(store.folder / "2019/a", 8000)
    archive("--remove").expect(3)
    flip(store.folder / "2019/a", 8000)
    archive("--remove").expect(0)
    assert not os.path.exists("data/2019/a")


def test_a_spread_needs_all_of_its_hosts():
    make_tree("data", TREE)
    api.put("data", "r", ["h0", "h1", "h2"], parity=1)
    flip("h2/2019/a", 1)
    archive("--remove").expect(3)
    habeas("repair", "r").expect(0)
    archive("--remove").expect(0)


def test_a_name_that_is_used_again_never_costs_the_archived_file(mirrored):
    archive("--remove").expect(0)
    make_tree("data", {"2019/a": noise(777)})
    habeas("put", "r", "--accept-changes").expect(3)
    assert snapshot("one") == mirrored
    habeas("put", "r", "--accept=/2019/a").expect(0)
    assert has("one", mirrored["2019/a"]) and has("two", mirrored["2019/a"])


def test_a_file_that_moves_onto_an_archived_name_is_held_too(mirrored):
    archive("--remove").expect(0)
    os.renames("data/now", "data/2019/a")
    make_tree("data", {"other": 5})
    habeas("put", "r", "--max-change=100").expect(3)
    assert Path("one/2019/a").read_bytes() == mirrored["2019/a"] and has("one", mirrored["now"])


def test_only_forget_ends_it(mirrored):
    archive("--remove").expect(0)
    habeas("forget", "r", "/2019/").expect(0)
    assert not is_marked()
    habeas("undo", "r").expect(0)
    assert is_marked()
