import os
import shutil
from pathlib import Path

import pytest
from support import LONG
from support.files import ODD_NAMES, TREE, TREE_BYTES, edit, make_tree, noise, snapshot
from support.run import habeas, obey_permissions, relay

from habeas import audit, get, put

pytestmark = pytest.mark.slow

HOSTS = ["h0", "host:h1", "h2", "h3"]


def traced():
    lines = [line.split() for line in Path("trace").read_text().splitlines()]
    os.remove("trace")
    return sum(int(length) for _, _, length, _ in lines)


@pytest.mark.main_path
def test_one_location_gets_a_plain_proven_copy(location):
    make_tree("data", TREE | dict.fromkeys(ODD_NAMES, 10))
    os.chmod("data/a.bin", 0o440)
    os.chmod("data", 0o700)
    run = habeas("put", "data", "r", location + "/deep", preexec_fn=obey_permissions).expect(0)
    assert (run.summary["verdict"], run.summary["bytes_proven"]) == ("proven", TREE_BYTES + 110)
    assert snapshot("copy/deep") == snapshot("data")
    assert snapshot("copy/deep", True)["a.bin"] == snapshot("data", True)["a.bin"]
    assert os.stat("copy/deep").st_mode == os.stat("data").st_mode
    habeas("audit", "r").expect(0)


@pytest.mark.parametrize("size", [0, 1, 16, 17, 47, 48, 49, 100_000])
def test_cat_of_the_data_pieces_is_the_file(size):
    make_tree(".", {"file": size})
    habeas("put", "file", "r", *HOSTS, "--parity", "1", "--block-size", "1K").expect(0)
    pieces = [Path(f"h{i}").read_bytes() for i in range(4)]
    assert b"".join(pieces[:3]) == noise(size, "file")
    assert len(pieces[3]) == 16 * -(-size // 48)
    habeas("get", "r", "back").expect(0)
    assert Path("back").read_bytes() == noise(size, "file")


@pytest.mark.main_path
def test_only_new_and_changed_bytes_are_sent(bad_disk):
    make_tree("data", TREE)
    habeas("put", "data", "r", "host:copy").expect(0)
    edit("data/a.bin")
    os.chmod("data/z.bin", 0o600)
    os.remove("data/b.bin")
    os.remove("data/link")
    make_tree("data", {"docs/new": 5, "link": "other"})
    habeas("put", "data", "r", env=bad_disk("trace-writes", "/copy/")).expect(0)
    assert traced() == 40_005
    assert snapshot("copy") == snapshot("data") | {"b.bin": noise(40_000, "b.bin")}
    habeas("put", "data", "r", "--prune").expect(0)
    assert os.path.exists("copy/b.bin")


def test_what_was_sealed_earlier_is_uploaded_too(sealed):
    edit("data/docs/old/deep.bin")  # sent at once, into folders that are not there yet
    habeas("put", "data", "r", "second").expect(0)
    assert snapshot("second") == snapshot("data")
    edit("data/a.bin")
    habeas("seal", "data", "r").expect(0)
    assert habeas("put", "data", "r", "second").expect(0).summary["files_repaired"] == 1
    assert snapshot("second") == snapshot("data")


@pytest.mark.parametrize(
    "theirs", [b"theirs", bytes(40_000), None, "link", b""], ids=lambda theirs: repr(theirs)[:9]
)
@pytest.mark.parametrize("known", [False, True])
def test_a_file_that_the_receipt_does_not_know_is_never_overwritten(location, theirs, known):
    make_tree(
        ".", {f"data/{name}": content for name, content in TREE.items()} | {"copy/a.bin": theirs}
    )
    if known:  # the path is sealed, but not for this location
        habeas("seal", "data", "r").expect(0)
    before = snapshot("copy")["a.bin"]
    for _ in range(2):
        assert (
            habeas("put", "data", "r", location).expect(1, "a.bin").summary.get("verdict")
            != "proven"
        )
        assert snapshot("copy")["a.bin"] == before
    assert not list(Path("copy").rglob(".habeas-*"))


@pytest.mark.main_path
def test_an_equal_file_is_taken_as_it_is(location):
    make_tree("data", TREE)
    shutil.copytree("data", "copy", symlinks=True)
    inode = os.stat("copy/z.bin").st_ino
    habeas("put", "data", "r", location).expect(0)
    assert (os.stat("copy/z.bin").st_ino, snapshot("copy")) == (inode, snapshot("data"))


def test_a_link_on_the_host_is_not_written_through(location):
    make_tree(".", {"data/d/f": 5, "copy/d": "../outside", "outside": None})
    habeas("put", "data", "r", location).expect(1)
    assert os.listdir("outside") == []


def test_a_link_in_the_source_does_not_replace_the_only_copy():
    make_tree("data", {"big": 100, "other": 1})
    habeas("put", "data", "r", "copy").expect(0)
    os.remove("data/big")
    os.symlink("../copy/big", "data/big")
    habeas("put", "data", "r").expect(1)
    assert Path("copy/big").read_bytes() == noise(100, "big")
    habeas("audit", "r").expect(0)


def test_an_unreadable_file_means_that_the_local_copy_must_stay(bad_disk):
    make_tree("data", TREE)
    run = habeas("put", "data", "r", "copy", env=bad_disk("eio", "data/b.bin")).expect(1)
    assert (run.found, run.summary["verdict"]) == ([("unreadable", "b.bin")], "unchecked")
    assert set(snapshot("data")) - set(snapshot("copy")) == {"b.bin"}


def test_a_file_that_changes_once_is_sent_again(bad_disk):
    make_tree("data", {"f": 5000})
    habeas("put", "data", "r", "copy", env=bad_disk("change-once", "data/f")).expect(0)
    assert snapshot("copy") == snapshot("data")


@pytest.mark.main_path
def test_a_host_that_loses_writes_is_caught(bad_disk):
    make_tree("data", TREE)
    habeas("put", "data", "r", "host:copy", env=bad_disk("lose-writes", "/copy/")).expect(3)


@pytest.mark.parametrize("trouble", ["full", "full-local", "read-only", "no-permission", "drop"])
def test_after_trouble_on_a_host_the_same_command_finishes(bad_disk, trouble):
    make_tree("data", TREE)
    os.mkdir("h1", 0o500 if trouble == "no-permission" else 0o700)
    options, env, says = {
        "full": ([], bad_disk("full", "/h1/", 20_000), "No space left"),
        "full-local": ([], bad_disk("full", "/h2/", 20_000), "No space left"),
        "read-only": (["--remote-command", "habeas serve --stdio #"], {}, "--allow-write"),
        "no-permission": ([], {}, "Permission denied"),
        "drop": (relay("drop", 30_000), {}, "connection broke"),
    }[trouble]
    command = ["put", "data", "r", *HOSTS, "--parity", "1"]
    run = habeas(*command, *options, env=env, preexec_fn=obey_permissions).expect(4, says)
    assert ("h2" if trouble == "full-local" else "host:h1") in run.err
    os.chmod("h1", 0o700)
    assert habeas(*command).expect(0).findings == []
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_a_large_file_resumes_where_it_was_synced(bad_disk):
    make_tree("data", {"big": 100 * 2**20})
    habeas("put", "data", "r", "copy", env=bad_disk("slow-then-full", "/copy/", 96 * 2**20)).expect(
        4
    )
    assert not os.path.exists("copy/big")
    habeas("put", "data", "r", env=bad_disk("trace-writes", "/copy/")).expect(0)
    assert 0 < traced() < 60 * 2**20
    assert snapshot("copy") == snapshot("data")


def test_a_kill_at_any_step_of_a_replacement_leaves_one_whole_version(bad_disk):
    hosts, seen = ["h0", "h1", "h2"], set()
    versions = [noise(5000, 0)]
    make_tree("data", {"f": versions[0]})
    habeas("put", "data", "r", *hosts, "--parity", "1").expect(0)
    for step in range(1, 600, 1 if LONG else 3):
        versions.append(noise(5000 + step % 2, step))
        make_tree("data", {"f": versions[-1]})
        if habeas("put", "data", "r", env=bad_disk("kill", "all", step)).status == 0:
            break
        assert get("r", "back", sources=hosts[1:], overwrite=True).files_lost == 0
        seen.add(versions[-2:].index(Path("back/f").read_bytes()))
        assert audit("r").verdict != "failed", "the hosts have done nothing wrong"
        finished = put("data", "r")
        assert finished.audit and not finished.audit.findings and not finished.files_repaired
    assert seen == {0, 1} and 10 < step < 590


def test_holes_stay_holes(location):
    os.mkdir("data")
    with open("data/sparse", "wb") as file:
        os.pwrite(file.fileno(), b"x", 2**32)
        file.truncate(2**33)
    assert habeas("put", "data", "r", location).expect(0).summary["bytes_sent"] < 2**21
    habeas("get", "r", "back").expect(0)
    for copy in ("copy", "back"):
        assert os.stat(f"{copy}/sparse").st_blocks * 512 <= 2**20
    habeas("audit", "r", "back").expect(0)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["new"], "needs a LOCATION"),
        (["new", "a", "--parity", "1"], "no host for the data"),
        (["new", "a", "./a/"], "place of its own"),
        (["new", "host:a", "host:a/b"], "place of its own"),
        (["new", "data/inside"], "place of its own"),
        (["new", *map(str, range(65))], "at most 64"),
        (["a/new", "a"], "secret"),
        (["r", "a", "b"], "new receipt"),
        (["spread", "h1", "h0"], "h0 h1"),
        (["spread", "--parity", "0"], "--parity 1"),
    ],
)
def test_wrong_usage_writes_nothing(sealed, arguments, says):
    assert put("data", "spread", ["h0", "h1"], parity=1).audit
    before = snapshot(".")
    habeas("put", "data", *arguments).expect(2, says)
    assert snapshot(".") == before


def test_a_spread_cannot_be_sealed_into():
    make_tree("data", TREE)
    habeas("put", "data", "r", "h0", "h1").expect(0)
    habeas("seal", "data", "r").expect(2, "habeas put")


@pytest.mark.main_path
def test_put_and_get_over_sshd(sshd, tmp_path):
    make_tree("data", TREE | {"big": 9 * 2**20})
    forced = f'restrict,command="habeas serve --stdio --allow-write --root {tmp_path}/srv"'
    os.mkdir("srv")
    ssh = ["--ssh", sshd.client(forced)]
    habeas("put", "data", "elsewhere", "nas:../out", *ssh).expect(4, "outside")
    habeas("put", "data", "r", "nas:a", "nas:b", "nas:c", "--parity", "1", *ssh).expect(0)
    shutil.rmtree("srv/a")
    habeas("get", "r", "back", *ssh).expect(0)
    assert snapshot("back", True) == snapshot("data", True)
    assert not os.path.exists("out")
