"""Recovery data stays good as files come and move, and bears what it says."""

import os
import random
import shutil
from pathlib import Path

import pytest
from support.files import flip, make_tree, noise, snapshot

import habeas as api
from habeas.owner.protecting import wear
from habeas.owner.protecting.wear import Remedy, Wear

KIB = 1024
BLOCK, CELL = 4 * KIB, 32 * KIB


def protected(tree, size):
    make_tree("data", tree)
    api.seal("data", "r", block_size=BLOCK, at="data")
    return api.protect("r", "rec", size=size)


def files():
    return sorted(filter(Path.is_file, Path("data").rglob("*")), key=os.fsencode)


def deal_out():
    """Every fourth file goes to one folder, so neighbours come to lie in the same columns."""
    for number, path in enumerate(files()):
        os.renames(path, f"data/{number % 4}/{number:03}-{path.name}")
    api.seal("data", "r", prune=True)


def lose(start, length):
    """Counted through all the files."""
    for path in files():
        before, data = path.stat(), path.read_bytes()
        end = min(start + length, len(data))
        if max(start, 0) < end:
            low = max(start, 0)
            path.write_bytes(data[:low] + bytes(b ^ 1 for b in data[low:end]) + data[end:])
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        start -= len(data)


def check_stretch(protection, starts):
    assert api.status("r").protection.bears_bytes == protection.bears_bytes
    sound = snapshot("data")
    for start in starts:
        lose(start, protection.bears_bytes)
        assert snapshot("data") != sound
        assert api.repair("r", no_undo=True) and snapshot("data") == sound


def share(result):
    return result.protection.bears_bytes / result.protection.recovery_bytes


@pytest.fixture
def worn():
    """Gives the result from before the renames."""
    fresh = protected({f"{n:03}": 8 * KIB for n in range(48)}, "128K")
    deal_out()
    return fresh


def test_after_renames_it_is_laid_out_anew_once(worn):
    assert api.status("r").protection.bears_bytes < worn.protection.bears_bytes / 3
    result = api.protect("r")
    assert result and result.protection == worn.protection and share(result) > 0.5
    assert api.protect("r").bytes_read == 0
    check_stretch(result.protection, [8 * KIB - 1])


@pytest.mark.slow
def test_the_figure_of_a_worn_layout_is_exact(worn):
    protection = api.status("r").protection
    check_stretch(protection, [8 * KIB - 1, 100_000])
    lose(8 * KIB - 1, protection.bears_bytes + 1)
    assert not api.repair("r")


@pytest.mark.slow
@pytest.mark.parametrize("is_known", [True, False])
def test_a_worn_layout_stays_while_it_has_something_to_mend(worn, is_known):
    sound, before = snapshot("data"), Path("rec").read_bytes()
    flip(files()[-1], 0)
    if is_known:
        assert not api.audit("r")
    result = api.protect("r")
    assert Path("rec").read_bytes() == before and "repair" in result.warnings[0]
    if is_known:
        assert result.bytes_read == 0
    else:
        assert not result and [f.path for f in result.findings] == [b"3/047-047"]
    assert api.repair("r") and snapshot("data") == sound
    assert share(api.protect("r")) > 0.5


@pytest.mark.slow
def test_nightly_renames_do_not_bring_nightly_layouts(worn):
    nights = []
    for night in range(16):
        result = api.protect("r")
        if result.bytes_read:
            nights.append(night)
            deal_out()
        else:
            assert "waits up to a week" in result.warnings[0]
    assert nights == [0, 1, 2, 7, 14]
    os.utime("rec", (0, os.path.getmtime("rec") - 7 * 86_400))
    assert api.protect("r").bytes_read


@pytest.mark.slow
def test_small_additions_cost_no_stretch_and_no_new_layout():
    fresh = protected({f"a/{n:03}": 8 * KIB for n in range(160)}, "512K")
    for day in range(20):
        make_tree("data", {f"b/{day:03}": 3 * KIB})
        api.seal("data", "r")
        result = api.protect("r")
        assert result.bytes_read == 3 * KIB
    assert result.protection.bears_bytes >= fresh.protection.bears_bytes - CELL
    check_stretch(result.protection, [fresh.protection.bytes_protected - 400 * KIB])


@pytest.mark.slow
@pytest.mark.parametrize("alike", [True, False])
def test_photos_with_sidecars(alike):
    rng = random.Random(0)
    tree = {f"{n:02}.jpg": rng.randint(4 * CELL, 12 * CELL) for n in range(12)}
    tree |= {f"{n:02}.xmp": noise(500, alike or n + 2) for n in range(12)}
    result = protected(tree, "160K")
    assert share(result) > 0.5
    room = result.protection.bytes_protected - result.protection.bears_bytes
    check_stretch(result.protection, [tree["00.jpg"] - CELL, *rng.sample(range(room), 6)])


@pytest.mark.slow
def test_a_lost_copy_of_another_file_is_not_called_hopeless():
    content = noise(10 * CELL)
    protected({"a": content, "b": content}, "64K")
    os.remove("data/b")
    assert api.audit("r").protection.damage[0].files_beyond == 0
    assert api.repair("r") and Path("data/b").read_bytes() == content


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_stretch_is_true_at_any_point_of_a_life(seed):
    rng = random.Random(seed)

    def some(count):
        sizes = [rng.choice([CELL, 700, rng.randint(1, 3 * CELL)]) for _ in range(count)]
        return {f"{rng.getrandbits(32):08x}": size for size in sizes}

    protected(some(80), "512K")
    for _ in range(3):
        make_tree("data", some(5))
        for path in rng.sample(files(), 3):
            shutil.copy(path, f"data/{rng.getrandbits(32):08x}")
        for path in rng.sample(files(), 15):
            path.rename(f"data/{rng.getrandbits(32):08x}")
        api.seal("data", "r", prune=True)
        protection = api.protect("r").protection
        room = protection.bytes_protected - protection.bears_bytes
        check_stretch(protection, rng.sample(range(room), 3))


@pytest.mark.parametrize(
    ("facts", "remedy"),
    [
        (Wear(kept=100, fresh=900, debt=0, is_harmed=False), Remedy.LAY_OUT),
        (Wear(kept=100, fresh=900, debt=14, is_harmed=False), Remedy.LAY_OUT),
        (Wear(kept=100, fresh=900, debt=15, is_harmed=False), Remedy.WAIT),
        (Wear(kept=100, fresh=900, debt=0, is_harmed=True), Remedy.REPAIR_FIRST),
        (Wear(kept=100, fresh=105, debt=0, is_harmed=False), Remedy.KEEP),
        (Wear(kept=100, fresh=100, debt=20, is_harmed=True), Remedy.KEEP),
    ],
)
def test_what_is_done_about_wear(facts, remedy):
    assert wear.decide(facts) is remedy
