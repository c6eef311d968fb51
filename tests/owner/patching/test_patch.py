"""Changing part of a file on its hosts."""

import os
import random
import shutil
from pathlib import Path

import pytest
from support.files import TREE, flip, make_tree, noise, snapshot
from support.hosts import host
from support.run import habeas

import habeas as api

BLOCK = 4096
LAYOUTS = {
    "one": (["host:h0"], None),
    "mirrors": (["host:h0", "h1"], None),
    "two copies": (["h0", "host:h1"], 1),
    "spread": (["host:h0", "h1", "h2", "h3", "h4"], 2),
}


def put(layout, tree=TREE, block_size=BLOCK):
    """Leaves no local copy, and gives the tree."""
    hosts, parity = LAYOUTS[layout]
    make_tree("data", tree)
    for some in [hosts] if parity else hosts:
        assert api.put("data", "r", some, parity=parity, block_size=block_size)
    os.rename("data", "away")
    return snapshot("away")


def spliced(old, offset, data):
    return old[:offset] + data + old[offset + len(data) :]


def restored():
    shutil.rmtree("back", ignore_errors=True)
    assert api.get("r", "back")
    return snapshot("back")


def hosts_now():
    return [snapshot(name) for name in sorted(Path().glob("h?"))]


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("block_size", [64, BLOCK])
def test_any_patches_give_what_a_local_file_would_have(layout, block_size):
    tree, rng = put(layout, TREE | {"long": 400_000}, block_size), random.Random(layout)
    for _ in range(14):
        name = rng.choice(["long", "long", "z.bin", "docs/note.txt", "docs/empty"])
        size = len(tree[name])
        offset = rng.choice([0, size, size // 3, size // BLOCK * BLOCK, rng.randint(0, size)])
        data = rng.choice([rng.randbytes, bytes])(rng.choice([1, 64, BLOCK, 50_000, 300_000]))
        if layout == "spread" and rng.random() < 0.8:
            data = data[: size - offset + 1]
        try:
            result = api.patch("r", name, offset, data)
        except api.UsageError as error:
            assert layout == "spread" and offset + len(data) > size and "cut anew" in str(error)
        else:
            tree[name] = spliced(tree[name], offset, data)
            assert result.size == len(tree[name])
        audit = api.audit("r")
        assert audit and audit.findings == ()
    if layout == "spread":
        shutil.rmtree("h0")
        shutil.rmtree("h2")
    assert restored() == tree
    if layout == "spread":  # the hosts' own list of files has followed
        assert api.salvage("salvaged", ["h1", "h3", "h4"]) and snapshot("salvaged") == tree


@pytest.mark.parametrize("layout", ["one", "spread"])
def test_only_the_edges_are_fetched_and_a_host_with_the_old_bytes_fails(layout):
    tree = put(layout, {"big": 3_000_000})
    shutil.copytree("h0", "old")
    result = api.patch("r", "big", 5000, new := noise(100_000))
    assert result.bytes_received < (10 * BLOCK if layout == "one" else 400_000)
    assert all(at.bytes_in("never") == 0 for at in api.status("r").locations)
    assert restored()["big"] == spliced(tree["big"], 5000, new)
    shutil.copy2("old/big", "h0/big")
    assert [(f.kind, f.ranges) for f in api.audit("r").findings] == [
        ("damaged", ((BLOCK, 26 * BLOCK),))
    ]


def test_a_spread_that_would_be_cut_anew_is_left_as_it_is():
    tree, before = put("spread"), hosts_now()
    with pytest.raises(api.UsageError, match="cut anew"):
        api.patch("r", "a.bin", 39_000, bytes(20_000))
    assert hosts_now() == before and restored() == tree


@pytest.mark.parametrize(
    "arguments",
    [
        ("nothing", 0, b"x"),
        ("link", 0, b"x"),
        ("docs", 0, b"x"),
        ("../h0/a.bin", 0, b"x"),
        ("a.bin", -1, b"x"),
        ("a.bin", 40_001, b"x"),
        ("a.bin", 0, "text"),
        ("a.bin", 0.5, b"x"),
    ],
)
def test_mistakes(sealed, arguments):
    with pytest.raises(api.UsageError):
        api.patch("r", *arguments)
    assert snapshot("copy") == snapshot("data") and api.audit("r")


@pytest.mark.parametrize("harm", ["an edge", "inside", "newer", "unmounted", "swapped"])
def test_nothing_is_written_over_bytes_that_are_not_the_sealed_ones(harm):
    put("mirrors")
    if harm == "unmounted":
        os.rename("h1", "shelf")
    elif harm == "swapped":
        make_tree("h1", {"z.bin": noise(100_001, "another's")})
    elif harm == "newer":
        shutil.copy("r", "later")
        api.patch("later", "z.bin", 10_000, b"only here")
    else:
        flip("h1/z.bin", 4100 if harm == "an edge" else 10_000)
    before, sealed = hosts_now(), api.ls("r")
    with pytest.raises(api.HabeasError, match="nothing was changed"):
        api.patch("r", "z.bin", 5000, bytes(20_000))
    assert hosts_now() == before and api.ls("r") == sealed


def test_a_file_that_is_rewritten_whole_is_first_proven_whole():
    """Or its other bytes would be replaced from the mirror, with no undo."""
    put("mirrors")
    flip("h0/z.bin", 90_000)
    before = hosts_now()
    with pytest.raises(api.HabeasError, match="nothing was changed"):
        api.patch("r", "z.bin", 1, b"new", remote_command=host("files_as_released")[1])
    assert hosts_now() == before


def test_a_snapshot_made_of_hard_links_keeps_the_old_bytes():
    tree = put("one")
    os.link("h0/z.bin", "snapshot")
    api.patch("r", "z.bin", 1, b"new")
    assert Path("snapshot").read_bytes() == tree["z.bin"]
    assert Path("h0/z.bin").read_bytes() == spliced(tree["z.bin"], 1, b"new")


def test_a_put_from_the_old_source_does_not_take_the_patch_back():
    tree = put("one")
    api.patch("r", "z.bin", 1, b"new")
    os.rename("away", "data")
    assert habeas("put", "r").status == 3
    assert Path("h0/z.bin").read_bytes() == spliced(tree["z.bin"], 1, b"new")
    assert api.get("r", "data", only=["z.bin"], overwrite=True)
    habeas("put", "r").expect(0)


def test_it_marks_what_it_outdates():
    put("one")
    assert api.protect("r", "rec", size="50%") and api.publish("r", "pub")
    outdated = api.patch("r", "z.bin", 50_000, b"new").outdated
    assert outdated == (os.path.realpath("rec"), os.path.realpath("pub"))
    known = api.status("r")
    assert known.published.files_outdated == 1 and known.protection.bytes_unprotected > 0
    assert api.protect("r") and api.publish("r") and api.audit("pub", "h0")
    patched = snapshot("h0")
    flip("h0/z.bin", 50_001)
    assert api.repair("r") and snapshot("h0") == patched


@pytest.mark.slow
def test_in_a_store(store):
    make_tree("data", TREE)
    api.put("data", "r", store.url, block_size=BLOCK)
    tree = snapshot("data")
    shutil.rmtree("data")
    api.patch("r", "z.bin", 99_000, new := noise(5000))
    assert restored() == tree | {"z.bin": spliced(tree["z.bin"], 99_000, new)}
