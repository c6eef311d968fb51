"""Beside an install of each release. `make released` builds them, and names this file."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import bagit
import pytest
from support import CHECKOUT, need
from support.files import TREE, edit, flip, make_tree, snapshot
from support.guides import blocks_in, run
from support.kept import has, now
from support.provers import OWN
from support.run import COMMAND, Run

FIRST, SECOND = (CHECKOUT / "build/released" / name for name in ("39086e4a82a3", "d2e965372bc6"))
ONE, TWO = (str(release / "venv/bin/habeas") for release in (FIRST, SECOND))
NEW = COMMAND[0]
SPREAD = "host:h0 host:h1 host:h2 --parity=1"
BOOKS = {
    "plain": "",
    "crt": "--code=crt",
    "per-file": "--per-file",
    "openssl": "--openssl",
    "each": "--spread=spread",
    "sum": "--spread=spread --scheme=sum",
    "parity": "--spread=spread --scheme=parity --cheaters=1",
}


def habeas(owner, host, line):
    """`owner` and `host` are the two programs."""
    words = line.split()
    asks_a_host = words[0] not in ("status", "explain", "delegate", "forget", "ls")
    command = [owner, *words, *(["--remote-command", host] if asks_a_host else [])]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert "Traceback" not in done.stderr, done.stderr
    return Run(done.returncode, done.stdout, done.stderr)


@pytest.fixture(params=[ONE, TWO], ids=[FIRST.name, SECOND.name])
def old(request):
    return request.param


@pytest.fixture
def data():
    make_tree("data", TREE)


@pytest.mark.parametrize("hosts", ["host:h0", SPREAD])
@pytest.mark.parametrize("pair", ["old at new", "old at the sent prover", "new at old"])
def test_each_version_writes_to_and_audits_the_other(data, old, pair, hosts, static_prover):
    owner, host = (NEW, old) if pair == "new at old" else (old, NEW)
    if "sent" in pair:
        host = static_prover
    habeas(owner, host, f"put data r {hosts}").expect(0)
    edit("data/z.bin", 70_000)
    make_tree("data", {"new/file": 9000})
    habeas(owner, host, f"put data r {hosts}").expect(0)
    habeas(owner, host, "mint data b --count=2 --receipt=r").expect(0)
    habeas(owner, host, "audit b").expect(0)
    sound = snapshot("h0")
    flip("h0/a.bin", 5)
    os.remove("h0/b.bin")
    habeas(owner, host, "audit r").expect(3, "a.bin")
    habeas(owner, host, "audit b").expect(3)
    habeas(owner, host, "repair r --from data").expect(0)
    assert snapshot("h0") == sound
    habeas(owner, host, "get r back").expect(0)
    assert snapshot("back") == snapshot("data")


@pytest.mark.parametrize("source", ["data", "data/z.bin"])
def test_an_old_host_keeps_an_escrow(data, old, source):
    habeas(NEW, old, f"put {source} r host:copy").expect(0)
    habeas(NEW, old, "escrow r --key-file key").expect(0)
    for owner in (NEW, old, NEW, NEW):
        edit("data/z.bin")
        assert "escrow at" not in habeas(owner, old, f"put {source} r host:copy").expect(0).err
        assert ("is behind" in habeas(NEW, old, "audit r").expect(0).err) == (owner == old)
    habeas(old, old, "repair r").expect(0)
    assert len([p for p in Path().rglob(".habeas-escrow-*") if p.stat().st_size]) == 2
    habeas(NEW, old, "escrow new --key-file key --from host:copy").expect(0)
    assert not habeas(NEW, old, "audit new --json").expect(0).findings


@pytest.mark.parametrize("hosts", ["host:h0", SPREAD])
def test_its_receipts_do_all_that_ours_do(data, old, hosts):
    habeas(old, old, f"put data r {hosts}").expect(0)
    for line in ("status r", "ls r", "explain r", "diff r", "audit r", "protect r rec --size=50%"):
        habeas(NEW, NEW, line).expect(0)
    flip("h0/a.bin", 5)
    habeas(NEW, NEW, "repair r").expect(0)
    habeas(NEW, NEW, "undo r").expect(0)
    habeas(NEW, NEW, "audit r").expect(3, "a.bin")
    edit("data/z.bin")
    os.rename("data/docs", "data/moved")
    habeas(NEW, NEW, "put data r --prune --delete").expect(0)
    assert not os.path.exists("h0/docs")
    if hosts == SPREAD:
        habeas(NEW, NEW, "salvage salvaged --from h2 --from h0").expect(0)
        assert snapshot("salvaged") == snapshot("data")
    else:
        habeas(NEW, NEW, "publish r pub").expect(0)
        habeas(NEW, NEW, "audit pub host:h0").expect(0)
        habeas(NEW, old, "audit pub host:h0").expect(*((4, "too old") if old == ONE else (0,)))
    # The release still reads what we have written since.
    habeas(old, NEW, "get r back").expect(0)
    assert snapshot("back") == snapshot("data")
    habeas(old, NEW, "audit r").expect(0)


@pytest.mark.parametrize("kind", BOOKS)
def test_its_books_are_spent_and_added_to(data, old, kind):
    need("openssl")
    habeas(old, old, f"put data spread {SPREAD}").expect(0)
    shutil.copytree("data", "copy", symlinks=True)
    options = BOOKS[kind] if "spread" in BOOKS[kind] else f"{BOOKS[kind]} --at=host:copy"
    habeas(old, old, f"mint data b --count=2 {options}").expect(0)
    habeas(NEW, old, "audit b").expect(0)
    habeas(NEW, NEW, f"mint data b --count=3 {options}").expect(0)
    habeas(NEW, NEW, "delegate b other --count=2").expect(0)
    habeas(old, NEW, "audit b").expect(0)
    habeas(NEW, NEW, "audit other").expect(0)
    for copy in ("copy", "h1"):
        flip(f"{copy}/a.bin", 0)
    habeas(NEW, NEW, "audit other").expect(3)
    habeas(NEW, NEW, "audit b").expect(3)


@pytest.mark.parametrize("hosts", ["host:h0", SPREAD])
def test_at_its_hosts_no_version_is_lost(data, old, hosts):
    """They cannot move a file aside."""
    first = snapshot("data")
    habeas(NEW, old, f"put data r {hosts} --keep=forever").expect(0)
    before = snapshot("h0")
    moment = now()
    edit("data/z.bin")
    os.remove("data/a.bin")
    os.rename("data/docs", "data/moved")
    habeas(NEW, old, "put r --prune --delete").expect(0)
    habeas(NEW, old, "get r new").expect(0)
    assert snapshot("new") == snapshot("data")
    if old == TWO:
        habeas(NEW, old, "audit r --kept").expect(0)
        habeas(NEW, old, f"get r back --as-of={moment}").expect(0)
        assert snapshot("back") == first
        return
    assert has("h0", before["a.bin"])
    habeas(NEW, old, "undo r --to=saved").expect(0)
    assert has("saved", before["z.bin"])


@pytest.mark.parametrize("line", ["put r --keep=30d", "archive r /a.bin"])
def test_it_refuses_a_receipt_whose_promises_it_would_break(data, old, line):
    habeas(old, old, "put data r host:copy").expect(0)
    habeas(NEW, NEW, "put data r host:copy").expect(0)
    habeas(NEW, NEW, line).expect(0)
    habeas(old, old, "put data r host:copy --prune").expect(1, "update Habeas")


def test_the_first_refuses_a_book_for_rsync(data):
    habeas(NEW, NEW, "mint data b --count=1 --rsync --at=host:data").expect(0)
    habeas(ONE, ONE, "audit b").expect(1, "update Habeas")


@pytest.mark.parametrize(("maker", "user"), [(TWO, NEW), (NEW, TWO)], ids=["its", "ours"])
class TestFilesThatCameWithTheSecond:
    @pytest.fixture(autouse=True)
    def _put(self, _scratch, data, maker, user):
        habeas(maker, user, "put data r host:copy").expect(0)

    def test_recovery_data_and_undo_files(self, maker, user):
        habeas(maker, user, "protect r rec --size=50% --from host:copy").expect(0)
        sound = snapshot("data")
        shutil.rmtree("data")
        flip("copy/a.bin", 5)
        damaged = snapshot("copy")
        habeas(user, maker, "repair r").expect(0)
        assert snapshot("copy") == sound
        habeas(maker, user, "undo r").expect(0)
        assert snapshot("copy") == damaged

    def test_a_public_receipt(self, maker, user):
        habeas(maker, user, "publish r pub").expect(0)
        habeas(user, maker, "audit pub host:copy").expect(0)
        flip("copy/a.bin", 5)
        habeas(user, maker, "audit pub host:copy").expect(3, "a.bin")

    def test_a_book_for_rsync(self, maker, user):
        rsync = need("rsync")
        habeas(maker, maker, "mint data b --count=2 --rsync --at=host:copy").expect(0)
        habeas(user, rsync, "audit b").expect(0)
        flip("copy/a.bin", 5)
        habeas(user, rsync, "audit b").expect(3, "a.bin")

    def test_the_catalogues_of_a_spread(self, maker, user):
        habeas(maker, user, f"put data spread {SPREAD}").expect(0)
        habeas(user, maker, "salvage back --from host:h2 --from host:h0").expect(0)
        assert snapshot("back") == snapshot("data")


def test_we_use_the_prover_that_the_second_left_on_a_host(data):
    subprocess.run([TWO, "prover", OWN, "prover"], check=True)
    habeas(NEW, "./prover", "put data r host:copy").expect(0)
    flip("copy/a.bin", 5)
    habeas(NEW, "./prover", "audit r").expect(3, "a.bin")
    habeas(NEW, "./prover", "repair r").expect(0)
    assert snapshot("copy") == snapshot("data")


def guide(title):
    return blocks_in((FIRST / "source/docs/guides.md").read_text(), title)


@pytest.fixture(scope="module")
def guide_server_path():
    """The first manual has the reader install Habeas on each host."""
    return f"{Path(NEW).parent}:/usr/local/bin:/usr/bin:/bin"


def test_every_guide_of_the_first_manual_is_run_below():
    assert len(re.findall("(?m)^## ", (FIRST / "source/docs/guides.md").read_text())) == 4


def test_its_guide_to_a_friends_nas(machine):
    need("rsync")
    make_tree("photos", TREE)
    *start, nightly = guide("Photos")
    run(*start, nightly).expect(0)
    flip("srv/backup/photos/z.bin", 99)
    run(nightly).expect(3, "z.bin")


def test_its_guide_to_restic(restic):
    start, backup, prune = guide("A restic")
    make_tree("documents", TREE)
    run(start, backup, "rm documents/z.bin\n", backup, prune).expect(0, "Pruned")


def test_its_guide_to_a_bag(machine):
    need("rsync")
    make_tree("bag", {"a.tif": 9000, "notes/b.txt": 70})
    bagit.make_bag("bag")
    *start, audit = guide("A BagIt")
    run(*start, audit).expect(0)
    flip("srv/archive/bag/data/a.tif", 1)
    run(audit).expect(3)


def test_its_guide_to_three_providers(machine):
    make_tree("projects", TREE)
    put, get, rebuild = guide("Three providers")
    run(put, "rm -r srv/b\n", get, rebuild).expect(0)
    assert snapshot("restored") == snapshot("projects")
