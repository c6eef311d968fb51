"""Hosts that lie, and links that fail."""

import os
import shlex
import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from support import HERE
from support.files import TREE_BYTES, flip, make_tree
from support.hosts import host
from support.run import habeas, relay


def test_an_old_proof_is_worthless(sealed):
    habeas("audit", "r", *host("recording")).expect(0)
    assert habeas("audit", "r", *host("replaying")).expect(3).summary["bytes_proven"] == 0


@pytest.mark.parametrize("name", ["checksums", "sizes_only", "garbage", "drops_a_byte"])
def test_a_host_that_cannot_answer_proves_nothing(sealed, name):
    assert habeas("audit", "r", *host(name)).expect(3).summary["bytes_proven"] < TREE_BYTES


def test_two_blocks_swapped(sealed):
    data = Path("copy/a.bin").read_bytes()
    Path("copy/a.bin").write_bytes(data[8192:12288] + data[4096:8192] + data[:4096] + data[12288:])
    (finding,) = habeas("audit", "r").expect(3).findings
    assert finding["ranges"] == [[0, 4096], [8192, 12288]]


def test_two_files_swapped(sealed):
    for old, new in (("a.bin", "x"), ("b.bin", "a.bin"), ("x", "b.bin")):
        os.rename(f"copy/{old}", f"copy/{new}")
    assert habeas("audit", "r").expect(3).found == [("damaged", "a.bin"), ("damaged", "b.bin")]


@pytest.mark.parametrize("name", ["hides_faults", "silent_gaps", "blames_links"])
def test_one_byte_dropped_and_denied(sealed, name):
    os.truncate("copy/b.bin", 39_999)
    run = habeas("audit", "r", *host(name)).expect(3)
    assert {path for _, path in run.found} == {"b.bin"}
    assert run.summary["bytes_proven"] == TREE_BYTES - 40_000


@pytest.mark.parametrize(
    "name",
    ["lies_while_locating", "shifts_blame", "excuses_while_locating", "leaves_while_locating"],
)
@pytest.mark.parametrize("at", [0, 39_999])
def test_lying_while_damage_is_located_hides_nothing(sealed, name, at):
    flip("copy/b.bin", at)
    run = habeas("audit", "r", *host(name)).expect(3)
    ranges = [r for f in run.findings if f.get("path") == "b.bin" for r in f["ranges"]]
    assert any(start <= at < end for start, end in ranges)


def test_the_budget_bounds_traffic_and_the_rest_is_unproven(sealed):
    run = habeas("audit", "r", "--locate-budget", "30K", *host("garbage")).expect(3)
    assert run.kinds == {"unproven", "wrong-answer"}
    assert run.summary["bytes_proven"] == 0
    assert run.summary["bytes_received"] < 40_000
    ranges = [r for finding in run.findings for r in finding.get("ranges", [])]
    assert sum(end - start for start, end in ranges) == TREE_BYTES


def test_a_second_prover_that_keeps_the_data_compressed_passes():
    make_tree("data", {"a": b"text " * 3000, "b/c": b"more " * 500})
    habeas("seal", "data", "r", "--block-size", "1K").expect(0)
    prover = ["--remote-command", shlex.join([sys.executable, str(HERE / "second_prover.py")])]
    shutil.make_archive("good", "zip", "data")
    assert sum(item.compress_size for item in zipfile.ZipFile("good.zip").infolist()) < 500
    habeas("audit", "r", "host:good.zip", *prover).expect(0)
    flip("data/a", 5000)
    shutil.make_archive("bad", "zip", "data")
    (finding,) = habeas("audit", "r", "host:bad.zip", *prover).expect(3).findings
    assert (finding["path"], finding["ranges"]) == ("a", [[4096, 5120]])


@pytest.mark.parametrize(
    "name", ["refuses", "always_differs", "wild_gaps", "wild_faults", "wild_extras", "huge_frame"]
)
def test_nonsense_is_unchecked(sealed, name):
    run = habeas("audit", "r", *host(name), plain=True).expect(4, "NOT CHECKED")
    assert "\x1b" not in run.out + run.err


@pytest.mark.parametrize("name", ["only_heartbeats", "false_progress", "trickles"])
def test_a_host_that_stalls_times_out(sealed, name):
    habeas("audit", "r", "--timeout", "2s", *host(name)).expect(4, "too little progress")


def test_a_relay_that_stops_forwarding_times_out(sealed):
    habeas("audit", "r", "--timeout", "1.5", *relay("freeze", 100)).expect(4, "--timeout")


def test_heartbeats_keep_a_quiet_link_open(sealed, bad_disk):
    slow = bad_disk("slow", "copy/z.bin", 200)  # 25 blocks: five seconds
    habeas("audit", "r", *relay("cut-silence", 3), env=slow).expect(0)


def test_a_greeting_is_skipped(sealed):
    habeas("audit", "r", "--remote-command", "printf 'Welcome!\\n\\0\\377'; habeas").expect(0)


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("no-such-habeas", "install it there"),
        ("yes", "does not speak"),
        ("echo", "did not answer"),
    ],
)
def test_a_host_without_habeas(sealed, command, says):
    command = f"{command} #" if command == "yes" else command
    run = habeas("audit", "r", "--remote-command", command).expect(4, says)
    assert (run.kinds, run.summary["verdict"]) == ({"unreachable"}, "unchecked")


def test_no_ssh_program(sealed):
    habeas("audit", "r", "--ssh", "no-such-ssh").expect(4, "install an SSH client")
