"""Theorems 2 to 4 on eight real hosts."""

import os
import shutil
from itertools import combinations
from pathlib import Path

import pytest
from support.files import TREE, flip, make_tree
from support.run import habeas

import habeas as library
from habeas import put
from habeas.errors import HostError
from habeas.transport.connect import Reach

pytestmark = pytest.mark.slow

HOSTS = [f"h{i}" for i in range(8)]
PARITY = ["--scheme", "parity", "--cheaters", "2", "--silent", "1"]


def minted(*options, count=10, source="data"):
    make_tree("data", TREE)
    assert put("data", "r", HOSTS, parity=2, block_size=1024).audit
    habeas("mint", source, "b", "--count", str(count), "--spread", "r", *options).expect(0)


@pytest.fixture
def audit(monkeypatch):
    """With these hosts cheating and those out of reach; gives the result and who was accused."""
    connect, down = Reach.connect, set()

    def unless_down(self, location, *arguments, **options):
        if location.given in down:
            raise HostError("down")
        return connect(self, location, *arguments, **options)

    monkeypatch.setattr(Reach, "connect", unless_down)

    def run(cheaters=(), silent=(), book="b"):
        down.clear()
        down.update(silent)
        for host in cheaters:
            flip(f"{host}/z.bin", 9)
        result = library.audit(book)
        for host in cheaters:
            flip(f"{host}/z.bin", 9)
        return result, {f.location for f in result.findings if f.kind != "unreachable"}

    return run


def proven(result):
    return {at.location for at in result.locations if at.verdict == "proven"}


@pytest.mark.parametrize(
    "options", [[], ["--code", "crt"], ["--per-file"], ["--openssl"]], ids=" ".join
)
def test_each_gives_every_host_a_verdict(audit, options):
    minted(*options)
    assert audit()[0].verdict == "proven"
    result, accused = audit(["h1", "h5", "h7"], ["h2"])
    assert (accused, proven(result)) == ({"h1", "h5", "h7"}, {"h0", "h3", "h4", "h6"})
    habeas("audit", "b", "h3").expect(0)


@pytest.mark.main_path
def test_sum_catches_two_hosts_that_swap_their_parts(audit):
    minted("--scheme", "sum", count=1)
    before = os.path.getsize("b")
    habeas("mint", "data", "b", "--count", "200", "--spread", "r").expect(0)
    assert os.path.getsize("b") - before <= 64 * 200
    assert audit()[0].verdict == "proven"
    result, accused = audit(silent=["h3"])
    assert (result.verdict, accused, proven(result)) == ("unchecked", set(), set())
    for old, new in (("h2", "x"), ("h3", "h2"), ("x", "h3")):
        os.rename(old, new)
    run = habeas("audit", "b").expect(3, "cannot say whose")
    assert (run.findings, run.summary["bytes_proven"]) == ([], 0)


def test_parity_names_every_placement_of_two_cheaters_and_one_silent_host(audit):
    minted(*PARITY, count=269)
    assert library.explain("b").storage_bits == 128 * (1 + 5)
    for silent in [(), *combinations(HOSTS, 1)]:
        others = [host for host in HOSTS if host not in silent]
        for cheaters in (some for size in range(3) for some in combinations(others, size)):
            result, accused = audit(cheaters, silent)
            assert (accused, proven(result)) == (set(cheaters), set(others) - set(cheaters))
    assert result.tokens_left == 0


def test_parity_accuses_no_one_past_its_bound(audit):
    minted(*PARITY, count=70)
    for cheaters in [*combinations(HOSTS, 3), HOSTS[:4], HOSTS[2:], HOSTS]:
        result, accused = audit(cheaters)
        assert (result.verdict, accused, proven(result)) == ("failed", set(), set())
        assert "accuses no one" in result.warnings[0]
    result, accused = audit(silent=HOSTS[:2])
    assert (result.verdict, accused, proven(result)) == ("unchecked", set(), set())


def test_a_host_that_admits_a_loss_counts_as_a_cheater(audit):
    minted(*PARITY)
    os.remove("h4/a.bin")
    result, accused = audit(["h0"], ["h7"])
    assert (accused, len(proven(result))) == ({"h0", "h4"}, 5)


@pytest.mark.main_path
def test_a_delegated_parity_book_decodes_alone(audit):
    minted(*PARITY)
    habeas("delegate", "b", "theirs", "--count", "2").expect(0)
    os.remove("b")
    assert audit(["h3", "h6"], book="theirs")[1] == {"h3", "h6"}


def test_minting_from_the_hosts_alone(audit):
    minted("--scheme", "sum", count=1, source="h0")
    shutil.rmtree("data")
    flip("h1/z.bin", 0)
    habeas("mint", "h0", "b", "--count", "1", "--spread", "r").expect(0)
    flip("h1/z.bin", 0)
    assert audit()[0] and audit()[0]


def test_a_source_that_is_not_what_was_put_mints_nothing():
    minted()
    flip("data/a.bin", 0)
    before = Path("b").read_bytes()
    habeas("mint", "data", "b", "--count", "1", "--spread", "r").expect(3, "a.bin")
    assert Path("b").read_bytes() == before
