"""Plain copies: getting files back, mending them, and sealing them where they lie."""

import os
import shutil
import unicodedata
from pathlib import Path

import pytest
from support.files import ODD_NAMES, TREE, TREE_BYTES, flip, make_tree, snapshot
from support.hosts import host
from support.run import habeas, obey_permissions, relay
from support.talk import talk

from habeas.entries import draft_of
from habeas.wire import messages as m


def test_get_restores_modes_times_links_and_empty_folders(location):
    make_tree("data", TREE | dict.fromkeys(ODD_NAMES, 10) | {"up": "../.."})
    for path, mode in (("a.bin", 0o400), ("b.bin", 0o755), ("docs/old", 0o500), (".", 0o750)):
        os.utime(f"data/{path}", ns=(0, -1_500_000_001))
        os.chmod(f"data/{path}", mode)
    habeas("seal", "data", "r").expect(0)
    shutil.copytree("data", "copy", symlinks=True, copy_function=shutil.copyfile)
    for restored in (17, 0):
        run = habeas("get", "r", "back", "--from", location, preexec_fn=obey_permissions).expect(0)
        assert run.summary["files_restored"] == restored
        assert snapshot("back", True) == snapshot("data", True)
    assert os.stat("back").st_mode == os.stat("data").st_mode


def test_two_copies_damaged_in_different_places_give_a_whole_file(sealed):
    shutil.copytree("copy", "other", symlinks=True)
    flip("copy/z.bin", 0)
    os.truncate("copy/z.bin", 60_000)
    flip("other/z.bin", 5000)
    with open("other/z.bin", "ab") as file:
        file.write(b"appended")
    os.remove("copy/a.bin")
    habeas("get", "r", "back", "--from", "host:copy", "--from", "other").expect(0, "repair")
    assert snapshot("back") == snapshot("data")


def test_what_is_lost_never_appears(sealed):
    flip("copy/z.bin", 5000)
    os.remove("copy/a.bin")
    run = habeas("get", "r", "back").expect(3)
    assert run.found == [("damaged", "z.bin"), ("missing", "a.bin")]
    assert set(snapshot("data")) ^ set(snapshot("back")) == {"a.bin", "z.bin"}


def test_a_host_that_sends_wrong_bytes(sealed):
    habeas("get", "r", "back", *host("files_garbled")).expect(3)
    assert {content for content in snapshot("back").values() if isinstance(content, bytes)} == {b""}


def test_get_finds_the_other_unicode_form():
    make_tree(".", {"data/é": b"x", f"copy/{unicodedata.normalize('NFD', 'é')}": b"x"})
    habeas("seal", "data", "r", "--at", "copy").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_get_overwrites_nothing_unasked_and_follows_no_link(sealed):
    make_tree(
        ".", {"back/a.bin": b"mine", "back/docs": "../out", "back/b.bin": "../out/x", "out": None}
    )
    habeas("get", "r", "back").expect(1, "--overwrite")
    assert Path("back/a.bin").read_bytes() == b"mine" and os.path.exists("back/z.bin")
    habeas("get", "r", "back", "--overwrite").expect(1)
    assert os.listdir("out") == []
    os.remove("back/docs")
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_get_only(sealed):
    habeas("get", "r", "back", "--only", "deep.bin").expect(0)
    assert set(snapshot("back")) == {"docs", "docs/old", "docs/old/deep.bin"}
    habeas("get", "r", "none", "--only", "typo").expect(2)


def test_a_single_file_goes_into_a_folder_under_its_name():
    make_tree(".", {"disk.img": 9000, "here": None})
    habeas("put", "disk.img", "r", "host:far/stored").expect(0)
    habeas("get", "r", "here").expect(0)
    assert snapshot("here") == {"disk.img": Path("disk.img").read_bytes()}
    habeas("get", "r", "r", "--overwrite").expect(2)
    habeas("put", "disk.img", "other", "here").expect(4, "Is a directory")


def test_a_full_destination_is_the_owners_fault(sealed, bad_disk):
    habeas("get", "r", "back", env=bad_disk("full", "/back/", 50_000)).expect(1, "No space")
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_a_host_that_refuses_reads_still_proves(sealed):
    refusing = ["--remote-command", "habeas serve --stdio --no-read #"]
    habeas("audit", "r", *refusing).expect(0)
    habeas("get", "r", "back", *refusing).expect(4, "challenges only")


def test_one_flipped_bit_in_a_gibibyte_writes_one_block(bad_disk):
    with open("data", "wb") as file:
        for at in range(0, 2**30, 2**26):
            os.pwrite(file.fileno(), os.urandom(2**20), at)
        file.truncate(2**30)
    habeas("put", "data", "r", "host:copy").expect(0)
    flip("copy", 2**29 + 2**18)
    run = habeas("repair", "r", "--from", "data", env=bad_disk("trace-writes", "copy")).expect(0)
    (write,) = Path("trace").read_text().splitlines()
    assert write.split()[1:3] == [str(2**29 + 2**18), str(2**18)]
    assert run.summary["bytes_written"] == 2**18


def test_repair_mends_every_kind_of_fault_from_another_copy(sealed):
    shutil.copytree("copy", "other", symlinks=True)
    habeas("seal", "data", "r", "--at", "other").expect(0)
    flip("copy/a.bin", 0)
    flip("other/a.bin", 9000)
    os.chmod("copy/a.bin", 0o444)
    os.truncate("copy/b.bin", 50_000)
    shutil.rmtree("copy/docs")
    os.rmdir("copy/hollow")
    os.remove("copy/link")
    os.chmod("copy/z.bin", 0)
    make_tree("copy", {"link": "wrong", "theirs": 3})

    planned = habeas("repair", "r", "--dry-run", preexec_fn=obey_permissions).expect(3)
    assert not os.path.exists("copy/docs")
    done = habeas("repair", "r", preexec_fn=obey_permissions).expect(0)
    assert planned.lines("repair") == done.lines("repair")
    assert done.found == [("extra", "theirs")]
    os.remove("copy/theirs")
    assert snapshot("copy") == snapshot("other") == snapshot("data")


@pytest.mark.parametrize(("size", "blocks"), [(2**22 + 1, 1), (2**22 - 1, 1), (2**21, 8), (0, 16)])
def test_a_resized_file_keeps_its_good_blocks(size, blocks):
    make_tree(".", {"data": 2**22})
    habeas("put", "data", "r", "host:copy").expect(0)
    os.truncate("copy", size)
    run = habeas("repair", "r", "--from", "data").expect(0)
    assert run.summary["bytes_written"] == blocks * 2**18
    assert Path("copy").read_bytes() == Path("data").read_bytes()


def test_repair_writes_nothing_that_fails_its_tag(sealed):
    flip("copy/a.bin", 0)
    flip("data/a.bin", 1)
    before = snapshot("copy")
    assert habeas("repair", "r", "--from", "data").expect(3).summary["files_lost"] == 1
    assert snapshot("copy") == before
    habeas("repair", "r", "--from", "typo").expect(2, "does not exist")


def test_a_read_only_host_helps_but_is_not_mended(sealed):
    read_only = ["--remote-command", "habeas serve --stdio #"]
    habeas("seal", "data", "r", "--at", "second").expect(0)
    habeas("repair", "r", *read_only).expect(0)
    flip("copy/a.bin", 0)
    habeas("repair", "r", *read_only).expect(3, "--allow-write")
    habeas("repair", "r").expect(0)


def test_a_damaged_receipt_repairs_nothing(sealed):
    flip("copy/a.bin", 0)
    flip("r", Path("r").read_bytes().index(b"secret") + 10)
    before = snapshot("copy")
    habeas("repair", "r", "--from", "data").expect(1, "damaged")
    assert snapshot("copy") == before


def test_sealing_a_remote_source_downloads_each_new_file_once():
    make_tree("repo", TREE)
    habeas("seal", "host:repo", "r", *relay("tap")).expect(0)
    assert TREE_BYTES < os.path.getsize("received") < TREE_BYTES + 3000
    os.remove("received")
    make_tree("repo", {"docs/new": 5000})
    habeas("seal", "host:repo", "r", *relay("tap")).expect(0)
    assert 5000 < os.path.getsize("received") < 8000
    assert sorted(os.listdir()) == ["r", "received", "repo", "sent"]
    assert habeas("audit", "r").expect(0).summary["bytes_proven"] == TREE_BYTES + 5000


def test_a_host_cannot_change_history():
    make_tree("repo", TREE)
    habeas("seal", "host:repo", "r").expect(0)
    os.utime("repo/z.bin", (1, 1))
    habeas("seal", "host:repo", "r").expect(0)
    flip("repo/a.bin", 0)
    os.truncate("repo/b.bin", 5)
    os.remove("repo/docs/note.txt")
    make_tree("repo", {"docs/note.txt/inside": 1})
    expected = [("damaged", "a.bin"), ("missing", "docs/note.txt"), ("resized", "b.bin")]
    assert habeas("seal", "host:repo", "r").expect(3, "--accept-changes").found == expected
    assert set(habeas("audit", "r").expect(3).found) >= set(expected)
    habeas("seal", "host:repo", "r", "--accept-changes").expect(0)
    assert habeas("audit", "r").expect(0).found == []


@pytest.mark.parametrize("name", ["files_escaping", "files_endless"])
def test_a_hostile_listing_is_refused(name):
    make_tree("repo", TREE)
    habeas("seal", "host:repo", "r", *host(name)).expect(4, "protocol")


def write(path):
    return m.Write([(path, 0, memoryview(b"evil"), 4, 0o4755, 0)])


def test_writes_need_the_flag_and_stay_in_the_location():
    make_tree(
        ".",
        {
            "root/in/f": b"good",
            "root/in/door": "../..",
            "root/in/leak": "../../out",
            "out": b"good",
        },
    )
    before, draft, hello = snapshot("."), draft_of(b"f", b"test"), m.Hello(1, b"in", write=True)
    for opening in (hello, m.Hello(1, b"in"), m.Hello(1, b"new", write=True)):
        assert isinstance(talk([opening, write(b"f")], "--root", "root")[1], m.Refusal)
    attempts = [
        *map(write, (b"../../out", b"door/out", b"leak", b"door/" + draft, b"not-a-draft")),
        m.Remove([b"f"]),
        m.Publish([(b"g", b"f", b"", 0, 0, True)]),
        m.Publish([(b"../g", draft, b"", 0, 0, True)]),
        m.Publish([(b"../g/", b"", b"", 0, 0, True)]),
    ]
    _, *answers = talk([hello, *attempts], "--root", "root", "--allow-write")
    assert all(isinstance(answer, m.Refusal) for answer in answers)
    as_file = m.Hello(1, b"", b"name", write=True)
    assert isinstance(
        talk([as_file, write(draft)], "--root", "root", "--allow-write")[1], m.Refusal
    )
    assert snapshot(".") == before
    talk([hello, write(b"f")], "--root", "root", "--allow-write")
    assert os.stat("root/in/f").st_mode & 0o7777 == 0o755
