"""Modes and umasks that shut the user out of their own folders."""

import os
import stat
import subprocess
import sys

import pytest
from msgspec.structs import replace
from support.files import TREE, make_tree, snapshot
from support.run import habeas, obey_permissions

import habeas as api
from habeas.receipts.receipt import Receipt

AS_A_USER = {"preexec_fn": obey_permissions}


def through(program):
    return ["--remote-command", f"{program} serve --stdio --allow-write #"]


@pytest.mark.slow
def test_a_umask_of_0177(program):
    make_tree("data", TREE)
    for line in ("put data r host:new/copy -n", "put data r host:new/copy --keep=1d"):
        habeas(*line.split(), *through(program), umask=0o177, **AS_A_USER).expect(0)
    habeas("get", "r", "deep/back", umask=0o177, **AS_A_USER).expect(0)
    assert snapshot("deep/back") == snapshot("data")
    assert stat.S_IMODE(os.stat("deep").st_mode) == 0o700


def test_a_program_with_that_umask(sealed):
    script = "import habeas; assert habeas.get('r', 'deep/back')"
    subprocess.run([sys.executable, "-c", script], umask=0o177, check=True, **AS_A_USER)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [0o111, 0o311, 0o600, 0], ids=oct)
@pytest.mark.parametrize("folders", [["docs/old", "docs"], [""]], ids=str)
def test_a_second_get_into_a_closed_folder(mode, folders):
    make_tree("data", TREE)
    api.put("data", "r", "copy")
    with Receipt("r", write=True) as receipt, receipt.transaction():  # as if root had sealed it
        for entry in filter(None, (receipt.pages.find(f"{f}/".encode()) for f in folders)):
            receipt.apply({entry.path: replace(entry, mode=stat.S_IFDIR | mode)})
        if "" in folders:
            receipt.head.top = replace(receipt.head.top, mode=stat.S_IFDIR | mode | 0o100)
    habeas("get", "r", "back", "--only=deep.bin", **AS_A_USER).expect(0)
    for _ in range(2):
        habeas("get", "r", "back", **AS_A_USER).expect(0)
    for folder in reversed(folders):
        assert stat.S_IMODE(os.stat(f"back/{folder}").st_mode) == mode | (0 if folder else 0o100)
        os.chmod(f"back/{folder}", 0o700)
    assert snapshot("back") == snapshot("data")


def test_a_repair_in_a_folder_that_cannot_be_listed(sealed, program):
    os.remove("copy/docs/note.txt")
    os.chmod("copy/docs", 0o111)
    habeas("repair", "r", *through(program), **AS_A_USER)
    assert os.path.exists("copy/docs/note.txt")
    assert stat.S_IMODE(os.stat("copy/docs").st_mode) == 0o111
