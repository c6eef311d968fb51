"""The shell blocks of docs/guides.md, run against a real sshd, rsync, restic and borg."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import bagit
import pytest
from support import CHECKOUT, need
from support.files import TREE, flip, make_tree, snapshot
from support.provers import OWN
from support.run import Run, habeas
from support.sshd import running_sshd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guides")
    with running_sshd(
        folder, path="/usr/local/bin:/usr/bin:/bin", extra="Subsystem sftp internal-sftp\n"
    ) as running:
        (folder / "home/.ssh").mkdir()
        (folder / "home/.ssh/authorized_keys").symlink_to(folder / "authorized_keys")
        yield running


@pytest.fixture(autouse=True)
def _machine(_scratch, server, tmp_path, monkeypatch):
    """This folder is the user's home, and every host is the one server, with no Habeas."""
    make_tree(".", dict.fromkeys([".ssh", "bin", "srv/backup", "srv/archive"]))
    wrap("ssh", f"{server.client()} -p {server.port}")
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("HABEAS_SSH", "RSYNC_RSH", "SSH_AUTH_SOCK"):
        monkeypatch.delenv(name, raising=False)


def wrap(program, command):
    Path("bin", program).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    os.chmod(f"bin/{program}", 0o700)


def blocks(title):
    sections = (CHECKOUT / "docs/guides.md").read_text().split("\n## ")
    (section,) = [text for text in sections if text.startswith(title)]
    found = re.findall(r"^```sh\n(.*?)^```", section, re.S | re.M)
    own = (block.replace("linux-x86_64", OWN) for block in found)
    return [block.replace("/srv/", f"{os.getcwd()}/srv/") for block in own]


def run(*script):
    command = ["sh", "-ec", "".join(script)]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
    )
    return Run(done.returncode, done.stdout, done.stderr)


def test_photos_on_a_friends_nas():
    first, again, may_i_delete, lock_down, nightly = blocks("Photos")
    make_tree("photos", TREE)
    run(first, may_i_delete).expect(0)
    make_tree("photos", {"new": 10})
    run(may_i_delete).expect(3, "new")
    run(again, may_i_delete).expect(0)
    run(lock_down, nightly).expect(0)
    make_tree("photos", {"z.bin": b"pay us"})
    run(again).expect(1, "--max-change")

    key = re.search(r'--ssh "(.*)"', nightly)[1]
    run(f"{key} nas touch $PWD/escaped")
    assert not os.path.exists("escaped")
    run(f"{nightly.strip()} nas:$PWD/photos").expect(4, "outside")

    flip("srv/backup/photos/z.bin", 99)
    run(nightly).expect(3, "z.bin")


def test_a_folder_that_is_copied_by_hand():
    need("rsync")
    first, again = blocks("A folder that you copy")
    make_tree("music", TREE | {f"songs/{number}": 10 for number in range(20)})
    run(first).expect(0)
    os.remove("music/songs/1")
    os.rename("music/songs", "music/tunes")
    run(again).expect(0)
    assert habeas("audit", "music.receipt").expect(0).findings == []

    before = snapshot("srv")
    flip("music/z.bin", 5)
    run(again).expect(3, "suspect")
    assert snapshot("srv") == before


@pytest.fixture
def restic(_machine, monkeypatch):
    for name in [name for name in os.environ if name.startswith("RESTIC_")]:
        monkeypatch.delenv(name)
    wrap("restic", f"{need('restic')} --no-cache")
    monkeypatch.setenv("RESTIC_PASSWORD", "a test")


def test_mending_a_restic_repository(restic):
    start, backup, _ = blocks("A restic")
    protect, again, audit, mend = blocks("Mending a restic")
    export = start.splitlines(keepends=True)[0]
    make_tree("documents", TREE)
    run(start, backup, protect).expect(0)
    make_tree("documents", {"new": 3_000_000})
    run(export, again).expect(0, "protects all")

    sound = snapshot("srv/restic/data")
    flip(max(Path("srv/restic/data").glob("*/*"), key=os.path.getsize), 1_000_000)
    next(Path("srv/restic/snapshots").iterdir()).unlink()
    assert run(export, "restic check --read-data").status
    run(audit).expect(3, "It can mend the damage")
    run(export, mend).expect(0, "no errors were found")
    assert snapshot("srv/restic/data") == sound and len(os.listdir("srv/restic/snapshots")) == 2


def test_a_restic_repository(restic):
    start, backup, prune = blocks("A restic")
    export = start.splitlines(keepends=True)[0]
    make_tree("documents", TREE)
    run(start, backup).expect(0)
    os.remove("documents/z.bin")
    make_tree("documents", {"new": 5000})
    assert "extra" not in run(export, backup).expect(0, "Not checked in this run").out

    pack = next(Path("srv/restic/data").glob("*/*"))
    pack.rename("lost")
    before = snapshot("srv")
    run(export, prune).expect(3, pack.name)
    assert snapshot("srv") == before
    habeas("audit", "restic.receipt").expect(3, pack.name)

    os.rename("lost", pack)
    run(export, prune).expect(0, "Pruned")
    assert len(os.listdir("srv/restic/snapshots")) == 1
    assert habeas("audit", "restic.receipt").expect(0).findings == []


def test_a_borg_repository(monkeypatch):
    need("borg")
    for name in [name for name in os.environ if name.startswith(("BORG_", "XDG_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("BORG_PASSPHRASE", "a test")
    start, backup, prune = blocks("A borg")
    export = start.splitlines(keepends=True)[0]
    make_tree("documents", TREE)
    run(start, backup).expect(0)
    os.remove("documents/z.bin")
    assert "extra" not in run(export, backup).expect(0).out

    segment = max(Path("srv/borg/data").glob("*/*"), key=os.path.getsize)
    flip(segment, 50_000)
    before = snapshot("srv")
    run(export, prune).expect(3, f"data/0/{segment.name}")
    assert snapshot("srv") == before
    run("habeas seal borg.receipt").expect(3, f"data/0/{segment.name}")

    flip(segment, 50_000)
    run(export, prune).expect(0, "Pruned")
    assert not segment.exists()
    assert habeas("audit", "borg.receipt").expect(0).findings == []

    run("borg config srv/borg additional_free_space 1M").expect(0)
    run("habeas seal borg.receipt").expect(3, "config")
    run("habeas seal borg.receipt --accept /config && habeas audit borg.receipt").expect(0)


def test_a_bag_with_an_outside_auditor():
    need("rsync")
    deposit, delegate, audit = blocks("A BagIt")
    make_tree("bag", {"a.tif": 9000, "notes/b.txt": 70})
    bagit.make_bag("bag")
    flip("bag/data/a.tif", 1)
    run(deposit).expect(3, "a.tif")
    assert os.listdir("srv/archive") == []
    flip("bag/data/a.tif", 1)
    run(deposit, delegate).expect(0)

    make_tree(".", {"auditor": None})
    os.rename("auditor.book", "auditor/auditor.book")
    shutil.rmtree("bag")
    run("cd auditor\n", audit).expect(0)
    flip("srv/archive/bag/data/a.tif", 1)
    run("cd auditor\n", audit).expect(3)


def test_three_providers_with_parity():
    put, get, rebuild, salvage = blocks("Three providers")
    make_tree("projects", TREE)
    run(put).expect(0)
    shutil.rmtree("srv/b")
    habeas("audit", "projects.receipt").expect(3)
    run(get).expect(0)
    assert snapshot("restored") == snapshot("projects")
    run(rebuild).expect(0)
    shutil.rmtree("srv/a")
    shutil.rmtree("restored")
    run(get).expect(0)
    assert snapshot("restored") == snapshot("projects")
    os.remove("projects.receipt")
    run(salvage).expect(0)
    assert snapshot("salvaged") == snapshot("projects")


def test_an_archive_that_anyone_can_audit(monkeypatch):
    publish, check = blocks("An archive")
    make_tree("archive", TREE)
    monkeypatch.setenv("FINGERPRINT", run(publish).expect(0).out.split()[-1])
    os.remove("archive.receipt")
    run(check).expect(0)
    assert snapshot("copy") == snapshot("archive")
    flip("srv/archive/data/z.bin", 1)
    run(check).expect(3, "z.bin")
