"""What anyone can do with a public receipt."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from support import forgery
from support.files import TREE_BYTES, flip, make_tree, snapshot
from support.hosts import host
from support.run import habeas

import habeas as api

PROVERS = [["--prover", "installed"], ["--prover", "sent"]]


@pytest.fixture
def fingerprint(sealed):
    """Of `pub`. Whoever audits has no receipt and no data."""
    published = api.publish("r", "pub")
    os.remove("r")
    os.rename("data", "sound")
    return published.fingerprint


@pytest.mark.parametrize("prover", PROVERS)
def test_it_names_damage_to_the_block_and_never_changes(fingerprint, prover):
    before = os.stat("pub")
    assert habeas("audit", "pub", "host:copy", *prover).expect(0).summary["verdict"] == "proven"
    flip("copy/z.bin", 3 * 4096)
    flip("copy/z.bin", 100_000)
    os.remove("copy/a.bin")
    os.truncate("copy/b.bin", 5)
    failed = habeas("audit", "pub", "host:copy", *prover).expect(3)
    assert failed.found == [("damaged", "z.bin"), ("missing", "a.bin"), ("resized", "b.bin")]
    (damaged,) = (f for f in failed.findings if f["kind"] == "damaged")
    assert damaged["ranges"] == [[12_288, 16_384], [98_304, 100_001]]
    habeas("audit", "pub", "host:copy", "--only", "docs", *prover).expect(0)
    assert set(habeas("status", "pub").found) == set(failed.found)
    assert os.stat("pub")[stat.ST_MTIME :] == before[stat.ST_MTIME :]
    assert sorted(os.listdir()) == ["copy", "pub", "sound"]


def test_time_limits_go_by_the_history_of_this_auditor(fingerprint, monkeypatch):
    assert api.audit("pub", "copy", max_age="1d").locations[0].bytes_proven == TREE_BYTES
    shutil.copy("pub", "renamed")
    assert api.audit("renamed", "copy", max_age="1d").locations[0].bytes_proven == 0
    monkeypatch.setenv("XDG_STATE_HOME", "/dev/null/nowhere")
    assert api.audit("pub", "copy", max_age="1d").locations[0].bytes_proven == TREE_BYTES


def test_a_host_that_holds_it_and_has_lost_one_block(fingerprint):
    failed = habeas("audit", "pub", "host:copy", *host("knows_the_public_receipt")).expect(3)
    assert [(f["path"], f["ranges"]) for f in failed.findings] == [("z.bin", [[12_288, 16_384]])]


@pytest.mark.slow
@pytest.mark.parametrize(
    "cheat",
    ["replaying", "sizes_only", "garbage", "sums_for_other_weights", "too_many_sums", "wild_gaps"],
)
def test_a_cheat_never_passes(fingerprint, cheat):
    habeas("audit", "pub", "host:copy", *host("recording")).expect(0)
    assert habeas("audit", "pub", "host:copy", *host(cheat)).status in (3, 4)


@pytest.mark.slow
@pytest.mark.parametrize("cheat", ["hides_faults", "silent_gaps", "blames_links"])
def test_a_lost_file_cannot_be_hidden(fingerprint, cheat):
    os.remove("copy/b.bin")
    assert habeas("audit", "pub", "host:copy", *host(cheat)).status in (3, 4)


def test_a_released_host_is_not_accused(fingerprint):
    habeas("audit", "pub", "host:copy", *host("files_without_sums")).expect(4, "--prover sent")


def test_the_fingerprint_is_checked_before_any_host_is_asked(fingerprint):
    habeas("audit", "pub", "copy", "--expect", f" SHA256:{fingerprint.upper()}\r\n").expect(0)
    habeas("audit", "pub", "copy", "--expect", fingerprint[:16]).expect(2, "64 hex digits")
    for command in (["audit", "pub", "host:copy"], ["get", "pub", "back", "--from", "host:copy"]):
        habeas(*command, "--expect", "0" * 64, "--ssh", "touch asked;").expect(1, fingerprint)
    assert sorted(os.listdir()) == ["copy", "pub", "sound"]
    api.seal("copy", "r")
    habeas("audit", "r", "copy", "--expect", fingerprint).expect(2, "no public receipt")


def test_get_takes_each_block_from_a_mirror_that_has_it(fingerprint):
    shutil.copytree("copy", "mirror", symlinks=True)
    flip("copy/z.bin", 0)
    flip("mirror/z.bin", 5000)
    part = habeas("get", "pub", "part", "--from", "host:copy").expect(3)
    assert part.found == [("damaged", "z.bin")]
    assert api.get("pub", "back", sources=["host:copy", "mirror"], expect=fingerprint)
    assert snapshot("back") == snapshot("sound") and not os.path.exists("part/z.bin")


def test_what_reads_it_and_what_refuses_it(fingerprint):
    habeas("ls", "pub", plain=True).expect(0, "docs/old/deep.bin")
    habeas("explain", "pub", plain=True).expect(0, "secp256k1").expect(0, "2^64")
    habeas("status", "pub", "--html", "page", plain=True).expect(0, fingerprint)
    before = Path("pub").read_bytes()
    for words in (["audit", "pub"], ["get", "pub", "back"]):
        habeas(*words).expect(2, "names no copy")
    for words in (["seal", "copy", "pub"], ["put", "copy", "pub", "x"], ["repair", "pub"]):
        habeas(*words).expect(1, "is a public receipt")
    assert Path("pub").read_bytes() == before


def test_one_file_with_zeros_at_the_usual_block_size():
    make_tree(".", {"one": bytes(2**18) + b"\1" + bytes(2**18)})
    api.seal("one", "r")
    assert api.publish("r", "pub") and api.audit("pub", "host:one")
    flip("one", 7)
    assert [f.ranges for f in api.audit("pub", "host:one").findings] == [((0, 2**18),)]


@pytest.mark.slow
def test_many_spans():
    make_tree("data", {f"{n % 7}/{n}": n % 50 for n in range(9000)} | {"long": bytes(64 * 70_000)})
    api.seal("data", "r", block_size=64)
    assert api.publish("r", "pub") and api.audit("pub", "host:data")
    flip("data/long", 64 * 69_000)
    flip("data/1/8", 0)
    found = [(f.path, f.ranges) for f in api.audit("pub", "host:data").findings]
    assert found == [(b"1/8", ((0, 8),)), (b"long", ((64 * 69_000, 64 * 69_001),))]


@pytest.mark.slow
def test_a_bucket_is_audited_by_download(fingerprint, store):
    api.put("sound", "r", store.url)
    habeas("audit", "pub", store.url).expect(2, "--download")
    habeas("audit", "pub", store.url, "--download").expect(0)


def test_a_token_goes_only_to_the_server_that_it_is_for(fingerprint, https, monkeypatch):
    """This server would take it, so each 4 shows that it was not sent."""
    url, name = f"{https}/copy", https.split("/")[2]
    api.seal("copy", "own")
    habeas("audit", "pub", url).expect(4, f"HABEAS_TOKEN_HOST={name}")
    habeas("get", "pub", "back", "--from", url).expect(4, "HABEAS_TOKEN_HOST")
    monkeypatch.setenv("HABEAS_TOKEN_HOST", "127.0.0.1")  # another port is another server
    habeas("audit", "pub", url).expect(4)
    habeas("audit", "own", url).expect(4, "HABEAS_TOKEN_HOST")
    monkeypatch.setenv("HABEAS_TOKEN_HOST", f"example.org, {name}")
    habeas("audit", "pub", url).expect(0)
    habeas("audit", "own", url).expect(0)


@pytest.mark.slow
def test_a_public_server_audits_for_anyone_and_does_nothing_else(fingerprint, prover, monkeypatch):
    url = prover("--public", "--root", "copy", "--read-rate", "10M")
    monkeypatch.delenv("HABEAS_TOKEN")
    habeas("audit", "pub", url).expect(0)
    make_tree("copy", {"unpublished": 5})
    assert habeas("audit", "pub", url).found == [("extra", "unpublished")]
    os.remove("copy/unpublished")
    flip("copy/a.bin", 0)
    assert habeas("audit", "pub", url).expect(3).found == [("damaged", "a.bin")]
    monkeypatch.setenv("HABEAS_TOKEN", "of-some-other-server")
    before = snapshot("copy")
    habeas("get", "pub", "back", "--from", url).expect(4, "only audits")
    habeas("put", "sound", "r", url).expect(4)
    habeas("audit", "pub", f"{url}/../sound").expect(4)
    assert snapshot("copy") == before


@pytest.mark.parametrize("options", [[], ["--root=.", "--allow-write"], ["--root=.", "--stdio"]])
def test_a_public_server_is_asked_for_in_so_many_words(options):
    habeas("serve", "--public", "--listen", "1", *options).expect(2)


FILE, LINK, FOLDER = 0o100644, 0o120777, 0o40755
OFF_THE_CURVE = b"\2" + (5).to_bytes(32)


def with_rows(*more):
    return lambda header, rows, records: (header, sorted(rows + list(map(list, more))), records)


def with_header(**changes):
    return lambda header, rows, records: (header | changes, rows, records)


HOSTILE = {
    "up": with_rows((b"../evil", FILE, 0, 0, b"")),
    "absolute": with_rows((b"/evil", FILE, 0, 0, b"")),
    "below a link": with_rows((b"up", LINK, 0, 0, b".."), (b"up/evil", FILE, 0, 0, b"")),
    "twice": with_rows((b"docs/empty", FILE, 0, 0, b"")),
    "a device": with_rows((b"null", 0o20666, 0, 0, b"")),
    "vast": with_rows((b"vast", FILE, 2**62, 0, b"")),
    "a bomb": lambda header, rows, records: (header, bytes(2**26), records),
    "no files": lambda header, rows, records: (header, [[b"d/", FOLDER, 0, 0, b""]], b""),
    "a name for one file": with_header(file=b"../evil"),
    "no block size": with_header(block_size=0),
    "neutral generators": with_header(generators=bytes(33 * 133)),
    "false generators": with_header(generators=OFF_THE_CURVE * 133),
    "few generators": with_header(generators=b""),
    "a false point": lambda header, rows, records: (header, rows, records[:-33] + OFF_THE_CURVE),
    "few records": lambda header, rows, records: (header, rows, records[:-49]),
}


def test_a_hostile_file_accuses_no_host_and_writes_nowhere(fingerprint):
    parts = forgery.parts_of(sound := Path("pub").read_bytes())
    Path("pub").write_bytes(forgery.forged(*parts))
    assert api.audit("pub", "copy")
    made = {name: forgery.forged(*spoil(*parts)) for name, spoil in HOSTILE.items()}
    made |= {"cut": sound[:-1], "as text": sound.replace(b"\n", b"\r\n"), "empty": sound[:9]}
    for name, data in made.items():
        Path("pub").write_bytes(data)
        with pytest.raises(api.HabeasError, match="says nothing about any host"):
            api.audit("pub", "copy")
            pytest.fail(name)
    assert sorted(os.listdir()) == ["copy", "pub", "sound"]


def test_get_follows_no_link_and_sets_no_user_from_a_hostile_file(fingerprint):
    header, rows, records = forgery.parts_of(Path("pub").read_bytes())
    rows += [[b"up", LINK, 0, 0, b".."], [b"up/", FOLDER, 0, 0, b""], [b"up/evil", FILE, 0, 0, b""]]
    rows = [[path, mode | 0o6000, *rest] for path, mode, *rest in sorted(rows)]
    Path("pub").write_bytes(forgery.forged(header, rows, records))
    habeas("get", "pub", "back", "--from", "copy")
    assert not os.path.lexists("evil")
    assert not any(mode & 0o6000 for _, mode, _ in snapshot("back", attributes=True).values())


def test_without_the_extra_it_says_what_to_install(fingerprint):
    make_tree(".", {"blocked/coincurve.py": b"raise ModuleNotFoundError(name='coincurve')"})
    without = {"PYTHONPATH": "blocked"}
    habeas("audit", "pub", "copy", env=without).expect(1, "pip install 'coincurve")
    habeas("get", "pub", "back", "--from", "copy", env=without).expect(0)
