"""What an escrow costs with 1 TiB sealed: traffic, room on the host, and memory."""

import os
import random
import shlex
from collections.abc import Callable
from pathlib import Path

from support.run import relay

from bench.harness import GIB, KIB, MIB, Bench

RUNS = 100
_TAPPED = shlex.join(relay("tap"))


def run(bench: Bench) -> None:
    _sparse(bench)
    _dense(bench)
    _memory(bench)


def _sparse(bench: Bench) -> None:
    print("1 TiB in 1,024 sparse files, and a new file of 1 MiB before each seal")
    _holes(bench, 1024)

    def add(number: int) -> None:
        (bench.folder / f"data/{random.randrange(1024):04}-{number}").write_bytes(os.urandom(MIB))

    bench.run("habeas seal data r")
    _changes(bench, add)


def _dense(bench: Bench) -> None:
    """The tags of holes are zeros. Small blocks give as many tags as 1 TiB, and all are random."""
    print("\nThe tags of 1 TiB in 65,536 files, and three edits anywhere before each seal")
    bench.small_files("data", 65_536, (4 * KIB, 4 * KIB))
    files = sorted(bench.folder.glob("data/*/*"))

    def edit(_: int) -> None:
        for file in random.sample(files, 3):
            file.write_bytes(os.urandom(4 * KIB))

    bench.run("habeas seal data r --block-size 64")
    _changes(bench, edit)


def _changes(bench: Bench, change: Callable[[int], None]) -> None:
    """A seal asks no host, so all that passes the tap is for the escrow."""
    bench.run("habeas escrow r --key-file key --at host:safe")
    size, room = (bench.folder / "r").stat().st_size, 0.0
    for number in range(RUNS):
        change(number)
        bench.run(f"habeas seal r {_TAPPED}")
        held = _size(*(bench.folder / "safe").iterdir())
        room = max(room, held / _size(bench.folder / "r"))
    traffic = _size(bench.folder / "sent", bench.folder / "received")
    bench.report("the receipt, MiB", size / MIB)
    bench.report(f"traffic, MiB, the mean of {RUNS} runs", traffic / RUNS / MIB, most=2)
    bench.report("room on the host over the receipt, at most", room, most=2.5)
    bench.run("habeas escrow new --key-file key --from host:safe && habeas diff new")
    bench.run("rm -r data r new safe sent received")


def _memory(bench: Bench) -> None:
    peaks = []
    for tebibytes in (1, 4):
        print(f"\n{tebibytes} TiB, sparse")
        _holes(bench, 1024 * tebibytes)
        bench.run("habeas seal data r")
        runs = {"to set up": bench.run("habeas escrow r --key-file key --at host:safe")}
        runs["for a change"] = bench.run("echo > data/new; habeas seal r")
        runs["to fetch"] = bench.run("habeas escrow new --key-file key --from host:safe")
        for name, one in runs.items():
            bench.report(f"memory {name}, MiB", one.memory)
        peaks.append(max(one.memory for one in runs.values()))
        bench.run("rm -r data r new safe")
    bench.report("growth of memory for four times the receipt", peaks[1] / peaks[0], most=1.25)


def _holes(bench: Bench, gibibytes: int) -> None:
    (bench.folder / "data").mkdir()
    for number in range(gibibytes):
        with open(bench.folder / f"data/{number:04}", "wb") as file:
            file.write(os.urandom(4 * KIB))
            file.truncate(GIB)


def _size(*files: Path) -> int:
    return sum(file.stat().st_size for file in files)
