"""Sending only what changed: deltas, moves, mirrors and deletions."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.files import TREE, edit, flip, make_tree, noise, snapshot
from support.run import habeas

import habeas as library
from habeas.owner import pieces, stripes
from habeas.owner.uploading import uploader
from habeas.storage.local import LocalStorage

pytestmark = pytest.mark.slow

MIB = 2**20
LAYOUTS = [
    ["host:a"],
    ["host:a", "host:b", "--mirror"],
    ["host:a", "host:b", "host:c", "--parity=1"],
]


def sent(*words):
    return habeas("put", "r", *words).expect(0).summary["bytes_sent"]


def check_all_is_well():
    assert habeas("audit", "r").expect(0).findings == []
    shutil.rmtree("back", ignore_errors=True)
    assert library.get("r", "back")
    assert snapshot("back", attributes=True) == snapshot("s", attributes=True)


@pytest.fixture(params=LAYOUTS, ids=["copy", "mirror", "spread"])
def hosts(request):
    make_tree("s", {"big/one": 2 * MIB, "big/two": MIB, "other": 5})
    habeas("put", "s", "r", *request.param, "--block-size", "4K").expect(0)
    return [word[5:] for word in request.param if word.startswith("host:")]


@pytest.mark.main_path
def test_one_changed_byte_sends_one_block(hosts):
    shutil.copytree("a", "snapshot", copy_function=os.link)
    before = snapshot("snapshot")
    edit("s/big/one", 70_000)
    assert sent() < len(hosts) * 12_000
    assert snapshot("snapshot") == before
    check_all_is_well()


@pytest.mark.parametrize("block", [0, 300, 511])
def test_a_file_of_many_portions_is_read_again_only_where_it_changed(hosts, block, monkeypatch):
    monkeypatch.setattr(stripes, "PORTION", 64 * 1024)
    read, asked = pieces.read, []

    def counted(head, storage, portion, meter):
        asked.extend(run.end - run.first for run in portion)
        return read(head, storage, portion, meter)

    monkeypatch.setattr(uploader, "pieces", SimpleNamespace(read=counted))
    edit("s/big/one", 4096 * block)
    result = library.put(receipt="r")
    assert result and not result.files_repaired
    assert 0 < sum(asked) <= 32
    assert all(os.stat(f"{h}/big/one").st_mtime == os.stat("s/big/one").st_mtime for h in hosts)
    check_all_is_well()


def test_a_host_without_the_new_requests_gets_whole_files(monkeypatch):
    make_tree("s", {"big/one": MIB, "two": MIB})
    monkeypatch.setattr(LocalStorage, "offers", ())
    assert library.put("s", "r", "a")
    edit("s/two")
    os.rename("s/big", "s/large")
    result = library.put(receipt="r", prune=True, delete=True)
    assert result and result.sealed.bytes_read >= 2 * MIB
    assert any("a cannot delete" in warning for warning in result.warnings)
    assert snapshot("a").items() > snapshot("s").items()


def test_a_delta_does_not_carry_rot_over(hosts):
    flip("a/big/one", 500_000)
    edit("s/big/one", 70_000)
    sent()
    check_all_is_well()


@pytest.mark.parametrize("size", [0, MIB + 1, 3 * MIB])
def test_a_file_that_shrinks_or_grows(hosts, size):
    Path("s/big/one").write_bytes((Path("s/big/one").read_bytes() + noise(MIB, 1))[:size])
    volume = sent()
    assert len(hosts) == 3 or volume < len(hosts) * (max(size - 2 * MIB, 0) + 12_000)
    check_all_is_well()


@pytest.mark.main_path
def test_a_renamed_folder_is_moved_on_the_host(hosts):
    os.rename("s/big", "s/large")
    done = habeas("put", "r", "--prune").expect(0)
    assert done.changes == [("moved", "large/one", "big/one"), ("moved", "large/two", "big/two")]
    assert done.summary["bytes_sent"] < len(hosts) * 8000
    assert done.findings == [] and done.summary["bytes_read"] == 3 * MIB
    assert not any(os.path.exists(f"{host}/big") for host in hosts)
    check_all_is_well()
    make_tree("s", {"big": b"the name is free again"})
    sent()
    check_all_is_well()


def test_without_prune_a_moved_file_is_copied_on_the_host(hosts):
    os.rename("s/big", "s/large")
    assert sent() < len(hosts) * 8000
    assert snapshot("a/big") == snapshot("a/large")
    habeas("audit", "r").expect(0)


def test_a_move_does_not_carry_rot_over(hosts):
    flip("a/big/two", 9)
    os.rename("s/big", "s/large")
    sent("--prune")
    assert habeas("audit", "r").expect(0).kinds <= {"extra"}
    assert library.get("r", "back") and snapshot("back") == snapshot("s")


def test_undo_takes_a_move_back(hosts):
    before = snapshot("s")
    os.rename("s/big", "s/large")
    sent("--prune")
    habeas("undo", "r").expect(0)
    habeas("audit", "r").expect(0)
    assert library.get("r", "back") and before.items() <= snapshot("back").items()


@pytest.mark.main_path
def test_delete_takes_only_what_was_written_and_pruned(hosts):
    make_tree("a", {"big/theirs": b"not ours"})
    shutil.rmtree("s/big")
    sent("--prune")
    habeas("audit", "r", plain=True).expect(0, "habeas put r --delete")
    os.remove("a/big/two")
    make_tree("a", {"big/two": b"someone has used the name"})
    habeas("put", "r", "--delete", "--dry-run").expect(0)
    assert os.path.exists("a/big/one")
    habeas("put", "r", "--delete")
    assert sorted(os.listdir("a/big")) == ["theirs", "two"]
    assert not any(os.path.exists(f"{host}/big") for host in hosts[1:])


def test_delete_refuses_a_source_that_has_lost_everything(hosts):
    os.rename("s", "away")
    make_tree("s", {"stray": 5})
    before = snapshot("a")
    assert habeas("put", "r", "--prune", "--delete").status == 1
    assert snapshot("a") == before


def test_a_copy_made_by_hand_is_not_deleted_from():
    make_tree("s", {"f": 5, "g": 6, "h": 7})
    library.seal("s", "r", at="copy")
    shutil.copytree("s", "copy")
    habeas("audit", "r").expect(0)
    os.remove("s/f")
    habeas("put", "s", "r", "copy", "--prune", "--delete").expect(0)
    assert os.path.exists("copy/f")


@pytest.mark.main_path
def test_a_mirror_that_was_away_catches_up():
    make_tree("s", {"f": MIB, "g": MIB, "h": 9, "i": 9})
    library.put("s", "r", ["a", "host:b"], mirror=True, block_size="4K")
    assert snapshot("a") == snapshot("b") == snapshot("s")
    edit("s/f")
    os.rename("s/g", "s/moved")
    os.remove("s/h")
    habeas("put", "r", "--prune", "--delete", "--ssh", "false").expect(4)
    assert snapshot("a") == snapshot("s")
    habeas("audit", "r", plain=True).expect(3, "only behind")
    assert sent("--delete") < 20_000
    assert snapshot("b") == snapshot("s")
    check_all_is_well()


def test_changes_in_a_store(store):
    make_tree("s", TREE)
    habeas("put", "s", "r", store.url).expect(0)
    os.rename("s/z.bin", "s/y.bin")
    os.remove("s/b.bin")
    edit("s/a.bin")
    sent("--prune", "--delete")
    assert habeas("audit", "r", "--download").expect(0).findings == []
    assert Path(store.folder, "y.bin").read_bytes() == Path("s/y.bin").read_bytes()


def test_a_spread_without_parity_says_what_that_means():
    make_tree("s", {"f": 5000})
    done = habeas("put", "s", "r", "a", "b", plain=True).expect(0, "pieces")
    assert "--parity" in done.err
    assert habeas("put", "s", "r2", "c", "d", "--parity", "0", plain=True).expect(0).err == ""


def test_what_is_being_deleted_is_not_called_extra(hosts):
    shutil.rmtree("s/big")
    make_tree("a", {"stranger": 5})
    assert habeas("put", "r", "--prune", "--delete").expect(0).found == [("extra", "stranger")]


def test_a_dry_run_does_not_pass_over_an_unmounted_mirror():
    make_tree("s", TREE)
    assert library.put("s", "r", ["a", "b"], mirror=True)
    shutil.rmtree("a")
    assert habeas("put", "r", "--dry-run").expect(4).kinds == {"unreachable"}
