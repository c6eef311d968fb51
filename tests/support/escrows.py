"""Receipts with an escrow, and looking at what hosts hold of one."""

import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

import habeas as api
from habeas.receipts.escrow import escrow_of
from habeas.receipts.receipt import Receipt
from habeas.receipts.vault import HEAD
from support import need
from support.files import TREE, edit, make_tree
from support.run import habeas

# At 64 bytes a block, this makes a receipt that is too large to be sent whole each time.
LARGE = {"large": 1_500_000, "small": 100, "d/other": 700}


def files(folder="copy", pattern="*"):
    return sorted(Path(folder).glob(f".habeas-escrow-*-{pattern}"))


def stored(folder="copy"):
    return {path.name: path.read_bytes() for path in files(folder)}


def states(receipt="r"):
    return [line["state"] for line in habeas("status", receipt).lines("escrow")]


def fetch(receipt, *locations, key="key"):
    return habeas("escrow", receipt, "--key-file", key, *(f"--from={at}" for at in locations))


def rows(receipt):
    """All but the ledger, what it knows of its escrow, and that it was fetched."""
    with Receipt(receipt) as opened:
        head = replace(opened.head, is_source_new=False)
        own = {0, HEAD, 14, *escrow_of(opened.vault).known.values()}
    with closing(sqlite3.connect(receipt)) as db:
        rest = {n: body for n, body in db.execute("SELECT id, body FROM blobs") if n not in own}
    return rest | {HEAD: head}


@pytest.fixture
def escrowed():
    make_tree("data", TREE)
    api.put("data", "r", "host:copy", block_size=4096)
    assert api.escrow("r", "key")


@pytest.fixture
def with_changes():
    """Two mirrors, each with a base and a change."""
    make_tree("data", LARGE)
    api.put("data", "r", ["copy", "mirror"], mirror=True, block_size=64)
    assert api.escrow("r", "key")
    change()
    assert len(files()) == 3


def change():
    edit("data/small")
    assert api.put(receipt="r")


def age(*arguments):
    subprocess.run([need("age"), *arguments], check=True)
