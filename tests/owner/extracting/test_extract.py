import os
import shutil
from pathlib import Path

import pytest
from support.files import TREE, flip, make_tree, noise, snapshot
from support.hosts import host
from support.run import habeas


def right(share):
    return {"RIGHT": str(share)}


@pytest.mark.slow
def test_64_mebibytes_from_a_host_that_is_right_a_tenth_of_the_time():
    make_tree(".", {"data": 2**26})
    habeas("seal", "data", "r", "--at", "host:data").expect(0)
    habeas("get", "r", "back", *host("often_wrong"), env=right(0.1)).expect(4, "challenges only")
    run = habeas("extract", "r", "back", *host("often_wrong"), env=right(0.1)).expect(0)
    assert Path("back").read_bytes() == Path("data").read_bytes()
    assert 1500 < run.summary["challenges"] < 4000


@pytest.mark.parametrize("name", ["often_wrong", "only_audits"])
def test_a_tree_with_a_receipt(sealed, name):
    habeas("extract", "r", "back", *host(name), env=right(0.3)).expect(0)
    assert snapshot("back", True) == snapshot("data", True)


def test_what_the_host_has_lost_is_named_and_not_written(sealed):
    flip("copy/b.bin", 0)
    assert habeas("extract", "r", "back", "--from", "copy").expect(3).found == [
        ("damaged", "b.bin")
    ]
    assert set(snapshot("data")) ^ set(snapshot("back")) == {"b.bin"}


@pytest.mark.slow
def test_a_spread_with_a_lost_host():
    make_tree("data", {"f": 3000})
    habeas("put", "data", "r", "host:h0", "host:h1", "host:h2", "--parity", "1").expect(0)
    shutil.rmtree("h0")
    habeas("extract", "r", "back", *host("often_wrong"), env=right(0.5)).expect(0)
    assert snapshot("back") == snapshot("data")


@pytest.mark.parametrize(
    ("size", "share", "name"), [(2048, 0.6, "often_wrong"), (512, 0.3, "with_a_decoy")]
)
def test_a_book_decodes_the_true_file_and_spends_nothing(size, share, name):
    make_tree(".", {"data": size, "decoy": size})
    habeas("mint", "data", "b", "--count", "2", "--at", "host:data").expect(0)
    run = habeas("extract", "b", "back", *host(name), env=right(share)).expect(0)
    assert Path("back").read_bytes() == noise(size, "data")
    assert "at least" in run.lines("estimate")[0]["message"]
    assert habeas("audit", "b").expect(0).summary["tokens_left"] == 1


@pytest.mark.parametrize("kind", [[], ["--per-file"], ["--openssl"]], ids=" ".join)
def test_a_tree_with_a_book(kind):
    tree = {name: min(size, 70) if isinstance(size, int) else size for name, size in TREE.items()}
    make_tree("data", tree)
    habeas("mint", "data", "b", "--count", "2", *kind).expect(0)
    habeas("delegate", "b", "theirs", "--count", "1").expect(0)
    make_tree("copy", tree | {"extra": 1})
    habeas("extract", "theirs", "back", "--from", "host:copy").expect(0)
    assert snapshot("back") == snapshot("data")
    make_tree("back", {"a.bin": b"mine"})
    habeas("extract", "b", "back", "--from", "copy").expect(1)
    assert Path("back/a.bin").read_bytes() == b"mine"


@pytest.mark.slow
def test_a_host_with_only_the_decoy_gives_nothing():
    make_tree(".", {"data": 16, "decoy": 16})
    habeas("mint", "data", "b", "--count", "1").expect(0)
    assert habeas("extract", "b", "back", "--from", "decoy").expect(3).kinds == {"wrong-answer"}
    assert not os.path.exists("back")


@pytest.mark.parametrize(("size", "code", "says"), [(2**18 + 1, "rs", "limit"), (5, "crt", "Reed")])
def test_what_cannot_be_decoded_is_refused_before_any_host_is_asked(size, code, says):
    make_tree(".", {"data": size})
    habeas("mint", "data", "b", "--count", "1", "--code", code, "--at", "host:data").expect(0)
    habeas("extract", "b", "back", "--ssh", "false").expect(2, says)
