"""An escrow at each kind of place, at disks that are away or full, and under kills."""

import errno
import io
import os
import shutil
import subprocess
import sys

import pytest
from support.escrows import LARGE, change, fetch, files, rows, states, stored
from support.files import TREE, edit, flip, make_tree, snapshot
from support.kept import sealed_part
from support.run import habeas

import habeas as api
from habeas.owner.escrowing import keys
from habeas.receipts.receipt import Receipt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]
main_path = pytest.mark.main_path


@pytest.mark.parametrize("bare", [False, True])
def test_a_disk_that_is_away_is_not_written_to(with_changes, bare):
    os.rename("mirror", "away")
    if bare:
        os.mkdir("mirror")
    habeas("forget", "r", "/d").expect(0, "mounted")
    assert os.listdir("mirror") == [] if bare else not os.path.exists("mirror")
    assert states() == ["current", "behind"]
    os.rename("away", "mirror")
    change()
    fetch("new", "mirror").expect(0)
    assert rows("new") == rows("r")


def test_a_removable_disk_that_is_away_is_no_trouble(with_changes):
    assert api.put(receipt="r", removable="mirror")
    os.rename("mirror", "away")
    change()
    assert "escrow" not in habeas("audit", "r").expect(0).out and states() == ["current", "behind"]
    os.rename("away", "mirror")
    assert api.put(receipt="r") and states() == ["current", "current"]


def test_only_at_the_chosen_places():
    make_tree("data", TREE)
    api.put("data", "r", ["copy", "mirror"], mirror=True)
    assert api.escrow("r", "key", at=["mirror", "stick"])
    api.forget("r", "/hollow")
    assert not files() and files("mirror") and states() == ["current"] * 2
    flip(files("stick", "base*")[0], 0)
    assert habeas("audit", "r").expect(3).findings[-1]["location"] == "stick"
    shutil.rmtree("stick")
    habeas("audit", "r").expect(0, "the escrow was not checked")
    habeas("forget", "r", "--at", "mirror").expect(0, "does not exist")
    assert not os.path.exists("stick") and len(states()) == 1


def test_a_full_disk_keeps_the_last_good_copy(disks):
    disks.tmpfs("stick", 600 * 1024)
    make_tree("data", LARGE)
    api.seal("data", "r", block_size=64)
    assert api.escrow("r", "key", at="stick")
    before = stored("stick")
    make_tree("data", {"more": 2_000_000})
    habeas("seal", "r").expect(0, "not brought up to date")
    assert stored("stick") == before and states() == ["behind"]
    fetch("new", "stick").expect(0)


@main_path
def test_a_failed_write_of_the_encrypted_file_is_not_lost():
    class Full(io.BytesIO):
        def write(self, data):
            if self.tell() + len(data) > 65_950:
                raise OSError(errno.ENOSPC, "full")
            return super().write(data)

    with pytest.raises(api.HabeasError, match="cannot be encrypted"):
        keys.encrypt(keys.Key().recipient, io.BytesIO(bytes(66_000)), Full())


def test_only_an_escrow_inside_the_source_shuts_older_releases_out(escrowed):
    api.seal("host:copy", "remote")
    assert api.escrow("remote", "key") and states("remote") == ["current"]
    with Receipt("r") as plain, Receipt("remote") as remote:
        assert (plain.vault.format.version, remote.vault.format.version) == (1, 2)


def test_a_command_that_fails_halfway_still_leaves_what_it_sealed(escrowed, monkeypatch):
    def fail(*_, **__):
        raise api.HostError("it hung up")

    make_tree("data", {"later": 5})
    monkeypatch.setattr("habeas.owner.repairing.settling.Settling.check", fail)
    with pytest.raises(api.HostError):
        api.put(receipt="r")
    assert api.escrow("new", "key", sources="copy").files == 7


def test_a_spread():
    make_tree("data", TREE)
    hosts = ["host:h0", "h1", "h2"]
    api.put("data", "r", hosts, parity=1)
    assert api.escrow("r", "key")
    edit("data/a.bin")
    assert api.put(receipt="r") and not api.audit("r").findings
    shutil.rmtree("h0")
    assert fetch("new", *hosts).expect(0, "does not exist").summary["files_unknown"] == 0
    assert api.get("new", "back") and api.salvage("salvaged", hosts[1:])
    assert snapshot("back") == snapshot("salvaged") == snapshot("data")
    assert api.repair("new") and files("h0")


@pytest.fixture
def installed():
    return "host:box", []


@pytest.fixture
def sent():
    return "host:box", ["--prover=sent"]


@pytest.fixture
def over_https(https):
    return f"{https}/box", []


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    "host", ["installed", "sent", "over_https", "s3", "sftp", "ftp", "smb", "wsgidav"]
)
def test_at_each_kind_of_host(host, single, request):
    place = request.getfixturevalue(host)
    (url, options), folder = (
        ((place.url, []), place.folder) if hasattr(place, "url") else (place, "box")
    )
    make_tree("data", LARGE)
    os.makedirs(folder, exist_ok=True)
    url, folder = f"{url}/it", folder if single else f"{folder}/it"
    habeas("put", "data/large" if single else "data", "r", url, "--block-size=64", *options).expect(
        0
    )
    habeas("escrow", "r", "--key-file=key", *options).expect(0)
    for _ in range(2):
        edit("data/large")
        assert not habeas("put", "r", *options).expect(0).lines("warning")
    assert len(files(folder)) == 3
    fetched = habeas("escrow", "new", "--key-file=key", f"--from={url}", *options).expect(0)
    assert rows("new") == rows("r") and not fetched.lines("warning")
    assert not habeas("audit", "new", "--download", *options).expect(0).findings
    flip(files(folder, "base*")[0], 70_000)
    assert habeas("audit", "new", "--download", *options).expect(3).kinds == {"damaged"}


def test_single_files_in_one_folder():
    make_tree(".", {"one": 500, "two": 600, "box": None})
    for name in ("one", "two"):
        api.put(name, f"{name}.r", [f"box/{name}-0", f"box/{name}-1"])
        assert api.escrow(f"{name}.r", "key")
    os.remove("box/two-1")
    fetch("new", "box/two-1").expect(0)
    assert rows("new") == rows("two.r") and len(sealed_part("box")) == 3


def test_a_public_server_does_not_show_it(escrowed, prover, tmp_path):
    url = prover("--root", tmp_path, "--public")
    fetch("new", f"{url}/copy").expect(4, "escrows")
    assert not habeas("audit", "r", f"{url}/copy").expect(0).findings


# Kills.

KILLER = """
import os, sys, habeas
from habeas.owner.escrowing import depositing
from habeas.receipts.vault import Vault
from habeas.storage.local import LocalStorage

left = int(sys.argv[1])

def killing(method):
    def counted(*arguments):
        global left
        if not (left := left - 1):
            os._exit(9)
        return method(*arguments)
    return counted

def deposit(*arguments, run=depositing.deposit):
    for name in ("write", "publish", "delete", "sync"):
        setattr(LocalStorage, name, killing(getattr(LocalStorage, name)))
    Vault.commit = killing(Vault.commit)
    return run(*arguments)

depositing.deposit = deposit
habeas.forget("r", sys.argv[2])
"""


@pytest.mark.parametrize("tree", [{}, LARGE], ids=["a base", "a change"])
def test_a_kill_at_any_step(tree):
    make_tree("data", tree | {f"n{number}": 10 for number in range(40)})
    api.put("data", "r", "copy", block_size=64)
    assert api.escrow("r", "key")
    for step in range(1, 40):
        before = api.status("r").files
        status = subprocess.run([sys.executable, "-c", KILLER, str(step), f"/n{step}"]).returncode
        assert api.escrow(f"r{step}", "key", sources="copy").files in (before, before - 1)
        assert api.audit("r") and api.audit(f"r{step}")
        assert api.escrow("r") and len(files("copy", "base*")) == len(files("copy", "index")) == 1
        assert not files("copy", "*.part")
        if not status:
            break
        assert status == 9
    assert 10 < step < 39
