"""Beside an install of the release. `make released` builds that, and names this file."""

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
from support.run import COMMAND, Run

RELEASE = CHECKOUT / "build/released"
OLD, NEW = str(RELEASE / "venv/bin/habeas"), COMMAND[0]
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


@pytest.fixture(autouse=True)
def _data():
    make_tree("data", TREE)


@pytest.mark.parametrize("hosts", ["host:h0", SPREAD])
@pytest.mark.parametrize("pair", ["old at new", "old at the sent prover", "new at old"])
def test_each_version_writes_to_and_audits_the_other(pair, hosts, static_prover):
    owner, host = (NEW, OLD) if pair == "new at old" else (OLD, NEW)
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


@pytest.mark.parametrize("hosts", ["host:h0", SPREAD])
def test_its_receipts_do_all_that_ours_do(hosts):
    habeas(OLD, OLD, f"put data r {hosts}").expect(0)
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
        habeas(NEW, OLD, "audit pub host:h0").expect(4, "too old")
    # The release still reads what we have written since.
    habeas(OLD, NEW, "get r back").expect(0)
    assert snapshot("back") == snapshot("data")
    habeas(OLD, NEW, "audit r").expect(0)


@pytest.mark.parametrize("kind", BOOKS)
def test_its_books_are_spent_and_added_to(kind):
    need("openssl")
    habeas(OLD, OLD, f"put data spread {SPREAD}").expect(0)
    shutil.copytree("data", "copy", symlinks=True)
    options = BOOKS[kind] if "spread" in BOOKS[kind] else f"{BOOKS[kind]} --at=host:copy"
    habeas(OLD, OLD, f"mint data b --count=2 {options}").expect(0)
    habeas(NEW, OLD, "audit b").expect(0)
    habeas(NEW, NEW, f"mint data b --count=3 {options}").expect(0)
    habeas(NEW, NEW, "delegate b other --count=2").expect(0)
    habeas(OLD, NEW, "audit b").expect(0)
    habeas(NEW, NEW, "audit other").expect(0)
    for copy in ("copy", "h1"):
        flip(f"{copy}/a.bin", 0)
    habeas(NEW, NEW, "audit other").expect(3)
    habeas(NEW, NEW, "audit b").expect(3)


def test_it_refuses_a_book_for_rsync():
    habeas(NEW, NEW, "mint data b --count=1 --rsync --at=host:data").expect(0)
    habeas(OLD, OLD, "audit b").expect(1, "update Habeas")


def guide(title):
    return blocks_in((RELEASE / "source/docs/guides.md").read_text(), title)


@pytest.fixture(scope="module")
def guide_server_path():
    """Its manual has the reader install Habeas on each host."""
    return f"{Path(NEW).parent}:/usr/local/bin:/usr/bin:/bin"


def test_every_guide_of_its_manual_is_run_below():
    assert len(re.findall("(?m)^## ", (RELEASE / "source/docs/guides.md").read_text())) == 4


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
