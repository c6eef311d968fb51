import itertools
import os
import shutil
import stat
from pathlib import Path

import pytest
from msgspec import msgpack
from support.catalogues import FILE, FOLDER, LINK, plant
from support.files import ODD_NAMES, TREE, edit, flip, make_tree, snapshot
from support.run import habeas

import habeas as library
from habeas.receipts.receipt import Receipt

HOSTS = ["h0", "h1", "h2", "h3"]


def salvage(*hosts, to="back", **options):
    return habeas("salvage", to, *(f"--from={host}" for host in hosts), **options)


def catalogue(host):
    return {path: path.read_bytes() for path in Path(host).glob(".habeas-*.catalogue/*")}


@pytest.fixture
def spread():
    make_tree("s", TREE | dict.fromkeys(ODD_NAMES, 10))
    os.chmod("s/a.bin", 0o640)
    library.put("s", "r", HOSTS, parity=2, block_size="1K")


def test_any_two_hosts_in_any_order(spread):
    os.remove("r")
    for number, pair in enumerate(itertools.permutations(HOSTS, 2)):
        assert library.salvage(f"back{number}", list(pair))
        assert snapshot(f"back{number}", attributes=True) == snapshot("s", attributes=True)
    salvage("host:h3", "h1", plain=True).expect(0, "NOTHING WAS PROVEN")


def test_too_few_hosts(spread):
    salvage("h2", "host:h2").expect(4, "needs 2 of its 4 hosts")
    assert not os.path.exists("back/z.bin")


def test_spare_parity_finds_damage_and_outvotes_it(spread):
    flip("h0/z.bin", 5)
    salvage(*HOSTS, plain=True).expect(0, "h0 was outvoted")
    assert snapshot("back") == snapshot("s")
    salvage(*HOSTS[:3], to="tied").expect(3, "z.bin")
    assert not os.path.exists("tied/z.bin") and os.path.exists("tied/a.bin")


def test_the_catalogue_follows_changes(spread):
    edit("s/a.bin")
    os.rename("s/docs", "s/papers")
    os.remove("s/b.bin")
    os.chmod("s/z.bin", 0o600)
    habeas("put", "r", "--prune").expect(0)
    salvage("h3", "h0").expect(0)
    assert snapshot("back", attributes=True) == snapshot("s", attributes=True)


def test_a_host_from_an_older_generation_is_not_mixed_in(spread):
    shutil.copytree("h0", "old", symlinks=True)
    edit("s/z.bin")
    edit("s/z.bin", 90_000)
    habeas("put", "r").expect(0)
    salvage("old", "h2").expect(3, "z.bin")
    assert not os.path.exists("back/z.bin")
    salvage("old", "h2", "h3", to="whole").expect(0)
    assert snapshot("whole") == snapshot("s")


def test_hosts_of_two_spreads(spread):
    make_tree("t", {"a.bin": 40_000})
    library.put("t", "r2", ["x0", "x1", "x2", "x3"], parity=2)
    salvage("h0", "x1").expect(4, "several spreads")
    assert not os.path.exists("back/a.bin")


def test_nothing_in_the_destination_is_replaced(spread):
    make_tree("back", {"a.bin": b"mine"})
    assert salvage(*HOSTS).status
    assert Path("back/a.bin").read_bytes() == b"mine"
    before = snapshot("h0")
    salvage(*HOSTS, to="h0").expect(2)
    assert snapshot("h0") == before


def test_a_new_receipt_needs_no_upload():
    make_tree("s", {"big": 2**23, "d/small": 5})
    hosts = [f"host:{host}" for host in HOSTS]
    library.put("s", "lost", hosts, parity=2)
    advice = salvage(*reversed(hosts), plain=True).expect(0).out.splitlines()[-1].split()
    assert advice[:2] == ["habeas", "put"]
    assert habeas(*advice[1:]).expect(0).summary["bytes_sent"] < 50_000
    assert habeas("audit", advice[3]).expect(0).findings == []
    salvage("h1", "h2", to="again").expect(0)
    assert snapshot("again") == snapshot("s")


def test_a_single_file():
    make_tree(".", {"disk.img": 70_001} | dict.fromkeys(HOSTS))
    library.put("disk.img", "r", [f"{host}/disk.img" for host in HOSTS], parity=2)
    salvage("h3/disk.img", "h1/disk.img").expect(0)
    assert Path("back").read_bytes() == Path("disk.img").read_bytes()


def test_an_old_receipt_names_salvage(spread):
    shutil.copy("r", "old")
    edit("s/z.bin")
    habeas("put", "r").expect(0)
    done = habeas("get", "old", "back", plain=True).expect(3, "habeas salvage")
    assert "habeas repair" not in done.out + done.err


def test_the_catalogue_holds_no_secret(spread):
    with Receipt("r") as receipt:
        secrets = [receipt.head.secret, receipt.pages.find(b"a.bin").tags[:16]]
    for path in Path("h0").rglob("*"):
        if ".habeas-" in str(path) and path.is_file():
            assert not any(secret in path.read_bytes() for secret in secrets)


def test_upkeep_grows_with_the_change_and_not_with_the_tree():
    make_tree("s", {f"d{number % 20}/{number}": 1 for number in range(3000)})
    library.put("s", "r", ["host:a", "host:b"], parity=1)
    before = catalogue("a")
    make_tree("s", {"new": 1})
    habeas("put", "r").expect(0)
    written = sum(len(data) for path, data in catalogue("a").items() if before.get(path) != data)
    assert 0 < written < sum(map(len, before.values())) / 20


def test_a_damaged_catalogue_is_passed_over_and_mended(spread):
    for path in catalogue("h0"):
        flip(path, 3)
    salvage("h0", "h1").expect(0)
    assert snapshot("back") == snapshot("s")
    habeas("repair", "r").expect(0)
    for path in catalogue("h1"):
        path.unlink()
    salvage("h0", "h1", to="again").expect(0)


def salvage_planted(*rows):
    make_tree(".", {"h0/f": bytes(16), "h1/f": bytes(16), "outside": None})
    plant(["h0", "h1"], msgpack.encode(rows), parity=1, block_size=64)
    done = salvage("h0", "h1", to="inside/back")
    assert sorted(os.listdir()) in (["h0", "h1", "outside"], ["h0", "h1", "inside", "outside"])
    assert os.listdir("outside") == []
    return done


@pytest.mark.parametrize(
    "row",
    [
        (b"../../outside/f", FILE, 0, 0, b""),
        (b"/f", FILE, 0, 0, b""),
        (b"f\0", FILE, 0, 0, b""),
        (b"f", 0o60644, 0, 0, b""),
        (b"f", FILE, -1, 0, b""),
        (b"f", FILE, 0, 0, b"x" * 2**23),
    ],
    ids=["upward", "absolute", "zero byte", "device", "negative", "bomb"],
)
def test_a_catalogue_that_cannot_be_ours_is_refused(row):
    salvage_planted(row).expect(1, "no host has a sound catalogue")


def test_a_catalogue_cannot_write_through_its_own_link():
    assert salvage_planted(
        (b"door", LINK, 0, 0, b"../../outside"), (b"door/f", FILE, 0, 0, b"")
    ).status


def test_a_catalogue_cannot_make_a_set_id_file():
    salvage_planted((b"", FOLDER, 0, 0, b""), (b"f", FILE | 0o6111, 16, 0, b"")).expect(0)
    assert stat.S_IMODE(os.stat("inside/back/f").st_mode) == 0o755


def test_a_size_that_no_host_has_is_given_up_at_once():
    salvage_planted((b"f", FILE, 2**62, 0, b"")).expect(3)
    assert os.listdir("inside/back") == []
