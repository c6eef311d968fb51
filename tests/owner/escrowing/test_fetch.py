"""Fetching from hosts that are not trusted, and old copies of a receipt."""

import os
import shutil
from pathlib import Path

import pytest
from support.escrows import age, change, fetch, files, rows, states, stored
from support.files import TREE, flip, make_tree
from support.run import habeas

import habeas as api
from habeas.owner.escrowing.index import parsed, signed

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]
main_path = pytest.mark.main_path


@main_path
def test_a_wrong_key_and_an_existing_receipt(escrowed):
    api.seal("data", "other", at="elsewhere")
    habeas("escrow", "other", "--key-file", "wrong").expect(4, "does not exist")
    fetch("new", "copy", key="wrong").expect(1, "another key")
    fetch("new", "copy", key="absent").expect(1, "cannot read the key")
    fetch("new", "copy", key="r").expect(1, "not a file with one age key")
    fetch("new", "data").expect(1, "holds no escrow")
    fetch("new", "elsewhere").expect(4, "does not exist")
    assert not {"new", "absent", "elsewhere"} & set(os.listdir())
    before = Path("r").read_bytes()
    fetch("r", "copy").expect(1, "replaces nothing")
    habeas("escrow", "r", "--key-file", "wrong").expect(1, "--off")
    habeas("escrow", "r", "--key-file", "typo").expect(1, "cannot read the key")
    assert Path("r").read_bytes() == before


def test_keys_as_people_keep_them(escrowed):
    text = Path("key").read_text()
    Path("windows").write_bytes(text.replace("\n", " \r\n").encode("utf-8-sig"))
    fetch("one", "copy", key="windows").expect(0)
    line = text.splitlines()[1]
    habeas("escrow", "two", "--key-file=/dev/stdin", "--from=copy", input=line.encode()).expect(0)
    Path("typo").write_text(line[:-2])
    assert line[20:40] not in fetch("three", "copy", key="typo").expect(1, "mistyped").err


@pytest.mark.parametrize("place", ["data/key", "copy/key"])
def test_a_key_must_not_reach_a_host(place):
    make_tree("data", TREE)
    api.put("data", "r", "copy")
    habeas("escrow", "r", "--key-file", place).expect(2, "lies inside")
    assert not os.path.exists(place) and api.status("r").escrow is None


@pytest.mark.parametrize("name", ["index", "base*", "change*"])
def test_a_changed_byte(with_changes, name):
    flip(files("copy", name)[0], 99)
    before = os.listdir()
    fetch("new", "copy").expect(3, "damaged")
    assert os.listdir() == before
    assert fetch("new", "copy", "mirror").expect(0, "damaged").summary["from"] == "mirror"
    assert states("new")[0] != "current"


@main_path
def test_a_file_that_the_host_made_for_the_same_recipient(escrowed):
    api.seal("data", "forged", at="evil:place")
    (base,), (index,) = files("copy", "base*"), files("copy", "index")
    base.unlink()
    age("-r", Path("key").read_text().split()[3], "-o", base, "forged")
    fetch("new", "copy").expect(3, "forged")
    index.write_bytes(signed(parsed(index.read_bytes()), b"a guess"))
    fetch("new", "copy").expect(1, "forged")
    os.truncate(index, 2**40)
    fetch("new", "copy").expect(3, "damaged")
    assert not os.path.exists("new")


def test_an_older_copy_beside_a_newer_one(with_changes):
    shutil.copytree("copy", "snapshot")
    make_tree("data", {"later": 5})
    change()
    for path in files("snapshot"):
        shutil.copy(path, "copy")
    assert fetch("new", "copy", "mirror").expect(0, "is older").summary["from"] == "mirror"
    alone = fetch("old", "copy").expect(0, "may be an old one")
    assert alone.found == [("extra", "later"), ("extra", "small")]
    flip(files("mirror", "change*")[0], 9)
    assert fetch("second-best", "mirror", "copy").expect(3).summary["from"] == "copy"


@pytest.mark.parametrize("index", ["sound", "damaged", "lost"])
def test_an_old_receipt_never_destroys_a_newer_escrow(escrowed, index):
    shutil.copy("r", "old")
    for name in ("/a.bin", "/b.bin"):
        api.forget("r", name)
    if index != "sound":
        (path,) = files("copy", "index")
        flip(path, 5) if index == "damaged" else path.unlink()
    before = stored()
    if index == "sound":
        assert not habeas("audit", "old").expect(1, "a later copy").findings
        habeas("escrow", "old", "--key-file", "key").expect(4, "a later copy")
        assert states("old") == ["unknown"]
    for name in ("/z.bin", "/link", "/docs"):
        habeas("forget", "old", name).expect(0)
    assert stored().items() >= before.items() and (stored() == before) == (index == "sound")


def test_going_on_with_an_old_receipt_on_purpose(escrowed):
    shutil.copy("r", "old")
    api.forget("r", "/a.bin")
    os.replace("old", "r")
    before = stored()
    assert api.escrow("r", off=True) and api.status("r").escrow is None
    assert api.escrow("r", "key") and stored().items() > before.items()
    fetched = api.escrow("new", "key", sources="copy")
    other = api.escrow(fetched.warnings[0].split()[-1], "key", sources="copy")
    assert (fetched.files, other.files) == (6, 5)


def test_one_key_serves_several_receipts_at_one_place():
    for name in ("one", "two"):
        make_tree(name, {name: 10})
        api.seal(name, f"{name}.receipt")
        assert api.escrow(f"{name}.receipt", "key", at="host:safe")
    make_tree("two", {"more": 10})
    api.seal(receipt="two.receipt")
    fetch("new", "host:safe").expect(2, "one.receipt, two.receipt")
    os.mkdir("home")
    for name in ("one.receipt", "two.receipt"):
        fetch(f"home/{name}", "host:safe").expect(0)
        assert rows(f"home/{name}") == rows(name)
