"""Commands against stores that behave."""

import os
import shutil
import subprocess
import sys
import unicodedata
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import ODD_NAMES, TREE, TREE_BYTES, flip, make_tree, noise, snapshot
from support.run import habeas

from habeas import UsageError, audit, seal
from habeas.storage.base import Meter
from habeas.storage.extras import install_hint
from habeas.storage.failures import ABSENT
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

BLOCK = 4096


def sealed_at(place, tree=TREE):
    make_tree("data", tree)
    seal("data", "r", at=place.url, block_size=BLOCK)
    place.fill("data")


def found(result):
    return sorted((f.kind, os.fsdecode(f.path), f.ranges) for f in result.findings)


def test_a_download_must_be_asked_for(s3):
    sealed_at(s3)
    refused = habeas("audit", "r").expect(2, "would download 179.8 KiB")
    assert "--download" in refused.err and "--sample" in refused.err
    habeas("audit", "r", "--download", "--sample", "1%").expect(2, "choose one")
    for bad in ("0", "0%", "101%", "lots"):
        habeas("audit", "r", "--sample", bad).expect(2, "like 1%")
    summary = habeas("audit", "r", "--download").expect(0).summary
    assert summary["bytes_proven"] == summary["bytes_received"] == TREE_BYTES
    assert summary["files_proven"] == 6 and "sample" not in summary


def test_every_kind_of_harm_is_named(store):
    nfc, nfd = (unicodedata.normalize(form, "é.bin") for form in ("NFC", "NFD"))
    sealed_at(store, TREE | {nfc: 9000})
    os.rename(store.folder / nfc, store.folder / nfd)
    assert audit("r", download=True).bytes_proven == TREE_BYTES + 9000
    for name, at in [("z.bin", 0), ("z.bin", 4096), ("z.bin", 100_000), (nfd, 8999)]:
        flip(store.folder / name, at)
    os.truncate(store.folder / "a.bin", 40_001)
    os.truncate(store.folder / "docs/note.txt", 0)
    os.remove(store.folder / "docs/empty")
    os.rename(store.folder / "b.bin", store.folder / "moved")
    result = audit("r", download=True)
    assert found(result) == [
        ("damaged", "z.bin", ((0, 8192), (98304, 100_001))),
        ("damaged", nfc, ((8192, 9000),)),
        ("extra", "moved", ()),
        ("missing", "b.bin", ()),
        ("missing", "docs/empty", ()),
        ("resized", "a.bin", ()),
        ("resized", "docs/note.txt", ()),
    ]
    assert (result.verdict, result.files_proven) == ("failed", 1)
    assert result.bytes_proven == 4096 + (98304 - 8192) + 8192


@pytest.mark.main_path
def test_put_repair_and_get(store):
    make_tree("data", TREE | {"sparse": bytes(600_000) + b"x" + bytes(600_000)})
    habeas("put", "data", "r", store.url, "--download").expect(0)
    assert (store.folder / "sparse").read_bytes() == snapshot("data")["sparse"]
    flip(store.folder / "sparse", 600_000)
    os.truncate(store.folder / "z.bin", 5)
    os.remove(store.folder / "docs/old/deep.bin")
    assert habeas("repair", "r", "--from", "data").expect(0).summary["files_repaired"] == 3
    habeas("get", "r", "back").expect(0)
    assert snapshot("back", attributes=True) == snapshot("data", attributes=True)
    assert not list(store.folder.rglob(".habeas*"))


def test_a_resized_object_keeps_its_good_blocks(s3):
    sealed_at(s3, {"f": 2_000_000})
    os.truncate(s3.folder / "f", 1_500_000)
    assert habeas("repair", "r", "--from", "data").expect(0).summary["bytes_written"] < 510_000
    assert (s3.folder / "f").read_bytes() == noise(2_000_000, "f")


@pytest.mark.parametrize("url", ["memory://x", "simplecache://x", "s3://", "http://example.org/x"])
def test_urls_that_name_no_safe_place(url):
    with pytest.raises(UsageError):
        parse(url)


def test_a_single_file(store):
    make_tree(".", {"one": 300_000})
    habeas("put", "one", "r", store.url).expect(0)
    assert store.folder.read_bytes() == noise(300_000, "one")
    seal(store.url, "r2")
    assert audit("r2", "one").bytes_proven == 300_000


def test_a_store_as_the_source(store):
    make_tree(store.folder, {"a": 10_000, "d/b": 5})
    assert seal(store.url, "r").bytes_read == 10_005
    assert seal(store.url, "r").bytes_read == 0
    assert audit("r", store.folder)
    make_tree(store.folder, {"d/b": b"changed"})
    assert seal(store.url, "r").files_changed == 1


def test_a_spread_over_stores_and_a_disk(s3, sftp):
    make_tree("data", {"large": 36_000_000, "small": 17})  # each piece takes two parts
    habeas("put", "data", "r", s3.url, sftp.url, "disk", "--parity", "1").expect(0)
    pieces = [(place.folder / "large").read_bytes() for place in (s3, sftp)]
    assert b"".join(pieces) == noise(36_000_000, "large")
    flip(s3.folder / "large", 17_000_000)
    result = audit("r", download=True)
    assert (result.verdict, result.recoverable, result.hosts_to_spare) == ("failed", True, 0)
    assert habeas("repair", "r").expect(0).summary["bytes_written"] == 256 * 1024
    assert (s3.folder / "large").read_bytes() == pieces[0]


def test_odd_names(s3, sftp):
    names = [*ODD_NAMES, b"a+b%41?c#d", "\uef80".encode()]
    make_tree("data", dict.fromkeys(names, 100))
    assert habeas("put", "data", "r", sftp.url).expect(0).err == ""
    assert audit("r", download=True).findings == ()
    # This S3 server renames keys with control characters.
    make_tree("tame", {name: 100 for name in names if min(name) >= 32})
    habeas("put", "tame", "r2", s3.url).expect(0)
    assert audit("r2", download=True).findings == ()


@given(st.binary(min_size=1) | st.text("a\uef80\uefc3\uefa9é", min_size=1).map(str.encode))
def test_every_name_has_a_key_of_its_own(name):
    assert to_bytes(to_text(name).encode().decode()) == name


def test_a_sample_covers_only_itself(s3):
    sealed_at(s3, {"a": 400 * BLOCK, "b": 600 * BLOCK})
    run = habeas("audit", "r", "--sample", "10%").expect(0)
    assert run.summary["bytes_proven"] == run.summary["bytes_received"] == 100 * BLOCK
    assert run.summary["files_proven"] == 0
    expected = {"bytes_unchecked": 900 * BLOCK, "loss": 0.01, "miss_chance": 0.99**100}
    assert run.summary["sample"] == pytest.approx(expected)
    said = habeas("audit", "r", "--sample", "40K", plain=True).expect(0, "NOT checked").out
    assert "Proven" not in said and "at most 0.9" in said
    assert "sample" not in habeas("audit", "r", "--sample", "100%").expect(0).summary


def test_a_sample_is_unpredictable_and_sees_what_is_gone(other_fsspec):
    sealed_at(other_fsspec, {"é": 1000 * BLOCK, "tiny": 1})
    os.remove(other_fsspec.folder / "é")
    make_tree(other_fsspec.folder, {"e\u0301": bytes(1000 * BLOCK)})
    one, two = (audit("r", sample="2%") for _ in range(2))
    assert one.verdict == "failed" and found(one) != found(two)
    ((kind, path, ranges),) = found(one)
    assert (kind, path) == ("damaged", "é") and ranges[-1][0] > 900 * BLOCK
    os.remove(other_fsspec.folder / "tiny")
    assert ("missing", "tiny", ()) in found(audit("r", sample="1"))


def test_a_prover_beside_the_bucket(s3, prover):
    sealed_at(s3, TREE | {"large": 20_000_000})
    url = prover("--root", s3.url.removesuffix("/copy"), "--allow-write")
    run = habeas("audit", "r", f"{url}/copy").expect(0, "holds files only")
    assert run.summary["bytes_received"] < 3 * BLOCK
    flip(s3.folder / "z.bin", 5000)
    rooted = ["--remote-command", f"habeas serve --stdio --allow-write --root {s3.url} #"]
    (finding,) = habeas("audit", "r", "host:.", *rooted).expect(3).findings
    assert (finding["path"], finding["ranges"]) == ("z.bin", [[4096, 8192]])
    for path in ("../copy", "/elsewhere", "/copy2"):
        habeas("audit", "r", f"host:{path}", *rooted).expect(4, "outside")
    make_tree(".", {"one": 10})
    habeas("put", "one", "r2", "host:.", *rooted).expect(4, "name the file")
    habeas("repair", "r", "--at", f"{url}/copy", "--from", "data").expect(0)


def test_sftp_holds_links_and_follows_none(sftp):
    sealed_at(sftp)
    for name in ("link", "a.bin", "b.bin"):
        os.remove(sftp.folder / name)
    os.mkfifo(sftp.folder / "b.bin")
    os.symlink(os.path.abspath("data/a.bin"), sftp.folder / "a.bin")
    shutil.rmtree(sftp.folder / "docs/old")
    os.symlink(os.path.abspath("data/docs/old"), sftp.folder / "docs/old")
    missing = [path for kind, path, _ in found(audit("r", download=True)) if kind == "missing"]
    assert missing == ["a.bin", "b.bin", "docs/old/deep.bin", "link"]
    with closing(Reach().open(parse(sftp.url), b"")) as storage:
        reading = storage.read([(b"docs/old/deep.bin", 4096, 0, 4096, 0)], BLOCK, Meter())
    assert reading.failures[0][1] in ABSENT


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/x",
        "s3://key:hunter2/more@bucket/x",
        "s3://bucket/x?X-Amz-Signature=hunter2",
        "sftp://me:hunter2@127.0.0.1/x",
        "https://hunter2@127.0.0.1/x",
        "https://127.0.0.1/x?token=hunter2",
        "ftp://me:hunter2@127.0.0.1/x",
        "sftp://127.0.0.1:hunter2/x",
    ],
)
def test_a_secret_in_a_url_is_refused_and_not_repeated(url):
    with pytest.raises(UsageError) as refused:
        parse(url)
    assert "hunter2" not in str(refused.value)


def without(packages, *arguments):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({packages!r}));"
        "from habeas.cli import main; main()"
    )
    env = os.environ | {"HABEAS_TOKEN": "token"}
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, env=env
    )


@pytest.mark.parametrize(
    ("package", "extra", "arguments"),
    [
        ("botocore", "s3", "audit r s3://bucket --download"),
        ("smbclient", "smb", "seal smb://127.0.0.1/share new"),
        ("webdav4", "webdav", "seal webdav://x new"),
        ("fsspec", "fsspec", "seal memory://x new"),
        ("uvicorn", "https", "serve --listen 0"),
        ("distributed", "cluster", "seal data new --cluster tcp://127.0.0.1:1"),
    ],
)
def test_a_missing_extra_gives_the_install_command(sealed, package, extra, arguments):
    done = without([package], *arguments.split())
    assert done.returncode in (1, 2) and done.stderr.count("\n") == 1
    assert install_hint(extra) in done.stderr


def test_plain_commands_import_none_of_it(sealed):
    modules = ["storage.stores", "storage.cluster", "storage.extras", "transport.urls", "host.web"]
    blocked = [f"habeas.{name}" for name in modules] + ["ssl", "asyncio"]
    for arguments in (["audit", "r", "copy", "host:copy"], ["put", "data", "r2", "host:new"]):
        assert without(blocked, *arguments).returncode == 0


def test_a_book_is_minted_from_a_store_and_audited_by_download(store):
    sealed_at(store)
    habeas("mint", store.url, "b", "--count", "3", "--receipt", "r").expect(0)
    habeas("audit", "b").expect(2, "--download")
    assert audit("b", download=True).tokens_left == 2
    flip(store.folder / "a.bin", 0)
    assert audit("b", download=True).verdict == "failed"


def test_downloads_keep_coverage(s3):
    sealed_at(s3)
    flip(s3.folder / "a.bin", 0)
    assert audit("r", download=True, only="z.bin").bytes_received == 100_001
    result = audit("r", download=True, max_age=3600)
    assert (result.verdict, result.bytes_received) == ("failed", TREE_BYTES - 100_001 + BLOCK)
    assert audit("r", sample="1").verdict == "failed", "known damage fails a sample too"
