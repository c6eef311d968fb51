"""The shell blocks of the manual, run against a real sshd, rsync, restic and borg."""

import os
import shutil
from pathlib import Path

import bagit
import pytest
from support import CHECKOUT, need
from support.files import TREE, edit, flip, make_tree, snapshot
from support.guides import blocks_in, run
from support.kept import now, sealed_part
from support.run import habeas

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("machine")]


def blocks(page, title=""):
    return blocks_in((CHECKOUT / f"docs/{page}.md").read_text(), title)


def test_a_first_proof():
    need("rsync")
    put, audit, look, get, may_i_delete, by_hand = blocks("first-proof")
    make_tree("photos", TREE)
    run(put).expect(0, "Proven")
    run(audit, look, get, may_i_delete).expect(0, "all proven")
    assert snapshot("restored") == snapshot("photos")
    make_tree("photos", {"new": 10})
    run(may_i_delete).expect(3, "new")
    make_tree("music", TREE)
    run(by_hand).expect(0, "Proven")


def first_proof(tree=TREE):
    make_tree("photos", tree)
    run(blocks("first-proof")[0]).expect(0)


def test_a_storage_box():
    need("rsync")
    make_tree("photos", TREE)
    run(*blocks("hosts", "A storage box")).expect(0, "Tokens left: 51")


def test_an_sftp_server():
    make_tree("photos", TREE)
    run(*blocks("hosts", "An SFTP")).expect(0, "Sample passed")


def test_everyday_changes():
    send, drop, _ = blocks("changes")
    first_proof()
    edit("photos/z.bin")
    os.rename("photos/a.bin", "photos/best.bin")
    os.remove("photos/b.bin")
    run(send).expect(0)
    assert {"a.bin", "b.bin", "best.bin"} < set(os.listdir("srv/backup/photos"))
    run(drop).expect(0, "Deleted 2 files")
    assert snapshot("srv/backup/photos") == snapshot("photos")


def test_kept_versions():
    keep, look, get, undo, drop = blocks("keeping")
    first_proof(TREE | {"disk.iso": 50})
    first = snapshot("photos")
    run(keep).expect(0)
    moment = now()
    edit("photos/disk.iso")
    run(keep, look).expect(0, "disk.iso (edited")
    run(get.replace("2d", moment), undo, drop).expect(0, "Forgot 2 files")
    assert snapshot("earlier") == sealed_part("srv/backup/photos") == first


def test_deleting_your_own_copy():
    archive, status, get = blocks("archiving")
    first_proof(TREE | {"2019/a.raw": 5000})
    first = snapshot("photos")
    run(archive, status).expect(0, "Only on the hosts: 1 file")
    assert not os.path.exists("photos/2019")
    run(get).expect(0)
    assert snapshot("photos") == first


def test_changes_that_are_copied_by_hand():
    need("rsync")
    (again,) = blocks("changes", "If you copy")
    make_tree("music", TREE | {f"songs/{number}": 10 for number in range(20)})
    run(*blocks("first-proof", "If you copy")).expect(0)
    os.remove("music/songs/1")
    os.rename("music/songs", "music/tunes")
    run(again).expect(0)
    assert habeas("audit", "music.receipt").expect(0).findings == []

    before = snapshot("srv")
    flip("music/z.bin", 5)
    run(again).expect(3, "suspect")
    assert snapshot("srv") == before


def test_when_an_audit_fails():
    look, repair, from_elsewhere, undo, move, save, accept = blocks("failed-audit")
    name = "2024/img_0007.jpg"
    first_proof(TREE | {name: 5000})
    sound = snapshot("photos")
    flip(f"srv/backup/photos/{name}", 1)
    run(look).expect(3, "would mend")
    run(repair, undo).expect(0, "mended")
    os.renames("photos", "old-laptop/photos")
    run(repair).expect(3, "cannot mend")
    run(from_elsewhere, move).expect(0)
    assert snapshot("srv/new/photos") == sound

    flip(f"srv/new/photos/{name}", 1)
    run(save).expect(3, name)
    assert snapshot("saved") | {name: sound[name]} == sound and not os.path.exists(f"saved/{name}")
    run(accept).expect(0, "Proven")


def test_moving_to_a_new_machine(monkeypatch):
    set_up, move, *_ = blocks("lost-receipt")
    first_proof(TREE | {"2019/a.raw": 5000})
    run(set_up).expect(0, "password manager")
    edit("photos/z.bin")
    whole = snapshot("photos")
    run("habeas put photos.receipt --keep 30d && habeas archive photos.receipt 2019/ --remove\n")
    run("habeas protect photos.receipt stick.recovery").expect(0)
    os.renames("habeas.key", "new-home/habeas.key")
    os.remove("photos.receipt")
    shutil.rmtree("photos")

    def inodes():
        return {path: Path("srv/backup/photos", path).lstat().st_ino for path in whole}

    before = inodes()
    monkeypatch.setenv("HOME", os.path.abspath("new-home"))
    assert "escrow" not in run("cd\n", move).expect(0, "Proven").err
    assert snapshot("new-home/photos") == whole and inodes() == before
    known = run("cd; habeas ls photos.receipt --kept; habeas status photos.receipt").expect(0).out
    assert "z.bin (edited" in known and "Archived: 1 file" in known and ": current" in known
    assert habeas("protect", "new-home/photos.receipt", "stick.recovery").summary["bytes_read"] == 0


@pytest.mark.parametrize("tool", ["restic", "borg"])
def test_a_repository_with_an_escrow_passes_its_own_check(tool, restic, monkeypatch):
    need(tool)
    for name in [name for name in os.environ if name.startswith(("BORG_", "XDG_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("BORG_PASSPHRASE", "a test")
    start, backup, prune = blocks("restic-and-borg", f"A {tool}")
    export = start.splitlines(keepends=True)[0]
    make_tree("documents", TREE)
    run(start, f"habeas escrow {tool}.receipt --key-file key\n", backup).expect(0)
    os.remove("documents/z.bin")
    done = run(export, backup, prune).expect(0)
    assert "escrow" not in done.out + done.err
    os.remove(f"{tool}.receipt")
    fetch = f"habeas escrow {tool}.receipt --key-file key --from nas:$PWD/srv/{tool}"
    assert "warning" not in run(fetch).expect(0).err
    check = "restic check --read-data" if tool == "restic" else "borg check --verify-data"
    run(export, backup, check).expect(0)
    assert habeas("audit", f"{tool}.receipt").expect(0).findings == []


def test_when_the_receipt_is_lost():
    *_, from_a_backup, from_the_folder, from_the_host, _ = blocks("lost-receipt")
    first_proof()
    shutil.copy("photos.receipt", "backup")
    edit("photos/z.bin")
    make_tree("photos", {"new": 10})
    run(from_a_backup).expect(0)
    os.replace("backup", "photos.receipt")
    habeas("audit", "photos.receipt").expect(3)
    run(from_a_backup).expect(0, "Proven")
    assert snapshot("srv/backup/photos") == snapshot("photos")

    before = snapshot("srv", attributes=True)["backup/photos/a.bin"]
    flip("srv/backup/photos/b.bin", 0)
    run(from_the_folder).expect(1, "b.bin")
    assert snapshot("srv", attributes=True)["backup/photos/a.bin"] == before
    assert snapshot("srv/backup/photos") != snapshot("photos")
    os.remove("new.receipt")
    run(from_the_host, "habeas audit new.receipt").expect(0, "Proven")


def test_mirrors():
    make_tree("photos", TREE)
    run(*blocks("spreading", "Mirrors")).expect(0)
    assert snapshot("srv/a/photos") == snapshot("srv/b/photos") == snapshot("photos")


def test_books():
    need("openssl")
    first_proof()
    run(blocks("tokens")[0]).expect(0, "Tokens left: 99")
    run(*blocks("tokens", "A host with only")).expect(0, "Tokens left: 51")


def test_mending_a_restic_repository(restic):
    start, backup, _ = blocks("restic-and-borg", "A restic")
    protect, again, audit, mend = blocks("restic-and-borg", "Mending a restic")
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
    start, backup, prune = blocks("restic-and-borg", "A restic")
    export = start.splitlines(keepends=True)[0]
    make_tree("documents", TREE)
    run(start, backup).expect(0)
    os.remove("documents/z.bin")
    make_tree("documents", {"new": 5000})
    again = run(export, backup).expect(0, "downloaded 0 bytes")
    assert "extra" not in again.out + again.err

    pack = min(Path("srv/restic/snapshots").iterdir(), key=os.path.getmtime)
    pack.rename("lost")
    run(export, prune).expect(3, pack.name)
    habeas("audit", "restic.receipt").expect(3, pack.name)

    os.rename("lost", pack)
    run(export, prune).expect(0, "that the command removed")
    assert len(os.listdir("srv/restic/snapshots")) == 1
    assert habeas("audit", "restic.receipt").expect(0).findings == []


def test_restic_on_a_storage_box(restic):
    need("rsync")
    start, backup = blocks("restic-and-borg", "A storage box")
    make_tree("documents", TREE)
    run(start, backup).expect(0, "Tokens left: 51")
    flip(max(Path("srv/box/data").glob("*/*"), key=os.path.getsize), 1000)
    habeas("audit", "box.book").expect(3)


def test_gocryptfs():
    need("gocryptfs")
    put, restore = blocks("restic-and-borg", "Plain files")
    make_tree("documents", {"letter": b"my dearest", "d/b": 70_000})
    Path("password").write_text("a test\n")
    try:
        run(put).expect(0, "Proven")
        run(put.split("\n", 2)[2]).expect(0, "Changes: none")
        run(restore).expect(0)
    finally:
        run("fusermount -uq encrypted || fusermount -uq plain || true")
    assert b"dearest" not in b"".join(filter(None, snapshot("srv/backup/documents").values()))
    assert snapshot("restored").items() <= snapshot("documents").items()
    assert Path("restored/letter").read_bytes() == b"my dearest"


def test_a_borg_repository(monkeypatch):
    need("borg")
    for name in [name for name in os.environ if name.startswith(("BORG_", "XDG_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("BORG_PASSPHRASE", "a test")
    start, backup, prune = blocks("restic-and-borg", "A borg")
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
    deposit, delegate, audit = blocks("tokens", "An outside")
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
    put, get, rebuild = blocks("spreading", "Three providers")
    (salvage,) = blocks("lost-receipt", "You have only the hosts")
    make_tree("projects", TREE)
    run(put).expect(0)
    shutil.rmtree("srv/b")
    habeas("audit", "projects.receipt").expect(3)
    run(get).expect(0)
    assert snapshot("restored") == snapshot("projects")
    run(rebuild).expect(0)
    os.rename("srv/a", "shelf")
    shutil.rmtree("restored")
    run(get).expect(0)
    assert snapshot("restored") == snapshot("projects")
    os.remove("projects.receipt")
    os.rename("shelf", "srv/a")
    run(salvage).expect(0)
    assert snapshot("salvaged") == snapshot("projects")


def test_an_archive_that_anyone_can_audit(monkeypatch):
    publish, check = blocks("public")
    make_tree("archive", TREE)
    monkeypatch.setenv("FINGERPRINT", run(publish).expect(0).out.split()[-1])
    os.remove("archive.receipt")
    run(check).expect(0)
    assert snapshot("copy") == snapshot("archive")
    flip("srv/archive/data/z.bin", 1)
    run(check).expect(3, "z.bin")
