"""Nothing passes, or shows as proven, against what the commands so far could know."""

import os
import shutil
import signal
import subprocess
import time
import unicodedata
from contextlib import suppress
from pathlib import Path

import pytest
from support.files import TREE, edit, flip, make_tree
from support.hosts import host
from support.run import COMMAND, habeas, start, wait_for

import habeas as library
from habeas.owner.findings_log import FindingsLog
from habeas.owner.proving import spans
from habeas.receipts.receipt import Receipt
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

NIGHTLY = ["--max-age", "30d"]


def open_findings(path="r"):
    return sorted(
        (f.kind, os.fsdecode(f.path or b""))
        for at in library.status(path).locations
        for f in at.findings
    )


@pytest.mark.main_path
def test_a_deleted_copy_fails_with_nothing_due(location):
    make_tree("data", TREE)
    habeas("put", "data", "r", location).expect(0)
    assert habeas("audit", "r", "-q", *NIGHTLY, plain=True).expect(0).out == ""
    shutil.rmtree("copy")
    habeas("audit", "r", "-q", *NIGHTLY, "--prometheus", "p", plain=True).expect(3, "missing")
    assert f'location="{location}"}} 0' in Path("p").read_text().split("location_passed")[3]
    assert len(open_findings()) == 8


@pytest.mark.main_path
def test_names_and_sizes_are_compared_with_nothing_due(sealed):
    for tree in ("data", "copy"):
        make_tree(tree, {"é": 5})
    library.seal("data", "r")
    assert library.audit("r")
    os.rename("copy/é", "copy/" + unicodedata.normalize("NFD", "é"))
    habeas("audit", "r", *NIGHTLY).expect(0)
    os.truncate("copy/a.bin", 5)
    os.remove("copy/docs/empty")
    os.remove("copy/link")
    os.symlink("elsewhere", "copy/link")
    expected = [("damaged", "link"), ("missing", "docs/empty"), ("resized", "a.bin")]
    for _ in range(2):
        assert habeas("audit", "r", *NIGHTLY).expect(3).found == open_findings() == expected


def test_a_store_is_compared_too(store):
    make_tree("data", {"a": 5000, "b": 5000})
    habeas("put", "data", "r", store.url).expect(0)
    os.remove(store.folder / "b")
    time.sleep(0.05)  # the server's cache of names
    assert habeas("audit", "r", "--download", *NIGHTLY).expect(3).found == [("missing", "b")]


def test_what_a_sample_finds_missing_is_recorded(other_fsspec):
    make_tree("data", {"big": 2**20, "small": 1})
    habeas("put", "data", "r", other_fsspec.url, "--block-size", "4K").expect(0)
    os.remove(other_fsspec.folder / "small")
    assert habeas("audit", "r", "--sample", "4K").expect(3).found == [("missing", "small")]
    assert open_findings() == [("missing", "small")]


@pytest.mark.parametrize("way", [os.symlink, lambda *p: shutil.copytree(*p, copy_function=os.link)])
def test_an_audit_of_the_source_itself_warns_also_when_quiet(way):
    make_tree("data", {"f": 5})
    way("data", "backup")
    library.seal("data", "r")
    library.mint("data", "b", 9)
    for name in ("r", "b"):
        run = habeas("audit", name, "backup", "-q", plain=True).expect(0, "the source itself")
        assert run.out == ""


def test_a_put_cut_short_is_not_passed_by_a_partial_audit(bad_disk):
    make_tree("data", {"f": 5000})
    library.put("data", "r", "copy")
    for step in range(1, 60):
        edit("data/f")
        habeas("put", "data", "r", env=bad_disk("kill", "all", step)).expect(-9)
        with Receipt("r") as receipt:
            if receipt.staged:
                break
    assert habeas("audit", "r", "--max-duration", "2h").expect(4).found == [("unproven", "f")]


def test_a_part_of_a_spread_is_spoken_of_as_a_part():
    make_tree("data", {"x": 5000, "y": 5000})
    library.put("data", "r", ["a", "b", "c"], parity=1)
    for name in "abc":
        os.remove(f"{name}/y")
    run = habeas("audit", "r", "--only", "x", plain=True).expect(0, "part that was audited")
    assert "Everything" not in run.out
    assert habeas("audit", "r", "--only", "x").summary["part_only"]


@pytest.mark.parametrize("per_file", [True, False])
def test_a_books_failure_stays_until_those_bytes_pass(sealed, per_file):
    library.mint("data", "b", 9, at="host:copy", per_file=per_file)
    flip("copy/a.bin", 0)
    habeas("audit", "b").expect(3)
    if per_file:
        habeas("audit", "b", "--only", "docs").expect(0)
        assert habeas("status", "b").lines("location")[0]["last_verdict"] == "failed"
    habeas("audit", "b", "--ssh", "false").expect(4)
    assert open_findings("b") == [("damaged", "a.bin") if per_file else ("wrong-answer", "")]
    flip("copy/a.bin", 0)
    habeas("audit", "b", *(["--only", "a.bin"] if per_file else [])).expect(0)
    assert open_findings("b") == []


def test_a_proof_clears_damage_whatever_the_clock_said(sealed, monkeypatch):
    flip("copy/a.bin", 0)
    with monkeypatch.context() as patched:
        fast = time.time_ns() + 365 * 86400 * 10**9
        patched.setattr(time, "time_ns", lambda: fast)
        assert not library.audit("r")
    flip("copy/a.bin", 0)
    habeas("audit", "r", *NIGHTLY).expect(0)
    assert open_findings() == []


def test_a_proof_does_not_clear_what_was_found_after_it_began(sealed):
    with Receipt("r") as receipt:
        slow = FindingsLog(receipt, parse("host:copy"), 0)
        slow.mark_file(b"a.bin", "proven")
        flip("copy/a.bin", 0)
        habeas("audit", "r").expect(3)
        slow.save()
    assert open_findings() == [("damaged", "a.bin")]


@pytest.mark.parametrize("spelling", ["host:./copy/", "HOST:copy", "host:{}/copy", "host:alias"])
def test_a_finding_holds_however_the_location_is_spelled(sealed, spelling):
    os.symlink("copy", "alias")
    spelling = spelling.format(os.getcwd())
    habeas("audit", "r").expect(0)
    flip("copy/a.bin", 0)
    habeas("audit", "r", spelling).expect(3)
    assert [(at.location, at.open_findings) for at in library.status("r").locations] == [
        ("host:copy", 1)
    ]
    habeas("audit", "r", *NIGHTLY).expect(3)
    flip("copy/a.bin", 0)
    habeas("audit", "r", spelling, *NIGHTLY).expect(0)
    assert open_findings() == []


def test_two_locations_cannot_stand_for_one_piece(monkeypatch):
    make_tree(".", {"data/f": 5000, "elsewhere/a/f": bytes(2512)})
    library.put("data", "r", ["a", "b"])
    library.mint("data", "book", 3, receipt="r")
    real = os.path.abspath("a")
    monkeypatch.chdir("elsewhere")
    for name in ("../book", "../r"):
        habeas("audit", name, "a", real).expect(2, "one host")


@pytest.mark.main_path
def test_a_host_that_guesses_its_lost_bits_does_not_pass(sealed):
    run = habeas("audit", "r", *host("guesses_lost_bits")).expect(3)
    assert run.summary["bytes_proven"] == library.status("r").locations[0].bytes_in("proven") == 0
    library.mint("data", "b", 3, at="host:copy", per_file=True)
    assert habeas("audit", "b", *host("guesses_lost_bits")).expect(4).summary["bytes_proven"] == 0


@pytest.mark.parametrize(("count", "verdict"), [(3, "proven"), (4, "failed")])
def test_only_a_few_wrong_answers_are_put_down_to_chance(monkeypatch, count, verdict):
    monkeypatch.setattr(spans, "MAX_SPAN", 4096)
    make_tree("data", {"f": 4096 * count})
    library.seal("data", "r", block_size=4096)
    result = library.audit("r", "host:data", remote_command=host("wrong_unless_asked_twice")[1])
    assert result.verdict == verdict


def test_gaps_chosen_for_the_point_prove_nothing():
    make_tree("data", {"f": b"x" * 64 * 2000})
    library.seal("data", "r", block_size=64, at="host:data")
    assert habeas("audit", "r", *host("cancelling_gaps")).expect(3).summary["bytes_proven"] == 0
    assert library.status("r").locations[0].bytes_in("proven") == 0


def test_damage_outranks_a_closed_pipe(sealed):
    os.remove("copy/a.bin")
    flip("copy/z.bin", 0)
    source, sink = os.pipe()
    os.close(source)
    assert subprocess.run([*COMMAND, "audit", "r"], stdout=sink, stderr=sink).returncode == 3
    assert open_findings() == [("damaged", "z.bin"), ("missing", "a.bin")]


def test_a_finding_is_saved_before_anyone_hears_of_it(sealed):
    flip("copy/z.bin", 0)
    heard = []
    library.audit("r", on_finding=lambda _: heard.append(open_findings()))
    assert heard == [[("damaged", "z.bin")]]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_wrong_proof_is_remembered_when_the_audit_is_killed(sealed, number):
    habeas("audit", "r").expect(0)
    flip("copy/z.bin", 0)
    audit = start("audit", "r", *host("stalls_while_locating"))
    wait_for(lambda: os.path.exists("stalled"))
    audit.send_signal(number)
    assert audit.wait(30) == -number
    with suppress(ProcessLookupError):
        os.killpg(audit.pid, signal.SIGKILL)
    assert ("unproven", "z.bin") in open_findings()
    assert (
        habeas("audit", "r", *NIGHTLY).expect(3).found == open_findings() == [("damaged", "z.bin")]
    )


def test_a_copy_with_the_earlier_version_is_behind(sealed):
    habeas("audit", "r").expect(0)
    edit("data/a.bin")
    flip("copy/b.bin", 0)
    library.seal("data", "r")
    findings = habeas("audit", "r").expect(3).findings
    assert [(f["path"], f.get("behind")) for f in findings] == [("a.bin", True), ("b.bin", None)]
    habeas("audit", "r", plain=True).expect(3, "1 behind, 1 damaged")


def test_a_place_that_is_gone_lacks_even_an_empty_file(location):
    make_tree("data", {"empty": 0, "f": 5})
    library.put("data", "r", location + "/x")
    shutil.rmtree("copy")
    assert habeas("audit", "r", "--only", "empty").expect(3).found == [("missing", "empty")]
    habeas("get", "r", "back").expect(3, "lacks good blocks")
