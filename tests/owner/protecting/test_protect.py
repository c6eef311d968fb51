"""Recovery data for an only copy."""

import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support.files import ODD_NAMES, TREE, edit, flip, make_tree, noise, snapshot
from support.hosts import host
from support.run import habeas

import habeas as api
from habeas.receipts.receipt import Receipt

pytestmark = pytest.mark.slow

BLOCK, CELL = 4096, 32 * 1024
FILES = {"big": 3_000_000, "more/big": 1_000_001} | {f"small/{n}": 900 * n for n in range(40)}
SIZE = "25%"  # 4 stripes, of 8 or 9 sums


@pytest.fixture
def only_copy():
    """`copy` is all there is, `r` its receipt and `rec` its recovery data. Gives the sound tree."""
    make_tree("data", TREE | FILES)
    assert api.put("data", "r", "host:copy", block_size=BLOCK)
    sound = snapshot("data")
    shutil.rmtree("data")
    assert api.protect("r", "rec", size=SIZE)
    return sound


def overwrite(path, start, length):
    before = os.stat(path)
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), noise(length, start), start)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def protection(command="status"):
    (line,) = habeas(command, "r").lines("protection")
    return line


def outlook(command="audit"):
    (damage,) = protection(command)["damage"]
    return damage["files_mendable"], damage["files_beyond"], damage["files_uncertain"]


@pytest.mark.main_path
def test_every_way_to_make_it_gives_the_same_file(prover_options):
    make_tree("data", TREE | FILES | dict.fromkeys(ODD_NAMES, 33))
    api.put("data", "r", "host:copy", block_size=BLOCK)
    here = habeas("protect", "r", "here", "--size", "5%").expect(0).summary
    assert here["bytes_received"] < 1000 and here["bytes_unprotected"] == 0
    there = (
        habeas("protect", "r", "there", "--from", "host:copy", *prover_options).expect(0).summary
    )
    assert there["bytes_received"] < 0.06 * there["bytes_protected"]
    old = habeas("protect", "r", "old", "--from", "host:copy", *host("files_without_sums"))
    assert old.expect(0, "downloaded").summary["bytes_received"] > there["bytes_protected"]
    assert Path("here").read_bytes() == Path("there").read_bytes() == Path("old").read_bytes()


@pytest.fixture(params=["installed", "sent"])
def prover_options(request):
    return ["--prover", request.param]


def test_it_holds_no_secret(only_copy):
    with Receipt("r") as receipt:
        tags = b"".join(receipt.pages.all_tags(entry) for entry in receipt.pages.entries())
        secrets = [receipt.head.secret, *(tags[at : at + 16] for at in range(0, len(tags), 16))]
    kept = Path("rec").read_bytes()
    assert not any(secret[:8] in kept for secret in secrets) and b"small/" not in kept


@pytest.mark.main_path
def test_repair_mends_every_kind_of_loss_and_can_be_undone(only_copy):
    flip("copy/big", 2_000_000)
    os.truncate("copy/more/big", 950_000)
    os.remove("copy/small/7")
    os.remove("copy/z.bin")
    harmed = snapshot("copy")
    assert sum(outlook()) == 4 and outlook("status")[1] == 0
    assert habeas("repair", "r", "--dry-run").expect(3).summary["files_repaired"] == 4
    assert snapshot("copy") == harmed
    assert habeas("repair", "r").expect(0).summary["files_repaired"] == 4
    assert snapshot("copy") == only_copy and protection()["damage"] == []
    habeas("undo", "r").expect(0)
    assert Path("copy/big").read_bytes() == harmed["big"]


def test_get_needs_no_write_access_and_records_the_damage(only_copy):
    overwrite("copy/big", 70_000, 400_000)
    os.remove("copy/a.bin")
    harmed = snapshot("copy")
    habeas("get", "r", "back", "--remote-command", "habeas serve --stdio #").expect(0)
    assert snapshot("back") == only_copy and snapshot("copy") == harmed
    assert outlook("status") == (2, 0, 0)


def test_the_longest_loss_that_it_claims_is_mended_anywhere(only_copy):
    longest = protection()["bears_bytes"]
    assert longest > os.path.getsize("rec") * 0.6
    rng = random.Random(0)
    for start in (CELL - 1, *(rng.randrange(3_000_000 - longest) for _ in range(3))):
        overwrite("copy/big", start, longest)
        assert api.repair("r", at="copy", no_undo=True)
        assert snapshot("copy") == only_copy


def test_with_too_much_lost_it_mends_only_what_it_can_make_whole():
    make_tree("data", FILES)
    api.put("data", "r", "host:copy", block_size=BLOCK)
    shutil.move("data", "away")
    api.protect("r", "rec", size=SIZE)
    # Every fourth cell is one stripe's, and this is more of one than it has sums.
    lost = [[cell * CELL, (cell + 1) * CELL] for cell in range(1, 49, 4)]
    for start, _ in lost:
        overwrite("copy/big", start, CELL)
    flip("copy/big", 4 * CELL)
    flip("copy/more/big", 10 * CELL)
    ruin = Path("copy/big").read_bytes()
    assert outlook() == (1, 1, 0)
    got = habeas("get", "r", "back").expect(3, "cannot bear")
    assert [(f["path"], f["ranges"]) for f in got.findings] == [("big", lost)]
    assert snapshot("back") == {k: v for k, v in snapshot("away").items() if k != "big"}
    run = habeas("repair", "r").expect(3, "cannot bear")
    assert {line["path"]: line["lost"] for line in run.lines("repair")} == {
        "big": lost,
        "more/big": [],
    }
    assert snapshot("copy") == snapshot("away") | {"big": ruin}


def test_mending_a_block_moves_little(only_copy):
    flip("copy/big", 1_234_567)
    result = api.repair("r")
    assert result and result.audit.bytes_received < 10 * CELL


def test_a_damaged_host_cannot_poison_it():
    make_tree("data", FILES)
    api.put("data", "r", "host:copy", block_size=BLOCK)
    shutil.move("data", "away")
    flip("copy/big", 100_000)
    os.remove("copy/small/9")
    run = habeas("protect", "r", "rec", "--size", SIZE).expect(3)
    assert [(f["path"], f["ranges"]) for f in run.findings] == [
        ("big", [[3 * CELL, 4 * CELL]]),
        ("small/9", [[0, 8100]]),
    ]
    assert run.summary["bytes_unprotected"] == CELL + 8100
    assert habeas("status", "r").found == [("damaged", "big"), ("missing", "small/9")]
    flip("copy/more/big", 5)
    assert habeas("repair", "r").expect(3, "does not cover").summary["files_repaired"] == 1
    habeas("repair", "r", "--from", "away").expect(0)
    assert habeas("protect", "r").expect(0).summary["bytes_read"] == CELL + 8100


def test_a_lying_host_cannot_poison_it(only_copy):
    habeas("protect", "r", "short", *host("files_with_few_sums")).expect(4, "protocol")
    assert not os.path.exists("short")
    habeas("protect", "r", "other", *host("files_with_wrong_sums")).expect(0)
    assert Path("other").read_bytes() == Path("rec").read_bytes()
    assert habeas("status", "r").findings == []


def test_a_key_that_can_only_answer_is_enough_to_protect(only_copy):
    command = ("--remote-command", "habeas serve --stdio --no-read #")
    habeas("protect", "r", "other", *command).expect(0)
    flip("copy/big", 0)
    assert habeas("protect", "r", "third", *command).expect(3).summary["bytes_unprotected"] == CELL


@pytest.mark.main_path
def test_run_again_it_reads_only_what_it_must():
    make_tree("data", FILES)
    api.put("data", "r", "host:copy", block_size=BLOCK)
    whole = api.protect("r", "rec", size=SIZE).bytes_read
    before = os.stat("rec")
    os.rename("data/more", "data/moved")
    shutil.copy("data/small/30", "data/twin")
    api.put(receipt="r", prune=True)
    assert api.protect("r").bytes_read == 0 and os.path.samestat(os.stat("rec"), before)

    make_tree("data", {"new": 47_000})
    api.put(receipt="r")
    assert protection()["bytes_unprotected"] == 47_000
    result = api.protect("r")
    assert (result.bytes_read, result.stripes_renewed, result.protection.bytes_unprotected) == (
        47_000,
        0,
        0,
    )

    edit("data/big", 1_000_000)
    api.put(receipt="r")
    assert (protection()["bytes_unprotected"], protection()["bears_blocks"]) == (CELL, 7)
    result = api.protect("r")
    assert result.stripes_renewed == 1 and result.bytes_read < whole / 3
    assert protection()["bears_blocks"] == 8

    shutil.move("data", "away")
    for name in ("new", "twin", "small/30", "moved/big"):
        flip(f"copy/{name}", 9)
    flip("copy/big", 1_000_000)
    assert api.repair("r") and snapshot("copy") == snapshot("away")


def test_it_is_made_anew_as_the_data_grows_or_the_size_changes():
    make_tree("data", {"first": 300_000})
    api.put("data", "r", "copy", block_size=BLOCK)
    small = api.protect("r", "rec", size="20%").protection
    make_tree("data", FILES)
    api.put(receipt="r")
    assert api.protect("r").protection.bears_bytes > 10 * small.bears_bytes
    assert 200_000 < api.protect("r", size="256K").protection.recovery_bytes < 300_000


@pytest.mark.parametrize("options", [[], ["--size", "50%"]], ids=["renewing", "making anew"])
def test_protecting_a_damaged_host_keeps_what_can_mend_it(only_copy, options):
    overwrite("copy/big", 0, 16 * CELL)
    api.forget("r", "more/")  # which leaves holes in every stripe
    api.forget("r", "/a.bin")
    habeas("protect", "r", *options).expect(3)
    api.undo("r")
    api.undo("r")
    assert api.repair("r") and snapshot("copy") == only_copy


@pytest.mark.parametrize("harm", ["start", "middle", "end", "cut", "bits"])
def test_a_partly_damaged_file_still_mends_and_is_then_renewed(only_copy, harm):
    sound, size = Path("rec").read_bytes(), os.path.getsize("rec")
    if harm == "cut":
        os.truncate("rec", size // 2)
    elif harm == "bits":
        for at in random.Random(0).sample(range(size), 8):
            flip("rec", at)
    else:
        overwrite(
            "rec", {"start": 0, "middle": size // 3, "end": size * 2 // 3}[harm], size // 3 + 1
        )
    overwrite("copy/big", 50_000, 100_000)
    os.remove("copy/small/20")
    assert api.repair("r") and snapshot("copy") == only_copy
    assert api.protect("r") and Path("rec").read_bytes() == sound


def test_a_spread_that_has_lost_more_than_its_parity():
    make_tree("data", TREE | FILES)
    api.put("data", "r", ["host:h0", "h1", "h2"], parity=1, block_size=BLOCK)
    from_source = api.protect("r", "first", size=SIZE)
    shutil.move("data", "away")
    assert from_source and api.protect("r", "rec")
    assert Path("rec").read_bytes() == Path("first").read_bytes()
    before = [snapshot(name) for name in ("h0", "h1", "h2")]
    for name in ("h0", "h1", "h2"):
        flip(f"{name}/big", 70_000)
    for name in ("h1", "h2"):
        os.remove(f"{name}/a.bin")
    assert api.get("r", "back") and snapshot("back") == snapshot("away")
    assert api.repair("r")
    for name, was in zip(("h0", "h1", "h2"), before, strict=True):
        assert all(snapshot(name)[path] == was[path] for path in ("big", "a.bin"))


def test_what_a_spread_lacks_is_laid_to_the_host_of_that_piece():
    make_tree("data", {"big": 600_000})
    api.put("data", "r", ["h0", "h1", "h2"], parity=0, block_size=BLOCK)
    shutil.rmtree("data")
    flip("h0/big", 0)
    os.remove("h1/big")
    findings = api.protect("r", "rec").findings
    assert [os.path.basename(finding.location) for finding in findings] == ["h0", "h1"]


def test_new_data_waits_while_the_sums_are_needed_for_a_loss():
    make_tree("data", {"lost": BLOCK, "edited": BLOCK})
    api.put("data", "r", "copy", block_size=BLOCK)
    sound = snapshot("data")
    assert api.protect("r", "rec", size="100%")
    os.remove("copy/lost")
    os.remove("data/lost")
    edit("data/edited")
    make_tree("data", {"new": 8 * CELL})
    api.seal("data", "r")
    habeas("protect", "r").expect(3, "not protected yet")
    api.get("r", "back")  # without the source, which alone has the new data
    assert snapshot("back")["lost"] == sound["lost"]
    api.repair("r", sources="data")
    assert api.put("data", "r", "copy") and api.protect("r")


def test_a_single_file_with_holes_and_a_remote_source():
    make_tree(".", {"image": noise(600_000) + bytes(2**21) + noise(300_001, 1)})
    sound = Path("image").read_bytes()
    api.seal("host:image", "r")
    assert api.protect("r", "rec").bytes_read < 2**21
    flip("image", len(sound) - 1)
    flip("image", 2**20)
    assert api.repair("r") and Path("image").read_bytes() == sound


def test_an_older_receipt_can_use_a_newer_file(only_copy):
    shutil.copy("r", "old")
    shutil.move("rec", "elsewhere")
    flip("copy/big", 0)
    habeas("repair", "old").expect(3, "cannot open the recovery file")
    assert "cannot open" in protection()["trouble"]
    habeas("audit", "r", "--only", "small/", "--quiet", plain=True).expect(
        0, "nothing is protected"
    )
    habeas("repair", "old", "--recovery", "elsewhere").expect(0)


def test_mistakes_destroy_nothing(only_copy):
    make_tree("other", {"notes": 5000})
    api.seal("other", "theirs")
    api.mint("other", "book", 1)
    before = snapshot("other"), Path("rec").read_bytes(), Path("theirs").read_bytes()
    habeas("protect", "r", "other/notes").expect(1, "no recovery file")
    habeas("protect", "r", "theirs").expect(1, "is a receipt, and this needs a recovery file")
    habeas("protect", "r", "other").expect(1, "no recovery file")
    habeas("protect", "theirs", "rec").expect(1, "another receipt")
    habeas("protect", "rec", "r").expect(1, "is a recovery file")
    habeas("protect", "book", "new").expect(1, "is a book")
    habeas("protect", "theirs").expect(2, "name one")
    habeas("protect", "theirs", "other/rec").expect(2, "lies inside")
    habeas("protect", "r", "host:rec").expect(2, "this machine")
    habeas("protect", "r", "no/such/folder").expect(1, "cannot write")
    for size in ("0%", "101%", "1", "much"):
        habeas("protect", "r", "--size", size).expect(2)
    habeas("protect", "r", "--from", "host:unmounted").expect(4, "does not exist")
    habeas("get", "r", "back", "--recovery", "theirs").expect(
        1, "is a receipt, and this needs a recovery file"
    )
    assert (snapshot("other"), Path("rec").read_bytes(), Path("theirs").read_bytes()) == before
    os.remove("rec")
    habeas("protect", "r").expect(1, "disk is mounted")
    assert not os.path.exists("rec")
    with closing(sqlite3.connect("r")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)


def test_it_resumes(only_copy):
    def stop(progress):
        if progress.done > progress.total * 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.protect("r", "new", progress=stop)
    assert not os.path.exists("new")
    result = api.protect("r", "new")
    assert 0 < result.bytes_read < result.protection.bytes_protected / 3
    assert Path("new").read_bytes() == Path("rec").read_bytes()
    assert [name for name in os.listdir() if "draft" in name or "lock" in name] == []


def test_what_people_read(only_copy):
    flip("copy/big", 0)
    out = (
        habeas("audit", "r", plain=True)
        .expect(3, "It can mend the damage at host:copy: 1 file")
        .out
    )
    assert "protects all 4." in out and "or of any 9 blocks" in out
    habeas("status", "r", "--html", "page", plain=True).expect(0, "It can mend")
    assert "It can mend" in Path("page").read_text()
