"""Honest hosts with damaged, odd or perfect copies."""

import base64
import os
import shutil
import unicodedata
from pathlib import Path

import pytest
from support.files import ODD_NAMES, TREE_BYTES, flip, make_tree, noise
from support.hosts import host
from support.run import habeas, obey_permissions, relay

from habeas import seal
from habeas.receipts.receipt import Receipt

NFC, NFD = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))


def seal_and_copy(tree):
    make_tree("data", tree)
    assert seal("data", "r", at="host:copy")
    shutil.copytree("data", "copy", symlinks=True)


def test_a_good_copy_is_proven_from_the_receipt_alone(sealed, location):
    shutil.rmtree("data")
    run = habeas("audit", "r", location + "/").expect(0)
    assert run.findings == []
    assert run.summary["verdict"] == "proven"
    assert (run.summary["bytes_proven"], run.summary["files_proven"]) == (TREE_BYTES, 6)


def test_no_answer_is_cached(sealed, location):
    habeas("audit", "r", location).expect(0)
    flip("copy/z.bin", 100_000)
    run = habeas("audit", "r", location).expect(3)
    damaged = {"kind": "damaged", "location": location, "path": "z.bin"}
    assert run.findings == [{"type": "finding", **damaged, "ranges": [[98_304, 100_001]]}]
    assert run.summary["verdict"] == "failed"
    assert run.summary["bytes_proven"] == TREE_BYTES - (100_001 - 98_304)
    assert run.summary["files_proven"] == 5
    flip("copy/z.bin", 100_000)
    habeas("audit", "r", location).expect(0)


def test_every_kind_of_fault_at_once(sealed, location):
    for at in (0, 4096, 20_000):
        flip("copy/a.bin", at)
    os.remove("copy/b.bin")
    os.remove("copy/docs/empty")
    os.truncate("copy/docs/note.txt", 16)
    os.rmdir("copy/hollow")
    os.remove("copy/link")
    make_tree("copy", {"link": "elsewhere", "new/file": 5, "new/void": None})
    run = habeas("audit", "r", location).expect(3)
    assert run.found == [
        ("damaged", "a.bin"),
        ("damaged", "link"),
        ("extra", "new/file"),
        ("extra", "new/void"),
        ("missing", "b.bin"),
        ("missing", "docs/empty"),
        ("missing", "hollow"),
        ("resized", "docs/note.txt"),
    ]
    assert [f["ranges"] for f in run.findings if "ranges" in f] == [[[0, 8192], [16384, 20480]]]
    assert run.summary["bytes_proven"] == TREE_BYTES - 3 * 4096 - 40_000 - 17
    habeas("audit", "r", location, plain=True).expect(3, "Keep your other copies")


@pytest.mark.parametrize("twin", [None, "symlink", "fifo", "folder"])
def test_an_equal_file_does_not_stand_in_for_a_lost_one(twin):
    seal_and_copy({"one": b"same", "two": b"same"})
    os.remove("copy/two")
    make = {"symlink": lambda p: os.symlink("one", p), "fifo": os.mkfifo, "folder": os.mkdir}
    make.get(twin, str)("copy/two")
    assert ("missing", "two") in habeas("audit", "r").expect(3).found


def test_a_link_in_a_folders_place_is_not_followed(sealed):
    shutil.rmtree("copy/docs")
    os.symlink("../data/docs", "copy/docs")
    assert ("missing", "docs/note.txt") in habeas("audit", "r").expect(3).found


@pytest.mark.parametrize("size", [10, 21, 5000])
def test_trailing_zeros_count(size):
    seal_and_copy({"f": b"0123456789" + bytes(10)})
    os.truncate("copy/f", size)
    assert habeas("audit", "r").expect(3).found == [("resized", "f")]


def test_the_last_byte_of_a_huge_sparse_file(location):
    size = 9 * 2**30 + 5
    for name in ("data", "copy"):
        with open(name, "wb") as file:
            os.pwrite(file.fileno(), b"middle", 2**32 - 3)
            file.truncate(size)
    habeas("seal", "data", "r").expect(0)
    assert habeas("audit", "r", location).expect(0).summary["files_proven"] == 1
    for at in (size - 1, 2**32 - 1, 2**32):
        flip("copy", at)
    (finding,) = habeas("audit", "r", location).expect(3).findings
    assert finding["ranges"] == [[2**32 - 2**18, 2**32 + 2**18], [size - 5, size]]
    os.truncate("copy", size - 1)
    assert habeas("audit", "r", location).expect(3).found == [("resized", "data")]


def test_attributes_and_extras_do_not_fail(sealed):
    os.chmod("copy/a.bin", 0o400)
    os.utime("copy/b.bin", (1, 1))
    make_tree("copy", {"0-first": 1, "docs/x": 1, "zz-last": 1})
    run = habeas("audit", "r").expect(0)
    assert run.found == [("extra", "0-first"), ("extra", "docs/x"), ("extra", "zz-last")]


def test_names_in_the_other_unicode_form_are_matched():
    make_tree("data", {f"{NFC}/{NFC}": 9, f"{NFC}/void": None, "cafz": 3, "to": NFC})
    habeas("seal", "data", "r", "--at", "host:copy").expect(0)
    shutil.copytree("data", "copy", symlinks=True)
    os.rename(f"copy/{NFC}/{NFC}", f"copy/{NFC}/{NFD}")
    os.rename(f"copy/{NFC}", f"copy/{NFD}")
    os.remove("copy/to")
    os.symlink(NFD, "copy/to")
    run = habeas("audit", "r").expect(0)
    assert (run.found, run.summary["bytes_proven"], run.summary["files_proven"]) == ([], 12, 2)
    habeas("audit", "r", "--only", NFD).expect(0)
    flip(f"copy/{NFD}/{NFD}", 0)
    assert habeas("audit", "r").expect(3).found == [("damaged", f"{NFC}/{NFC}")]


def test_both_unicode_forms_side_by_side_stay_distinct():
    seal_and_copy({NFC: b"same", NFD: b"same"})
    habeas("audit", "r").expect(0)
    os.remove(f"copy/{NFC}")
    assert habeas("audit", "r").expect(3).found == [("missing", NFC)]


def test_odd_names_are_exact_in_json_and_harmless_on_a_terminal(location):
    seal_and_copy(dict.fromkeys(ODD_NAMES, 10))
    habeas("audit", "r", location).expect(0)
    for name in ODD_NAMES:
        flip(b"copy/" + name, 3)
    paths = [
        base64.b64decode(f["path_base64"]) if "path_base64" in f else f["path"].encode()
        for f in habeas("audit", "r", location).expect(3).findings
    ]
    assert paths == sorted(ODD_NAMES)
    lines = habeas("audit", "r", location, plain=True).expect(3, r"\xff\xfe.bin").out.splitlines()
    assert all(line.isprintable() for line in lines)
    assert sum(line.startswith("damaged") for line in lines) == len(ODD_NAMES)
    for name in ODD_NAMES:
        assert len(habeas("audit", "r", location, b"--only=" + name).expect(3).findings) == 1
    assert not os.path.exists("pwned")


def test_links_are_recorded_and_never_followed():
    seal_and_copy({"d/up": "..", "dangling": "nowhere", "f": 1})
    assert habeas("audit", "r").expect(0).summary["bytes_proven"] == 1
    os.remove("copy/dangling")
    assert habeas("audit", "r").expect(3).found == [("missing", "dangling")]


def test_paths_longer_than_the_system_allows_in_one_call(tmp_path):
    os.mkdir("data")
    os.chdir("data")
    for _ in range(30):
        os.mkdir("d" * 200)
        os.chdir("d" * 200)
    Path("f").write_bytes(b"deep")
    os.chdir(tmp_path)
    habeas("seal", "data", "r").expect(0)
    assert habeas("audit", "r", "host:data").expect(0).summary["bytes_proven"] == 4


def test_permission_errors_are_named_and_the_rest_is_done(sealed):
    os.chmod("copy/b.bin", 0)
    os.chmod("copy/docs/old", 0)
    run = habeas("audit", "r", preexec_fn=obey_permissions).expect(3)
    assert run.found == [("unreadable", "b.bin"), ("unreadable", "docs/old/deep.bin")]
    assert run.summary["bytes_proven"] == TREE_BYTES - 44_096


def test_a_bad_sector_costs_one_block(sealed, bad_disk):
    run = habeas("audit", "r", env=bad_disk("eio", "copy/b.bin", 5000)).expect(3)
    assert run.found == [("unreadable", "b.bin")]
    assert run.findings[0]["ranges"] == [[4096, 8192]]
    assert run.summary["bytes_proven"] == TREE_BYTES - 4096


def test_a_host_short_of_memory_is_not_accused(sealed, bad_disk):
    assert habeas("audit", "r", env=bad_disk("enomem", "copy/b.bin")).expect(4).kinds == {
        "unreachable"
    }


@pytest.mark.parametrize("name", ["a.bin", "note.txt", "z.bin"])
def test_a_read_that_is_wrong_once_is_transient(sealed, bad_disk, name):
    run = habeas("audit", "r", env=bad_disk("flip-once", name, 9)).expect(0)
    assert run.kinds == {"transient"}
    assert run.summary["bytes_proven"] == TREE_BYTES


def test_short_reads_are_completed(sealed, bad_disk):
    habeas("audit", "r", env=bad_disk("short", "copy/")).expect(0)


@pytest.mark.parametrize("size", [1000, 2**23 - 1])
def test_a_file_cut_short_under_a_mapping_gives_an_error_not_a_signal(bad_disk, size):
    seal_and_copy({"big": 2**23, "small": 5})
    run = habeas("audit", "r", env=bad_disk("cut-mapped", "copy/big", size)).expect(3)
    assert {path for _, path in run.found} == {"big"}
    assert run.summary["files_proven"] == 1


def test_only_audits_a_part(sealed, location):
    flip("copy/a.bin", 0)
    make_tree("copy", {"docs/x": 1, "y": 1})
    run = habeas("audit", "r", location, "--only", "docs/").expect(0)
    assert (run.found, run.summary["bytes_proven"]) == ([("extra", "docs/x")], 4113)
    habeas("audit", "r", location, "--only", "*.bin").expect(3)
    habeas("audit", "r", location, "--only", "*.bin", "--only", "!a.bin").expect(0)


@pytest.mark.parametrize("only", [["nothing"], ["docs", "typo"], ["!docs"], [""]])
def test_a_pattern_that_matches_nothing_is_no_pass(sealed, only):
    run = habeas("audit", "r", *(f"--only={pattern}" for pattern in only)).expect(2, "pattern")
    assert run.summary["verdict"] == "unchecked"


def test_several_locations_each_get_a_verdict_and_damage_outranks_silence(sealed):
    shutil.copytree("copy", "bad", symlinks=True)
    flip("bad/a.bin", 1)
    run = habeas("audit", "r", "copy", "bad", "host:copy", "--ssh", "false").expect(3)
    verdicts = {line["location"]: line["verdict"] for line in run.lines("location")}
    assert verdicts == {"copy": "proven", "bad": "failed", "host:copy": "unchecked"}
    habeas("audit", "r", "copy", "host:copy", "--ssh", "false").expect(4)


def test_a_wrong_location_gets_a_hint(sealed):
    assert habeas("audit", "r", "nowhere").expect(3, "mounted").kinds == {"missing"}
    habeas("audit", "r", "copy/a.bin").expect(3, "is a file, but a folder was sealed")
    habeas("audit", "r", "data").expect(0, "the source itself")


def test_a_recorded_path_works_from_another_folder(sealed):
    habeas("seal", "data", "r", "--at", "copy").expect(0)
    habeas("forget", "r", "--at", "host:copy").expect(0)
    run = habeas("audit", "../r", cwd="data").expect(0)
    assert [line["location"] for line in run.lines("location")] == ["copy"]


@pytest.mark.slow
def test_many_long_names_stay_within_the_traffic_and_receipt_limits():
    files = 20_000  # more than one span
    tree = {f"{i % 7}/{noise(40, i).hex()}": i % 300 for i in range(files)}
    seal_and_copy(tree)
    size = sum(tree.values())
    summary = habeas("audit", "r").expect(0).summary
    assert (summary["files_proven"], summary["bytes_proven"]) == (files, size)
    assert summary["bytes_sent"] + summary["bytes_received"] < 5 * files
    assert os.path.getsize("r") <= size / 10_000 + 150 * files + 65_536

    names = sorted(tree)
    harmed = [names[0], names[16_370], names[16_390], names[-1]]
    for name in harmed:
        os.rename(f"copy/{name}", f"copy/{name}~")
    expected = [("extra", name + "~") for name in harmed] + [("missing", name) for name in harmed]
    assert habeas("audit", "r").expect(3).found == expected


@pytest.mark.parametrize("at", [0, 3_000_000, 2**23 + 6])
def test_finding_one_bit_costs_one_more_read_at_most(at):
    tree = {"big": 2**23 + 7} | {f"small{i}": 100 for i in range(40)}
    seal_and_copy(tree)
    flip("copy/big", at)
    run = habeas("audit", "r", *host("counting")).expect(3)
    assert run.findings[0]["ranges"] == [
        [at // 2**18 * 2**18, min((at // 2**18 + 1) * 2**18, 2**23 + 7)]
    ]
    sizes, points = zip(*map(str.split, Path("asked").read_text().splitlines()), strict=True)
    assert sum(map(int, sizes)) <= 2 * sum(tree.values())
    assert points[-1] not in points[:-1], "damage is confirmed by a fresh challenge"
    assert run.summary["bytes_received"] < 2**23


def test_traffic_is_counted_and_holds_no_secret(sealed):
    flip("copy/a.bin", 0)
    run = habeas("audit", "r", *relay("tap")).expect(3)
    sent, received = Path("sent").read_bytes(), Path("received").read_bytes()
    assert (run.summary["bytes_sent"], run.summary["bytes_received"]) == (len(sent), len(received))
    with Receipt("r") as receipt:
        tags = b"".join(entry.tags for entry in receipt.pages.entries())
        secrets = [receipt.head.secret, *(tags[at : at + 16] for at in range(0, len(tags), 16))]
    assert len(secrets) > 40
    assert not any(secret in sent or secret.hex() in run.out + run.err for secret in secrets)
