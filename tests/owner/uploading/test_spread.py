"""Four hosts with data and two with parity."""

import os
import random
import shutil
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import TREE, flip, make_tree, noise, snapshot
from support.run import habeas

from habeas import field, put
from habeas.schemes.spread import Layout

HOSTS = [f"h{i}" for i in range(6)]


@pytest.fixture
def spread():
    make_tree("data", TREE)
    assert put("data", "r", HOSTS, parity=2, block_size=1024).audit


def margin(run):
    return run.summary["recoverable"], run.summary["hosts_to_spare"]


@given(st.integers(1, 12), st.integers(0, 6), st.randoms())
def test_any_pieces_give_any_other(data, parity, rng):
    layout, rows = Layout(data, parity), [noise(32, i) for i in range(data)]
    pieces = [field.combine(layout.row(host), rows) for host in range(layout.hosts)]
    known = rng.sample(range(layout.hosts), data)
    for host in range(layout.hosts):
        assert field.combine(layout.solve(known, host), [pieces[k] for k in known]) == pieces[host]


def test_every_choice_of_two_lost_hosts(spread):
    assert margin(habeas("audit", "r").expect(0)) == (True, 2)
    for lost in combinations(HOSTS, 2):
        for host in lost:
            os.rename(host, f"{host}.away")
        habeas("get", "r", "back").expect(0)
        assert snapshot("back", True) == snapshot("data", True)
        shutil.rmtree("back")
        for host in lost:
            os.rename(f"{host}.away", host)


def test_scattered_damage_on_all_hosts(spread):
    rng, before = random.Random(5), [snapshot(host) for host in HOSTS]
    for stripe in range(24):
        for host in rng.sample(HOSTS, 2):
            flip(f"{host}/z.bin", stripe * 1024 + rng.randrange(1024))
    run = habeas("audit", "r").expect(3)
    assert [line["verdict"] for line in run.lines("location")] == ["failed"] * 6
    assert margin(run) == (True, 0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("data")
    assert habeas("repair", "r").expect(0).summary["bytes_written"] == 48 * 1024
    assert [snapshot(host) for host in HOSTS] == before


def test_the_margin_counts_by_stripe(spread):
    flip("h0/z.bin", 0)
    flip("h5/z.bin", 1024)
    assert margin(habeas("audit", "r").expect(3)) == (True, 1)
    assert margin(habeas("audit", "r", *HOSTS[1:]).expect(3)) == (True, 0)
    flip("h2/z.bin", 1024)
    flip("h3/z.bin", 2047)
    assert margin(habeas("audit", "r").expect(3)) == (False, 0)
    assert margin(habeas("audit", "r", "--only", "docs").expect(0)) == (True, 2)
    (finding,) = habeas("get", "r", "back").expect(3).findings
    assert finding["ranges"] == [[51_040, 52_064], [76_048, 77_072]]
    assert set(snapshot("data")) ^ set(snapshot("back")) == {"z.bin"}


def test_three_lost_hosts(spread):
    for host in ("h1", "h2", "h3"):
        shutil.rmtree(host)
    habeas("audit", "r", plain=True).expect(3, "NOT everything is recoverable")
    lost = {path for _, path in habeas("get", "r", "back").expect(3).found}
    assert lost == {"a.bin", "b.bin", "z.bin", "docs/old/deep.bin"}
    assert snapshot("back") == {k: v for k, v in snapshot("data").items() if k not in lost}
    os.rename("data", "moved")  # or repair would find it by itself
    habeas("repair", "r").expect(3)
    assert not lost & set(snapshot("h1")) and not any(".part" in name for name in snapshot("h1"))
    habeas("repair", "r", "--from", "moved").expect(0)


def test_hosts_out_of_reach():
    make_tree("data", TREE)
    habeas("put", "data", "r", "host:h0", "h1", "h2", "--parity", "1").expect(0)
    assert margin(habeas("audit", "r", "--ssh", "false").expect(4)) == (True, 0)
    habeas("get", "r", "back", "--ssh", "false").expect(0, "could not be used")
    assert snapshot("back") == snapshot("data")
    habeas("get", "r", "none", "--from", "host:h0", "--ssh", "false").expect(4)


@pytest.mark.parametrize("lost", ["h1", "h5"])
def test_replace_rebuilds_a_lost_host_elsewhere(spread, lost):
    before = snapshot(lost)
    shutil.rmtree(lost)
    habeas("repair", "r", "--replace", f"{lost}=host:new=1", "--dry-run").expect(3)
    assert not os.path.exists("new=1")
    for _ in range(2):
        run = habeas("repair", "r", "--replace", f"{lost}=host:new=1").expect(0)
    assert snapshot("new=1") == before and not os.path.exists(lost)
    assert "host:new=1" in [line["location"] for line in run.lines("location")]
    assert margin(habeas("audit", "r").expect(0)) == (True, 2)


def test_replace_refuses_a_place_that_is_taken(spread):
    make_tree("theirs", {"a.bin": b"theirs"})
    before = snapshot(".")
    habeas("repair", "r", "--replace", "h0=theirs").expect(1, "a.bin")
    habeas("repair", "r", "--replace", "h0=h1").expect(2)
    habeas("repair", "r", "--replace", "h9=h10").expect(2, "recorded")
    assert snapshot(".") == before


def test_hosts_that_moved_are_named_in_order(spread):
    for host in HOSTS:
        os.rename(host, f"m{host}")
    habeas("audit", "r", *(f"m{host}" for host in HOSTS)).expect(0)
    habeas("audit", "r", "mh1").expect(2, "in their order")
