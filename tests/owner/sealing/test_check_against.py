"""seal --check-against, on manifests that the real programs made, and --exclude-from."""

import hashlib
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import bagit
import pytest
from support import need
from support.files import ODD_NAMES, TREE, TREE_BYTES, flip, make_tree, noise
from support.run import habeas, obey_permissions

from habeas import HabeasError, UsageError, audit, seal
from habeas.receipts.receipt import Receipt

NFC, NFD = "caf\u00e9", "cafe\u0301"


def sums(*command, to="sums", cwd="data"):
    """Run a checksum program on every file below `cwd`."""
    find = ["find", ".", "-type", "f", "-exec", need(command[0]), *command[1:], "{}", "+"]
    Path(to).write_bytes(subprocess.check_output(find, cwd=cwd))


def write(to, files):
    lines = [f"{hashlib.md5(data).hexdigest()}  {name}\n" for name, data in files.items()]
    Path(to).write_text("".join(lines))


def check(source="data", manifest="sums", receipt="r", **options):
    result = seal(source, receipt, check_against=manifest, **options)
    counts = (result.files_checked, result.files_differing, result.files_unchecked)
    assert bool(result) == all(finding.kind == "extra" for finding in result.findings)
    return counts, sorted((f.kind, os.fsdecode(f.path)) for f in result.findings)


def sealed_files(path="r"):
    with Receipt(path) as receipt:
        return [os.fsdecode(entry.path) for entry in receipt.pages.entries() if entry.is_file]


@pytest.mark.parametrize("tag", [[], ["--binary"], ["--tag"]])
@pytest.mark.parametrize("program", ["md5sum", "sha1sum", "sha256sum", "sha512sum"])
def test_coreutils(program, tag):
    make_tree("data", TREE | dict.fromkeys(ODD_NAMES, 9) | {"back/slash": 3})
    sums(program, *tag)
    assert check() == ((18, 0, 0), [])
    assert audit("r", "data")
    flip("data/new\nline", 8)
    assert check(receipt="r2") == ((17, 1, 0), [("damaged", "new\nline")])
    assert set(sealed_files()) - set(sealed_files("r2")) == {"new\nline"}


@pytest.mark.parametrize("options", [["-r", "data"], ["-rl", "data"], ["-rlc", "sha1", "data"]])
def test_hashdeep(options):
    make_tree("data", TREE | {"a, b\\c": 5})
    Path("sums").write_bytes(subprocess.check_output([need("hashdeep"), *options]))
    assert check() == ((7, 0, 0), [])
    flip("data/a.bin", 0)
    os.truncate("data/b.bin", 5)
    assert check(receipt="r2") == ((5, 2, 0), [("damaged", "a.bin"), ("resized", "b.bin")])


@pytest.mark.parametrize("source", ["bag", "bag/data", "host:bag", "host:bag/data"])
def test_bagit_python(source):
    make_tree("bag", {"a": 5000, "100%25": 1, "new\nline": 2, f"data/{NFD}": 3})
    bagit.make_bag("bag")
    whole = source.endswith("bag")
    assert check(source, "bag") == ((8, 0, 2) if whole else (4, 0, 0), [])
    flip("bag/data/a", 4999)
    flip("bag/bag-info.txt", 0)
    damaged = ["bag-info.txt", "data/a"] if whole else ["a"]
    found = check(source, "bag/manifest-sha512.txt", "r2")[1]
    assert found == [("damaged", path) for path in damaged]


def test_a_bags_manifest_that_lost_a_line_is_caught():
    make_tree("bag", {"a": 1, "b": 2})
    bagit.make_bag("bag", checksums=["md5"])
    manifest = Path("bag/manifest-md5.txt")
    manifest.write_text(manifest.read_text().splitlines()[0])
    assert check("bag", "bag")[1] == [("damaged", manifest.name), ("extra", "data/b")]
    with pytest.raises(HabeasError, match=r"manifest-md5\.txt does not have this checksum"):
        check("bag/data", "bag", "r2")


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_the_command_reports_and_counts(source):
    make_tree("data", TREE)
    sums("sha256sum")
    summary = habeas("seal", source, "r0", "--check-against", "sums").expect(0).summary
    assert (summary["files_checked"], summary["bytes_read"]) == (6, TREE_BYTES)
    flip("data/a.bin", 1)
    os.rename("data/b.bin", "data/new")
    shutil.rmtree("data/docs/old")
    run = habeas("seal", source, "r", "--check-against", "sums", "--exclude", "old/").expect(3)
    assert run.found == [("damaged", "a.bin"), ("extra", "new"), ("missing", "b.bin")]
    assert [run.summary[f"files_{n}"] for n in ("checked", "differing", "unchecked")] == [3, 2, 1]
    assert sealed_files() == ["docs/empty", "docs/note.txt", "new", "z.bin"]
    assert not audit("r", "data").seal_complete


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_what_was_sealed_before_is_checked_and_never_pruned(source):
    make_tree("data", TREE)
    sums("md5sum")
    flip("data/a.bin", 1)
    before = seal(source, "r").files
    os.remove("data/b.bin")
    found = [("damaged", "a.bin"), ("missing", "b.bin")]
    assert check(source, prune=True) == ((4, 2, 0), found)
    assert len(sealed_files()) == before


def test_a_manifest_does_not_let_a_host_change_history():
    make_tree("data", {"f": 300_000})
    seal("host:data", "r", block_size=64)
    shutil.copytree("data", "original")
    flip("data/f", 299_999)
    sums("md5sum")
    assert check("host:data")[1] == [("damaged", "f")]
    assert audit("r", "original")
    assert check("host:data", accept_changes=True) == ((1, 0, 0), [])
    assert audit("r", "data")


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_names(source):
    good, bad = (hashlib.sha256(data).hexdigest() for data in (b"good", b"bad"))
    make_tree("data", {"config": 9})
    with pytest.raises(UsageError, match="named by its SHA-256"):
        check(source, "names")
    make_tree("data", {f"x/{good}": b"good", bad: b"bat"})
    assert check(source, "names") == ((1, 1, 1), [("damaged", bad)])
    assert check(source, "names") == ((0, 1, 2), [("damaged", bad)])
    assert sealed_files() == ["config", f"x/{good}"]


@pytest.mark.parametrize("source", ["data", "host:data"])
def test_large_and_sparse_files_take_little_memory(source):
    make_tree("data", {"a": 9, "dense": noise(2**20) * 9, "sparse": 1, "z": 9})
    os.truncate("data/sparse", 80 * 2**20 + 1)
    sums("md5sum")
    tracemalloc.start()
    try:
        assert check(source, block_size=4096, jobs=2) == ((4, 0, 0), [])
        assert tracemalloc.get_traced_memory()[1] < 48 * 2**20
    finally:
        tracemalloc.stop()
    assert audit("r", "data")


def test_each_byte_is_read_once_and_threads_share_the_files(bad_disk):
    make_tree("data", {f"{i}": noise(2**20, i) * 3 for i in range(8)})
    sums("md5sum")
    options = ["--check-against", "sums", "--jobs", "2"]
    habeas("seal", "data", "r", *options, env=bad_disk("trace", "/data/")).expect(0)
    reads = [line.split() for line in Path("trace").read_text().splitlines()]
    assert sum(int(length) for _, _, length, _ in reads) == 24 * 2**20
    assert len({thread for *_, thread in reads}) == 2


def test_a_resumed_file_is_hashed_from_its_start(bad_disk):
    make_tree("data", {"big": 2**22})
    sums("md5sum")
    options = ["--block-size", "64", "--jobs", "1"]
    habeas("seal", "data", "r", *options, env=bad_disk("pause-then-kill", "big", 2**21)).expect(-9)
    with Receipt("r") as receipt:
        assert receipt.head.unfinished
    assert check(jobs=3) == ((1, 0, 0), [])
    assert audit("r", "data")


def test_what_cannot_be_read_is_not_accused(bad_disk):
    make_tree("data", {"big": 2**22, "ok": 1, "shut/f": 1})
    sums("md5sum")
    os.chmod("data/shut", 0)
    arguments = ["data", "r", "--check-against", "sums", "--block-size", "64"]
    run = habeas("seal", *arguments, env=bad_disk("eio", "data/big"), preexec_fn=obey_permissions)
    os.chmod("data/shut", 0o700)
    assert run.expect(1).found == [("unreadable", "big"), ("unreadable", "shut")]


def test_a_fifo_or_a_stray_link_does_not_pass_for_a_listed_file():
    make_tree("data", {"d/a": b"a", "link": "../sums", "alias": "d", "loop": "loop"})
    os.mkfifo("data/pipe")
    write("sums", {"alias/a": b"a", "link": b"", "loop": b"", "pipe": b""})
    missing = [("missing", name) for name in ("link", "loop", "pipe")]
    assert check() == ((1, 3, 0), [("extra", "pipe"), *missing])


@pytest.mark.parametrize(
    ("manifest", "listed"),
    [
        ("sums", f".\\sub\\{NFD}"),
        ("sums", f"data/sub/{NFC} "),
        ("sums", f"HERE/alias/sub/{NFC}"),
        ("data/sub/sums", NFC),
        ("data/sub/sums", f"sub//{NFC}"),
    ],
)
def test_ways_to_name_a_file(manifest, listed):
    make_tree(".", {f"data/sub/{NFC}": b"x", "alias": "data"})
    write(manifest, {listed.replace("HERE", os.getcwd()): b"x"})
    assert check(manifest=manifest) == ((1, 0, int(manifest != "sums")), [])


def test_both_unicode_forms_stay_distinct():
    make_tree("data", {NFC: b"1", NFD: b"2"})
    sums("md5sum")
    assert check() == ((2, 0, 0), [])
    os.remove(f"data/{NFD}")
    assert check() == ((1, 1, 0), [("missing", NFD)])


def test_a_single_file_among_others():
    make_tree(".", {"a.iso": b"a", "b.iso": b"b"})
    write("sums", {"a.iso": b"a", "b.iso": b"c"})
    result = seal("a.iso", "r", check_against=Path("sums"))
    assert result and result.files_checked == 1 and "1 listed file outside" in result.warnings[0]
    assert check("b.iso") == ((0, 1, 0), [("damaged", "a.iso")])  # the receipt's name for it


@pytest.mark.parametrize(
    ("manifest", "listed", "status", "says"),
    [
        ("sums", [b"C:\\photos\\a"], 2, "path prefix"),
        ("sums", [], 1, "lists no files"),
        ("sums", [b"a", b"./a"], 1, "line 2: it disagrees with line 1"),
        ("data/sub/sums", [b"a"], 1, "line 1: it may mean 'a' or 'sub/a'"),
        ("sums", [b"sub\\a"], 1, "line 1: it may mean"),
        ("sums", [b"a", b"caf\xe9\x1b"], 1, r"line 2: 'caf\xe9\x1b' is not UTF-8"),
    ],
)
def test_a_manifest_that_will_not_do_changes_nothing(manifest, listed, status, says):
    make_tree("data", {"a": 1, "sub/a": 1, "sub\\a": 1, NFC: 1})
    Path(manifest).write_bytes(b"".join(b"%032x  %s\n" % pair for pair in enumerate(listed)))
    run = habeas("seal", "data", "r", "--check-against", manifest, plain=True).expect(status, says)
    assert run.err.removesuffix("\n").isprintable() and not os.path.exists("r")


def test_a_huge_file_or_a_fifo_is_refused():
    make_tree(".", {"data/a": 1, "huge": 0})
    os.truncate("huge", 2**40)
    os.mkfifo("pipe")
    for name, says in (("huge", "limit"), ("pipe", "lists no files"), ("data", "without bagit")):
        with pytest.raises(HabeasError, match=says):
            check(manifest=name)


@pytest.mark.parametrize("command", [["seal"], ["put", "copy"], ["mint", "--count=1"]])
def test_exclude_from(command):
    make_tree("data", TREE)
    Path("skip").write_text("# junk\r\n*.bin\r\n\r\n.\\docs\\note.txt\r\n", "utf-16")
    arguments = [command[0], "data", "r", *command[1:], "--exclude=!z*", "--exclude-from", "skip"]
    summary = habeas(*arguments).expect(0).summary
    assert (summary["files"], summary["bytes_read"]) == (2, TREE["z.bin"])
    Path("skip").write_text("*.bin\n!\n")
    habeas(*arguments).expect(1, "skip, line 2")


def test_a_plain_seal_loads_none_of_this():
    make_tree("data", {"f": 1})
    script = (
        "import sys; from habeas.cli.app import run; assert run(['seal', 'data', 'r']) == 0;"
        "assert not [name for name in sys.modules if name.startswith('habeas.manifests')]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
