"""No command that writes destroys the good version."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from support import HERE
from support.files import TREE, edit, flip, make_tree, noise, snapshot
from support.hosts import host
from support.run import habeas, obey_permissions

import habeas as library
from habeas.receipts.receipt import Receipt

pytestmark = pytest.mark.slow


def swap(one, other):
    for old, new in ((one, "hand"), (other, one), ("hand", other)):
        os.rename(old, new)


def as_released(*hosts):
    """A spread without notes or generations."""
    for note in (note for folder in hosts for note in Path(folder).glob(".habeas-spread-*")):
        (shutil.rmtree if note.is_dir() else os.remove)(note)
    with Receipt("r", write=True) as receipt:
        receipt.vault.remove(4)
        receipt.commit()


@pytest.mark.parametrize("noted", [True, False])
def test_swapped_hosts_are_recognised(noted):
    make_tree("s", {"zeros": bytes(2**18) + noise(2**18), "nine": 9})
    library.put("s", "r", ["a", "host:b"])
    if not noted:
        as_released("a", "b")
    swap("a", "b")
    edit("s/nine")
    before = snapshot("a"), snapshot("b")
    for words in (["repair", "r"], ["repair", "r", "--from", "s"], ["put", "s", "r"]):
        habeas(*words).expect(1, "'s pieces")
    assert (snapshot("a"), snapshot("b")) == before
    if noted:
        habeas("audit", "r").expect(3, "a holds host:b's pieces")
        habeas("get", "r", "back").expect(0)
    habeas("repair", "r", "--replace", "a=host:b", "--replace", "host:b=a").expect(0)
    assert habeas("put", "s", "r").expect(0).findings == []


@pytest.mark.parametrize("noted", [True, False])
@pytest.mark.parametrize("parity", [0, 1])
@pytest.mark.main_path
def test_an_old_receipt_does_not_roll_a_spread_back(noted, parity):
    hosts = ["a", "b", "c"][: 2 + parity]
    make_tree("s", {"f": 1000})
    library.put("s", "r", hosts, parity=parity)
    if not noted:
        as_released(*hosts)
    shutil.copy("r", "old")
    shutil.copytree("s", "then")
    make_tree("s", {"f": noise(1000, "f") + b"more"})
    library.put("s", "r")
    if not noted:
        as_released(*hosts)
    before = list(map(snapshot, hosts))
    habeas("repair", "old").expect(1, "newer")
    make_tree("then", {"new": 5})
    habeas("put", "then", "old").expect(1, "newer")
    assert list(map(snapshot, hosts)) == before
    if noted:
        assert "repair" not in habeas("get", "old", "back").expect(0, "old receipt").err


def test_two_copies_of_a_receipt_cannot_both_go_on():
    make_tree("s", {"f": 1000})
    library.put("s", "r", ["a", "b"])
    shutil.copy("r", "twin")
    library.put("s", "r")  # with nothing to send, the twin stays good
    edit("s/f")
    assert library.put("s", "twin")
    habeas("put", "s", "r").expect(1, "newer")


def test_a_released_spread_gets_its_notes():
    shutil.copytree(HERE.parent / "formats/1", ".", dirs_exist_ok=True, symlinks=True)
    shutil.copy("spread.receipt", "twin")
    swap("h0", "h2")
    habeas("repair", "spread.receipt").expect(1, "host:h0 holds host:h2's pieces")
    swap("h0", "h2")
    flip("h1/a.bin", 0)
    habeas("repair", "spread.receipt").expect(0)
    assert len(list(Path().glob("h?/.habeas-spread-????????"))) == 4
    for name in ("twin", "sum.book"):
        assert habeas("audit", name).expect(0).findings == []
    habeas("repair", "twin").expect(0)


def test_a_disk_of_another_spread_is_left_alone():
    for name, hosts in (("r", "ab"), ("q", "cd")):
        make_tree(f"{name}s", {"f": noise(1000, name)})
        library.put(f"{name}s", name, list(hosts), parity=1)
    swap("b", "d")
    habeas("repair", "r").expect(1, "another spread")


def test_the_pieces_of_a_single_file_in_one_folder():
    make_tree(".", {"f": 5000})
    assert library.put("f", "r", ["a", "b", "c"], parity=1).files_repaired == 0
    swap("a", "b")
    before = [Path(name).read_bytes() for name in "abc"]
    habeas("repair", "r").expect(1, "'s pieces")
    assert [Path(name).read_bytes() for name in "abc"] == before


@pytest.mark.main_path
def test_a_file_that_cannot_be_made_whole_is_left_byte_for_byte(location):
    make_tree("s", {"db": 4 * 2**20, "other": 5})
    library.put("s", "r", location)
    old = Path("s/db").read_bytes()
    make_tree("s", {"db": b"header" + old[6 : 2 * 2**20]})
    library.seal("s", "r")
    shutil.rmtree("s")
    assert habeas("repair", "r").expect(3).summary["files_lost"] == 1
    assert Path("copy/db").read_bytes() == old and not Path("r.undo-1").exists()


def test_on_every_host_of_a_spread():
    make_tree("s", {"f": bytes(4096) + noise(4096)})
    library.put("s", "r", ["a", "b"], block_size="1K")
    flip("a/f", 0)  # zeros can always be had
    flip("b/f", 0)
    shutil.rmtree("s")
    before = snapshot("a"), snapshot("b")
    habeas("repair", "r").expect(3)
    assert (snapshot("a"), snapshot("b")) == before


@pytest.mark.main_path
def test_what_was_never_written_there_is_not_ours():
    make_tree("s", {"f": 5})
    for copy in ("A", "host:B"):
        library.put("s", "r", copy)
    make_tree(".", {"s/notes": b"mine", "B/notes": b"someone's only copy"})
    for _ in range(2):
        habeas("put", "s", "r", "host:B").expect(1, "notes")
        habeas("put", "s", "r", "A").expect(0)
        habeas("put", "s", "r", "host:B").expect(1, "notes")
        habeas("repair", "r").expect(3, "only copy")
        edit("s/notes")
    assert Path("B/notes").read_bytes() == b"someone's only copy"
    habeas("repair", "r", "--overwrite").expect(0)
    habeas("undo", "r").expect(0)
    habeas("put", "s", "r", "host:B").expect(1, "notes")
    assert Path("B/notes").read_bytes() == b"someone's only copy"


def test_repair_tells_a_copy_made_by_hand_from_a_strangers_file(sealed):
    make_tree("copy", {"docs/note.txt": noise(17, "docs/note.txt")[:-1] + b"!", "a.bin": b"theirs"})
    run = habeas("repair", "r", "--from", "data").expect(3)
    assert (run.found, run.summary["files_repaired"]) == ([("resized", "a.bin")], 1)


def test_put_keeps_what_someone_else_wrote_over_its_copy(location):
    make_tree("s", {"f": 5000})
    library.put("s", "r", location)
    make_tree(".", {"copy/f": b"edited there", "s/f": b"edited here"})
    habeas("put", "s", "r").expect(0)
    habeas("undo", "r").expect(0)
    assert Path("copy/f").read_bytes() == b"edited there"


@pytest.fixture(params=["B", "host:B", "older host", "sftp"])
def second(request):
    """The words that name it, and its folder."""
    if request.param == "sftp":
        place = request.getfixturevalue("sftp")
        return [place.url], place.folder
    return (
        ["host:B", *host("files_as_released")] if " " in request.param else [request.param]
    ), Path("B")


def test_no_write_reaches_another_hard_link(second):
    words, folder = second
    make_tree("s", {"edited": 2**21, "damaged": 2**21})
    habeas("put", "s", "r", "A").expect(0)
    habeas("put", "s", "r", *words).expect(0)
    flip(folder / "damaged", 5)
    shutil.copytree(folder, "monday", copy_function=os.link)
    before = snapshot("monday", True)
    edit("s/edited")
    assert "undo_file" not in habeas("put", "s", "r", "A").expect(0).summary
    assert habeas("put", "s", "r", *words).expect(0).summary["undo_bytes"] < 2**19
    assert snapshot("monday", True) == before and snapshot(folder) == snapshot("s")


@pytest.mark.parametrize("inside", ["", "/x"])
@pytest.mark.parametrize("others", [[], ["b", "--parity", "1"]])
def test_only_repair_rebuilds_a_place_that_holds_nothing(location, inside, others):
    make_tree("s", TREE | {".DS_Store": 5})
    habeas("put", "s", "r", location + inside, *others).expect(0)
    os.rename("copy", "away")
    make_tree("copy", {".DS_Store": 5})
    make_tree("s", {"new": 5})
    habeas("put", "s", "r", "-q", plain=True).expect(4, "mount its disk")
    os.rename("s", "moved")
    if not others:
        habeas("repair", "r").expect(3)
    os.rename("moved", "s")
    assert os.listdir("copy") == [".DS_Store"]
    habeas("repair", "r", "--from", "s").expect(0)
    habeas("put", "s", "r").expect(0)


def test_a_new_disk_can_be_declared_when_nothing_can_be_rebuilt():
    make_tree("s", {"f": 5000})
    library.put("s", "r", ["a", "b"])
    shutil.rmtree("b")
    make_tree("s", {"f": b"all new"})
    habeas("put", "s", "r").expect(4)
    habeas("repair", "r", "--replace", "b=b").expect(3)
    habeas("put", "s", "r").expect(0)


def test_an_emptied_store_is_not_filled_again_by_put(store):
    make_tree("s", {"f": 5})
    habeas("put", "s", "r", store.url).expect(0)
    shutil.rmtree(store.folder)
    habeas("put", "s", "r").expect(4, "none of the files")
    assert not store.folder.exists()


@pytest.mark.parametrize("hosts", [["host:s"], ["host:s/docs"], ["host:s/new"], ["a", "host:a"]])
def test_a_location_that_is_the_source_under_another_name_is_refused(hosts):
    make_tree("s", TREE)
    habeas("put", "s", "r", *hosts).expect(2, "under another name")
    assert set(snapshot("s")) - {"new"} == {*TREE, "docs", "docs/old"}


def test_so_is_a_single_file():
    make_tree(".", {"f": 5})
    habeas("put", "f", "r", "host:f").expect(2, "under another name")
    habeas("put", "f", "r", "host:g").expect(0)


def test_what_get_finds_is_recorded(sealed):
    library.audit("r")
    flip("copy/a.bin", 39_999)
    os.remove("copy/b.bin")
    os.truncate("copy/z.bin", 5)
    habeas("get", "r", "back").expect(3)
    assert habeas("status", "r").found == [
        ("damaged", "a.bin"),
        ("missing", "b.bin"),
        ("resized", "z.bin"),
    ]


def test_get_leaves_the_folders_of_a_live_tree_alone(sealed):
    make_tree("live", {"docs/mine": 5})
    for mode, only in ((0o700, ["--only", "note.txt"]), (0o500, [])):
        os.chmod("live/docs", mode)
        habeas("get", "r", "live", *only, preexec_fn=obey_permissions).expect(0)
        assert stat.S_IMODE(os.stat("live/docs").st_mode) == mode
    assert snapshot("live/docs").keys() > snapshot("data/docs").keys()


def test_repair_and_put_work_in_read_only_folders(location):
    make_tree("s", {"d/f": 5, "d/e/g": 5, "top": 5})
    for folder in ("s/d/e", "s/d", "s"):
        os.chmod(folder, 0o555)
    library.seal("s", "r", at=location)
    shutil.copytree("s", "copy")
    assert library.audit("r")
    for folder in ("copy", "copy/d"):
        os.chmod(folder, 0o755)
    os.remove("copy/d/f")
    os.remove("copy/top")
    for folder in ("copy", "copy/d"):
        os.chmod(folder, 0o555)
    habeas("repair", "r", "--from", "s", preexec_fn=obey_permissions).expect(0)
    edit("s/d/e/g")
    habeas("put", "s", "r", preexec_fn=obey_permissions).expect(0)
    assert {stat.S_IMODE(os.stat(f).st_mode) for f in ("copy", "copy/d", "copy/d/e")} == {0o555}


@pytest.mark.parametrize("how", ["pruned and back", "copied by hand"])
def test_rot_in_a_file_that_is_not_sealed_does_not_replace_the_hosts(how):
    make_tree("s", {"f": 5000, "g": 5})
    assert library.put("s", "r", "copy")
    if how == "copied by hand":
        edit("s/f")
        shutil.copy2("s/f", "copy/f")
    else:
        os.rename("s/f", "f")
        assert library.put("s", "r", prune=True)
        os.rename("f", "s/f")
    good = snapshot("copy")
    flip("s/f", 99)
    assert habeas("put", "s", "r").status
    assert snapshot("copy") == good
    flip("s/f", 99)
    habeas("put", "s", "r").expect(0)
