"""Audits that fit in a night, and what the receipt remembers of them."""

import os
import random
import shutil
import signal
import time
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import TREE_BYTES, edit, flip, make_tree
from support.run import habeas, obey_permissions, start, wait_for

import habeas as library
from habeas import status
from habeas.owner.auditing import schedule
from habeas.owner.proving import spans
from habeas.receipts.coverage import Coverage
from habeas.receipts.history import History
from habeas.receipts.receipt import Receipt

pytestmark = pytest.mark.slow


@pytest.fixture
def brief(monkeypatch):
    """An audit with no time at all: one span of about 16 KiB of each kind."""
    monkeypatch.setattr(schedule, "_FIRST_SPAN", 16_384)
    monkeypatch.setattr(schedule, "_ENTRY_WEIGHT", 1024)
    monkeypatch.setattr(schedule.Schedule, "_most", lambda _: 16_384)
    return lambda **options: library.audit("r", "copy", max_duration=0, **options)


def known(location="copy"):
    return next(at for at in status("r").locations if at.location == location)


STATES = st.sampled_from(["never", "proven", "damaged"])


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), STATES, st.integers(1, 3))))
@pytest.mark.main_path
def test_coverage_is_a_value_at_each_position(steps):
    coverage, model = Coverage([]), [("never", 0)] * 10
    for low, high, state, when in steps:
        coverage.set((b"f", low), (b"f", high), state, when, lambda m: m[2:] == ("damaged", 3))
        for at in range(low, high):
            if model[at] != ("damaged", 3):
                model[at] = (state, when)
    found = [m[2:] for at in range(10) for a, b, m in coverage.stretches() if a <= (b"f", at) < b]
    assert found == model


@pytest.mark.main_path
def test_repeated_runs_cover_everything_once(sealed, brief):
    runs = []
    while not runs or runs[-1].bytes_left:
        runs.append(brief(max_age=3600))
        assert runs[-1] and runs[-1].bytes_left == TREE_BYTES - sum(
            run.bytes_proven for run in runs
        )
    assert len(runs) > 8 and known().bytes_in("proven") == TREE_BYTES
    habeas("audit", "r", "copy", "--max-age", "1h", plain=True).expect(0, "Nothing is due")
    run = habeas("audit", "r", "copy", "--max-age", "1ms").expect(0)
    assert (run.summary["bytes_proven"], run.summary["bytes_left"]) == (TREE_BYTES, 0)


@pytest.mark.parametrize("seed", range(6))
def test_a_changing_tree_starves_no_file_and_hides_no_bit(sealed, brief, seed):
    rng = random.Random(seed)
    library.audit("r", "copy")
    name = rng.choice(["a.bin", "docs/note.txt", "z.bin"])
    at, since = rng.randrange(os.path.getsize(f"copy/{name}")), time.time_ns()
    flip(f"copy/{name}", at)
    found = set()
    for night in range(16):
        for tree in ("data", "copy"):  # more than a night can take, and it sorts first
            make_tree(tree, {f"0-{99 - night}": 30_000})
        library.seal("data", "r")
        result = brief()
        assert bool(result) == (not found and not result.findings)
        found |= {(f.path, f.ranges[0][0]) for f in result.findings}
    assert found == {(name.encode(), at // 4096 * 4096)}
    assert all(cell.time > since for cell in known().cells)


def test_a_file_sealed_during_a_pause_is_audited(sealed, brief):
    for _ in range(3):
        brief()
    make_tree("data", {"0-first": 10})
    library.seal("data", "r")
    findings = [finding.path for _ in range(14) for finding in brief().findings]
    assert b"0-first" in findings


@pytest.mark.main_path
def test_new_content_is_not_covered_by_an_old_proof(sealed):
    habeas("audit", "r").expect(0)
    edit("data/b.bin")
    os.chmod("data/a.bin", 0o600)
    habeas("seal", "data", "r").expect(0)
    assert known("host:copy").bytes_in("never") == 40_000
    assert habeas("audit", "r", "--max-age", "30d").expect(3).found == [("damaged", "b.bin")]


def test_known_damage_fails_every_partial_audit_until_it_is_mended(sealed, brief):
    for at in range(0, 100_000, 8192):
        flip("copy/z.bin", at)
    library.audit("r", "copy")
    result = brief()
    assert sum(len(finding.ranges) for finding in result.findings) == 13
    assert sum("found" in finding.detail for finding in result.findings) == 12
    habeas("audit", "r", "copy", "--max-age", "1d", "--only", "docs").expect(0)
    habeas("repair", "r", "--at", "copy", "--from", "data").expect(0)
    assert brief() and known().open_findings == 0


def test_a_partial_audit_matches_the_other_unicode_form(brief):
    make_tree("data", {"é": 40_000, "f": 5})
    library.seal("data", "r", block_size=4096)
    shutil.copytree("data", "copy")
    os.rename("copy/é", "copy/" + unicodedata.normalize("NFD", "é"))
    results = [brief(max_age=3600) for _ in range(4)]
    assert all(result and not result.findings for result in results)
    assert sum(result.bytes_proven for result in results) == known().bytes_in("proven") == 40_005


def test_a_time_limit_stops_a_real_audit(bad_disk):
    make_tree("data", {"big": 2**24})
    habeas("seal", "data", "r", "--at", "host:data").expect(0)
    slow = bad_disk("slow", "data/big", 100)
    summary = habeas("audit", "r", "--max-duration", "1s", env=slow).expect(0).summary
    assert 0 < summary["bytes_proven"] == 2**24 - summary["bytes_left"] < 2**24
    habeas("audit", "r", "--max-duration", "1s", env=slow, plain=True).expect(0, "Left for later")


def test_an_interrupted_audit_keeps_its_finished_spans(sealed, monkeypatch):
    monkeypatch.setattr(spans, "MAX_SPAN", 65_536)
    flip("copy/z.bin", 0)

    def interrupt(progress):
        if progress.done > 100_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        library.audit("r", "copy", progress=interrupt)
    assert 100_000 < known().bytes_in("proven") < TREE_BYTES - 4096
    assert known().bytes_in("damaged") == 4096


def test_a_killed_audit_keeps_them_too_and_leaves_no_lock(bad_disk):
    make_tree("data", {"big": 2**24})
    habeas("seal", "data", "r", "--at", "data").expect(0)
    audit = start("audit", "r", "--max-duration", "1h", env=bad_disk("slow", "data/big", 200))
    wait_for(lambda: known("data").bytes_in("proven"))
    os.killpg(audit.pid, signal.SIGKILL)
    audit.wait()
    assert 0 < known("data").bytes_in("proven") < 2**24
    habeas("seal", "data", "r").expect(0)


def test_overlapping_audits(sealed):
    audits = [start("audit", "r", where, "--max-age", "0") for where in ["copy", "host:copy"] * 3]
    assert [(audit.wait(100), audit.stderr.read()) for audit in audits] == [(0, b"")] * 6
    assert [(len(at.runs), at.bytes_in("proven")) for at in status("r").locations] == [
        (3, TREE_BYTES)
    ] * 2


def test_a_read_only_receipt_says_that_it_recorded_nothing(sealed):
    os.chmod("r", 0o400)
    before = Path("r").read_bytes()
    habeas("audit", "r", "--max-age", "1d", preexec_fn=obey_permissions).expect(
        0, "recorded nothing"
    )
    assert Path("r").read_bytes() == before


@pytest.mark.parametrize("block_size", ["64", "4K", "256K"])
def test_direct_reads_bypass_the_cache(on_disk, bad_disk, block_size):
    make_tree("data", {"a": 2**21 + 4097, "b": 1})
    habeas("seal", "data", "r", "--block-size", block_size, "--at", "host:data").expect(0)
    direct = bad_disk("needs-direct", "/data/")
    habeas("audit", "r", "--direct", env=direct).expect(0)
    flip("data/a", 2**21 + 4096)
    assert habeas("audit", "r", "--direct", env=direct).expect(3).found == [("damaged", "a")]


def test_a_bad_sector_under_read_ahead_costs_one_block(on_disk, sealed, bad_disk):
    run = habeas("audit", "r", "--direct", env=bad_disk("eio", "copy/b.bin", 9000)).expect(3)
    assert run.findings[0]["ranges"] == [[8192, 12288]]


def test_a_read_rate_makes_the_host_wait(sealed, monkeypatch):
    clock = [0.0]
    fake = SimpleNamespace(
        monotonic=lambda: clock[0], sleep=lambda s: clock.__setitem__(0, clock[0] + s)
    )
    monkeypatch.setattr("habeas.storage.base.time", fake)
    assert library.audit("r", "copy", read_rate=2**16, jobs=1)
    assert clock[0] == pytest.approx(TREE_BYTES / 2**16)


def test_mended_damage_is_not_held_against_a_host_by_a_read_only_receipt(sealed):
    flip("copy/a.bin", 0)
    habeas("audit", "r").expect(3)
    flip("copy/a.bin", 0)
    os.chmod("r", 0o400)
    habeas("audit", "r", "--max-age", "1d", preexec_fn=obey_permissions).expect(0)


def test_folders_that_an_audit_only_passes_leave_no_marks():
    make_tree("data", {f"{number}/f": 1 for number in range(50)})
    library.seal("data", "r")
    library.audit("r", "data", only="/7/")
    with Receipt("r") as receipt:
        assert len(History(receipt.vault).find(os.path.realpath(b"data")).marks) == 3
