"""What recovery data bears as a tree lives. These are sizes, the same on any machine."""

import os
import random
import shutil
from pathlib import Path

import habeas
from bench.harness import KIB, MIB, Bench
from bench.protecting import zero

DAYS = 365
FOLDERS = 24


def run(bench: Bench) -> None:
    for what, trial in (
        ("Photos, each with a sidecar of its own", lambda b, at: _photos(b, at, alike=False)),
        ("Photos, all with the same sidecar", lambda b, at: _photos(b, at, alike=True)),
        ("A year of daily additions and monthly renames", _year),
    ):
        print(f"\n{what}")
        (folder := bench.folder / "trial").mkdir()
        trial(bench, folder)
        shutil.rmtree(folder)


def _photos(bench: Bench, folder: Path, alike: bool) -> None:
    """About 130 MiB at 1%, which is only five sums."""
    rng = random.Random(0)
    (data := folder / "data").mkdir()
    same = rng.randbytes(3 * KIB)
    for number in range(45):
        (data / f"{number:04}.jpg").write_bytes(rng.randbytes(rng.randint(MIB, 5 * MIB)))
        own = rng.randbytes(rng.randint(KIB, 8 * KIB))
        (data / f"{number:04}.xmp").write_bytes(same if alike else own)
    habeas.seal(data, folder / "r")
    _report(bench, folder, habeas.protect(folder / "r", folder / "rec").protection)


def _year(bench: Bench, folder: Path) -> None:
    """Each day brings files to an inbox and to a folder. Each month all of the inbox is sorted
    into the folders, and two folders get other names. `protect` runs every night, at 5%."""
    rng = random.Random(0)
    data, receipt = folder / "data", folder / "r"
    inbox, folders = data / "inbox", [data / f"{n:02}" for n in range(FOLDERS)]
    for one in (inbox, *folders):
        one.mkdir(parents=True)

    def name() -> str:
        return f"{rng.getrandbits(48):012x}"

    def content() -> bytes:
        return rng.randbytes(int(2 ** rng.uniform(10, 19.5)))

    for _ in range(800):
        (rng.choice(folders) / name()).write_bytes(content())
    habeas.seal(data, receipt)
    habeas.protect(receipt, folder / "rec", size="5%")
    least, layouts, read_for_them, read = 1.0, 0, 0, 0
    for day in range(1, DAYS + 1):
        (inbox / f"{day:03}").write_bytes(content())
        (rng.choice(folders) / name()).write_bytes(content())
        if day % 30 == 0:
            for path in sorted(inbox.iterdir()):
                path.rename(rng.choice(folders) / path.name)
            for index in rng.sample(range(FOLDERS), 2):
                folders[index] = folders[index].rename(data / name())
        habeas.seal(data, receipt, prune=True)
        result = habeas.protect(receipt)
        protection = result.protection
        least = min(least, protection.bears_bytes / protection.recovery_bytes)
        read += result.bytes_read
        if result.bytes_read >= protection.bytes_protected:
            layouts, read_for_them = layouts + 1, read_for_them + result.bytes_read
    _report(bench, folder, protection)
    bench.report("the least on any night, % of the file", 100 * least, least=50)
    bench.report("nights on which it was laid out anew", layouts, most=DAYS // 7)
    bench.report("read for that, MiB", read_for_them / MIB)
    bench.report("read on all other nights, MiB", (read - read_for_them) / MIB)


def _report(bench: Bench, folder: Path, protection: habeas.Protection) -> None:
    bench.report("the data, MiB", protection.bytes_protected / MIB)
    bench.report("the recovery file, MiB", protection.recovery_bytes / MIB)
    share = protection.bears_bytes / protection.recovery_bytes
    bench.report("it bears in one stretch, % of the file", 100 * share, least=50)
    length = protection.bears_bytes
    starts = random.Random(0).sample(range(protection.bytes_protected - length), 5)
    mended = sum(_is_mended(folder, start, length) for start in starts)
    bench.report("such stretches lost and mended, of 5", mended, least=5)


def _is_mended(folder: Path, start: int, length: int) -> bool:
    """The only copy is harmed, and an audit must first fail and then pass."""
    data, copy = folder / "data", folder / "copy"
    data.rename(copy)
    zero(sorted(filter(Path.is_file, copy.rglob("*")), key=os.fsencode), start, length)
    is_harmed = not habeas.audit(folder / "r", copy)
    is_mended = bool(habeas.repair(folder / "r", at=copy, no_undo=True))
    copy.rename(data)
    return is_harmed and is_mended
