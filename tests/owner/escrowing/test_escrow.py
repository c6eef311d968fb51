"""The hosts hold the receipt, and one key gets it back."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.escrows import age, change, fetch, files, rows, states, stored
from support.files import TREE, edit, flip, make_tree, noise
from support.kept import kept
from support.run import habeas

import habeas as api
from habeas.receipts.escrow import escrow_of
from habeas.receipts.receipt import Receipt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]
main_path = pytest.mark.main_path


@main_path
def test_one_key_gets_everything_back():
    make_tree("data", TREE)
    api.put("data", "r", "host:copy", keep="30d")
    habeas("escrow", "r", "--key-file", "key", "-q", plain=True).expect(0, "password manager")
    assert os.stat("key").st_mode & 0o777 == 0o600
    os.rename("key", "paper")
    edit("data/a.bin")
    assert not habeas("put", "r").expect(0).findings
    habeas("archive", "r", "/b.bin", "--remove").expect(0)
    assert not habeas("audit", "r").expect(0).findings and states() == ["current"]

    assert fetch("new", "host:copy", key="paper").expect(0).summary["files_unknown"] == 0
    assert kept("new") == {"a.bin": "edited"}
    assert os.stat("new").st_mode & 0o777 == 0o600 and states("new") == ["current"]
    assert api.status("new").only_on_hosts.files_archived == 1
    habeas("get", "new", "home/data").expect(0)
    inodes = {path: path.stat().st_ino for path in Path("copy").glob("*.bin")}
    assert "escrow" not in habeas("put", "home/data", "new").expect(0).err
    assert inodes == {path: path.stat().st_ino for path in inodes} and states("new") == ["current"]
    habeas("audit", "new", "--kept").expect(0)


@main_path
def test_nothing_can_be_read_on_the_host_and_age_opens_the_base(with_changes):
    with Receipt("r") as opened:
        escrow = escrow_of(opened.vault)
        secrets = [opened.secret, escrow.secret, escrow.mac_key, escrow.recipient.encode()]
        secrets += [opened.tags(e, 0, 1) for e in opened.pages.entries() if e.size]
        secrets += [escrow.known_of(opened.vault, digest).tags[:16] for digest in escrow.known]
    secrets += [b"large", b"small", b"other", os.getcwdb(), b"SQLite", b"AGE-SECRET"]
    everything = b"".join(name.encode() + data for name, data in stored().items())
    assert not [s for s in secrets if s in everything or s.hex().encode() in everything]

    age("-d", "-i", "key", "-o", "by-hand", *files("copy", "base*"))
    habeas("get", "by-hand", "back", "--only", "/large").expect(0)
    habeas("audit", "by-hand").expect(1, "a later copy")
    assert api.escrow("by-hand", off=True)
    assert habeas("audit", "by-hand").found == [("damaged", "small")] * 2  # it is one put old


COMMANDS = {
    "seal": lambda: (edit("data/a.bin"), api.seal(receipt="r")),
    "forget": lambda: api.forget("r", "/a.bin"),
    "undo": lambda: (api.forget("r", "/a.bin"), api.undo("r")),
    "archive": lambda: api.archive("r", "/a.bin"),
    "patch": lambda: api.patch("r", "a.bin", 5, b"new"),
    "publish": lambda: api.publish("r", "public"),
    "keep": lambda: api.put(receipt="r", keep="forever"),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_that_changes_the_receipt_leaves_it(escrowed, command):
    before = rows("r")
    COMMANDS[command]()
    fetch("new", "copy").expect(0)
    assert before != rows("r") == rows("new") and states() == ["current"]


def test_what_changes_nothing_writes_nothing(escrowed):
    before = stored()
    api.audit("r"), api.get("r", "back"), api.diff("r"), api.status("r")
    edit("data/a.bin")
    api.put(receipt="r", dry_run=True)
    assert stored() == before and states() == ["current"]


def test_it_follows_a_replaced_host(escrowed):
    assert api.repair("r", replace="host:copy=host:other")
    fetch("new", "other").expect(0)
    assert [at.location for at in api.status("new").escrow] == ["host:other"]


def test_many_changes_stay_small_and_give_the_same_receipt(with_changes):
    bases = set()
    for number in range(9):
        make_tree("data", {f"new/{number}": 10, "churn": noise(700_000, number)})
        assert api.put(receipt="r", keep="forever" if number == 6 else None)
        assert sum(map(len, stored().values())) < 1.5 * os.path.getsize("r") and len(files()) < 8
        bases.add(files("copy", "base*")[0].read_bytes())
        assert api.escrow(f"r{number}", "key", sources="mirror")
        assert rows(f"r{number}") == rows("r")
    assert 1 < len(bases) < 6


def test_a_fetched_receipt_builds_on_what_the_hosts_have(with_changes):
    fetch("new", "copy").expect(0)
    assert states("new") == ["current", "unknown"]
    assert not habeas("audit", "new").expect(0).lines("warning")
    assert states("new") == ["current", "current"]
    bases = [files(host, "base*")[0].read_bytes() for host in ("copy", "mirror")]
    os.replace("new", "r")
    change()
    assert bases == [files(host, "base*")[0].read_bytes() for host in ("copy", "mirror")]
    fetch("newer", "mirror").expect(0)
    assert rows("newer") == rows("r")


@main_path
def test_commands_without_escrow_import_none_of_it():
    make_tree("data", TREE)
    script = (
        "import habeas, sys; habeas.put('data', 'r', 'copy'); habeas.audit('r'); habeas.status('r')"
        "; print([name for name in sys.modules if 'escrow' in name or 'pyrage' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"[]\n"


# Audits.


@pytest.mark.parametrize("name", ["index", "base*", pytest.param("change*", marks=main_path)])
@pytest.mark.parametrize("kind", ["damaged", "missing"])
def test_an_audit_proves_it_and_a_repair_mends_it(with_changes, name, kind):
    (path,) = files("copy", name)
    flip(path, 150) if kind == "damaged" else path.unlink()
    assert habeas("audit", "r").expect(3, "habeas escrow r").found == [(kind, path.name)]
    assert states() == ["damaged", "current"]
    habeas("repair", "r").expect(0)
    assert not habeas("audit", "r").expect(0).findings and len(files()) == 2
    assert not fetch("new", "copy").expect(0).lines("warning")


def test_a_host_that_goes_back_to_an_older_escrow_fails(with_changes):
    shutil.copytree("copy", "snapshot")
    change()
    for path in files("snapshot"):
        shutil.copy(path, "copy")
    assert habeas("audit", "r").expect(3).found[0][1].endswith("-index")


def test_a_host_that_is_only_behind_is_not_accused(escrowed):
    before = stored()
    read_only = ["--remote-command", "habeas serve --stdio #"]
    done = habeas("forget", "r", "/a.bin", "-q", *read_only, plain=True)
    done.expect(0, "escrow at host:copy was not brought up to date")
    assert stored() == before and states() == ["behind"]
    done = habeas("audit", "r", "--remote-command", "habeas serve --stdio --no-read #")
    assert done.expect(0, "is behind").found == [("extra", "a.bin")]
    habeas("escrow", "r", *read_only).expect(4, "read-only")
    habeas("escrow", "r").expect(0)
    assert states() == ["current"]


def test_a_host_that_hands_out_no_bytes_keeps_one_too(escrowed):
    for name in ("/a.bin", "/b.bin"):
        api.forget("r", name, remote_command="habeas serve --stdio --allow-write --no-read #")
    assert len(files()) == 2 and states() == ["current"]


def test_it_is_never_extra_sealed_or_swept(escrowed):
    api.mint("data", "book", 2, at="host:copy")
    assert not habeas("audit", "book").expect(0).findings
    assert not habeas("seal", "host:copy", "remote").expect(0).findings
    assert not [line for line in habeas("ls", "remote").lines("entry") if "habeas" in line["path"]]
    assert api.put(receipt="r", prune=True, delete=True) and api.repair("r")
    fetch("new", "copy").expect(0)


def test_a_key_in_the_source_is_left_out(escrowed):
    make_tree("data", {"as-large": os.path.getsize("key")})
    os.rename("key", "data/docs/moved")
    done = habeas("put", "r").expect(1, "the key of the escrow")
    assert done.found == [("unproven", "docs/moved")]
    assert os.path.exists("copy/as-large") and not os.path.exists("copy/docs/moved")


def test_an_escrow_is_not_kept_in_the_source(escrowed):
    habeas("escrow", "r", "--at", "data/safe").expect(2, "inside the source")
    assert not os.path.exists("data/safe")


def test_archive_asks_for_no_backup_where_there_is_an_escrow(escrowed):
    assert "Back up" not in habeas("archive", "r", "/a.bin", plain=True).expect(0).out
