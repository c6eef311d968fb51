"""Writing a public receipt."""

import hashlib
import os
import shutil
import sys
from pathlib import Path

import pytest
from support.files import ODD_NAMES, TREE, TREE_BYTES, edit, flip, make_tree, snapshot
from support.run import habeas

import habeas as api
from habeas.owner.publishing import records
from habeas.receipts import publication
from habeas.receipts.receipt import Receipt
from habeas.schemes import public


def test_the_fingerprint_is_the_checksum_of_a_file_with_no_secret(sealed):
    summary = habeas("publish", "r", "pub").expect(0).summary
    written = Path("pub").read_bytes()
    assert summary["fingerprint"] == hashlib.sha256(written).hexdigest()
    assert (summary["bytes_read"], summary["public_bytes"]) == (TREE_BYTES, len(written))
    with Receipt("r") as receipt:
        seed = publication.PUBLICATION.read(receipt.vault).seed
        tags = b"".join(receipt.pages.all_tags(entry) for entry in receipt.pages.entries())
        secrets = receipt.head.secret + seed + tags + public.scalars_from(seed, 4096)
    pieces = [secrets[at : at + 8] for at in range(0, len(secrets), 8)]
    assert not any(piece in written or piece[::-1] in written for piece in pieces)
    assert b"host:" not in written and os.getcwdb() not in written


def test_a_later_run_reads_only_what_changed(sealed):
    api.publish("r", "pub")
    edit("data/a.bin", 5000)
    make_tree("data", {"b.new": 77} | dict.fromkeys(ODD_NAMES, 1))
    os.remove("data/z.bin")
    assert api.seal("data", "r", prune=True)
    assert api.status("r").published.files_outdated == 3 + len(ODD_NAMES)
    habeas("status", "r", plain=True).expect(0, "habeas publish r")
    later = api.publish("r")
    assert later.bytes_read == 40_077 + len(ODD_NAMES)
    assert api.status("r").published.files_outdated == 0
    assert api.audit("pub", "data") and not api.audit("pub", "copy")
    os.remove("pub")
    whole = api.publish("r")
    assert (whole.fingerprint, whole.bytes_read) == (later.fingerprint, whole.bytes_covered)


def test_an_earlier_file_that_was_tampered_with_is_not_built_on(sealed):
    first = api.publish("r", "pub")
    flip("pub", os.path.getsize("pub") - 40)
    again = api.publish("r")
    assert (again.fingerprint, again.bytes_read) == (first.fingerprint, TREE_BYTES)


def test_only_sealed_bytes_are_published(sealed):
    flip("data/z.bin", 9000)
    assert api.publish("r", "pub") and api.audit("pub", "copy")  # that block came from the host
    flip("copy/z.bin", 9001)
    assert habeas("publish", "r", "other").expect(0).summary["bytes_read"] == 0
    os.remove("other")
    assert habeas("publish", "r", "other").expect(3).found == [("damaged", "z.bin")]
    assert not list(Path().glob("other*"))


def test_a_host_that_is_away_is_not_damage(sealed):
    shutil.rmtree("data")
    habeas("publish", "r", "pub", "--ssh", "false").expect(4)
    assert not list(Path().glob("pub*"))


@pytest.mark.parametrize("name", ["r", "data/a.bin", "data", "theirs", "host:pub", "no/where"])
def test_it_replaces_nothing_but_its_own(sealed, name):
    api.seal("data", "other", block_size=4096)
    api.publish("other", "theirs")
    before = snapshot("data"), Path("theirs").read_bytes()
    assert habeas("publish", "r", name).status in (1, 2)
    assert (snapshot("data"), Path("theirs").read_bytes()) == before and api.audit("r")


def test_what_cannot_be_published_names_what_works():
    make_tree("data", TREE)
    api.put("data", "r", ["h0", "h1", "h2"], parity=1, block_size=4096)
    habeas("publish", "r", "pub").expect(2, "habeas delegate")
    api.seal("data", "plain")
    habeas("publish", "plain").expect(2, "name a PUBLIC file")


@pytest.mark.parametrize("python", [sys.executable, "/bin/false", "/nowhere"])
def test_processes_make_the_same_records_and_can_be_done_without(sealed, monkeypatch, python):
    alone = api.publish("r", "pub")
    os.remove("pub")
    make_tree(".", {"pickle.py": b"raise SystemExit"})
    monkeypatch.setattr(records, "_WORTH_A_START", 1)
    if python == sys.executable:
        monkeypatch.setattr(records, "records_of", None)
    monkeypatch.setattr(sys, "executable", python)
    assert api.publish("r", sources="data").fingerprint == alone.fingerprint


def test_a_file_of_a_newer_format_is_not_replaced(sealed):
    api.publish("r", "pub")
    flip("pub", 8, bit=1)
    newer = Path("pub").read_bytes()
    habeas("publish", "r").expect(1, "update Habeas")
    assert Path("pub").read_bytes() == newer
