"""seal and audit, beside the fastest checksum tools."""

import os
import shlex
from pathlib import Path

from support.files import flip
from support.hosts import host

from bench.harness import GIB, KIB, MIB, Bench, Run


def run(bench: Bench) -> None:
    bench.need(xxh128sum="xxhash", b3sum="b3sum", cc="gcc", fio="fio")
    print(bench.run("habeas --version").output.decode(), end="")
    runs = bench.race(
        {"habeas --version": "habeas --version", "python": "python -c pass"}, rounds=20
    )
    most = max(4 * runs["python"].seconds, 0.1)
    bench.report("habeas --version, ms", 1000 * runs["habeas --version"].seconds, most=1000 * most)
    _large(bench)
    _medium(bench)
    _small(bench)


def _commands(data: str) -> dict[str, str]:
    return {
        "seal": f"rm -f r; habeas seal {data} r",
        "audit": f"habeas audit r host:{data} --prover sent --json",
    }


def _large(bench: Bench) -> None:
    print("\nOne file of 8 GiB")
    bench.large_file("large", 8 * GIB)
    bench.run(
        f"cc -O2 -pthread {shlex.quote(str(Path(__file__).with_name('bare_read.c')))} -o bare"
    )
    peers = {"xxh128sum": "xxh128sum large", "b3sum": "b3sum large", "a bare read": "./bare large"}
    runs = bench.race(_commands("large") | peers, rounds=5)
    for ours in ("seal", "audit"):
        bench.speed(runs, ours, "xxh128sum", least=1.9)
        bench.speed(runs, ours, "b3sum", least=2)
        bench.speed(runs, ours, "a bare read", least=0.75)
    _sizes(bench, runs, 8 * GIB, 1)

    memory = bench.prover_memory("habeas audit r host:large")
    bench.report("the sent prover's memory, MiB", memory, most=32)

    flip(bench.folder / "large", 5 * GIB + 12345)
    found = bench.run(f"habeas audit r host:large --json {shlex.join(host('counting'))}", status=3)
    read = sum(int(line.split()[0]) for line in (bench.folder / "asked").read_text().splitlines())
    bench.report("one flipped bit: more reads of its span", (read - 8 * GIB) / (4 * GIB), most=1)
    bench.report("one flipped bit: traffic, MiB", found.traffic / MIB, most=8)
    flip(bench.folder / "large", 5 * GIB + 12345)
    _cold(bench)
    os.remove(bench.folder / "large")


def _cold(bench: Bench) -> None:
    """What users meet: the data is on the disk, and not in the cache."""
    fio = "fio --name=read --filename=large --readonly --direct=1 --bs=1M --ioengine=libaio"
    commands = {
        "audit, cold": "habeas audit r host:large --prover sent",
        "audit --direct": "habeas audit r host:large --prover sent --direct",
        "fio": f"{fio} --iodepth=8",
    }
    drop = "sync; dd if=large iflag=nocache count=0"
    runs = bench.race(commands, before=drop, rounds=3, warm=False)
    bench.speed(runs, "audit, cold", "fio")
    bench.speed(runs, "audit --direct", "fio")


def _medium(bench: Bench) -> None:
    print("\nOne file of 1 GiB")
    bench.large_file("medium", GIB)
    ours = _commands("medium")
    runs = bench.race(ours | {"xxh128sum": "xxh128sum medium"})
    bench.speed(runs, "audit", "xxh128sum", least=1)

    portable = {
        f"{name}, portable, one core": f"export HABEAS_KERNEL=portable; {command} --jobs 1"
        for name, command in ours.items()
    }
    runs = bench.race(portable | {"sha256sum": "sha256sum medium"}, rounds=1)
    for name in portable:
        bench.speed(runs, name, "sha256sum", least=1)
    os.remove(bench.folder / "medium")


def _small(bench: Bench) -> None:
    print("\n200,000 files of 1 to 8 KiB")
    size = bench.small_files("small", 200_000)
    peer = {"xxh128sum": "find small -type f -print0 | xargs -0 xxh128sum >/dev/null 2>&1"}
    runs = bench.race(_commands("small") | peer, rounds=3)
    bench.speed(runs, "seal", "xxh128sum", least=1.5)
    bench.speed(runs, "audit", "xxh128sum", least=2.2)
    _sizes(bench, runs, size, 200_000)


def _sizes(bench: Bench, runs: dict[str, Run], size: int, files: int) -> None:
    share, receipt = size / 10_000, os.path.getsize(bench.folder / "r")
    bench.report("traffic, KiB", runs["audit"].traffic / KIB, most=(share + 40 * files) / KIB + 300)
    bench.report("receipt, KiB", receipt / KIB, most=(share + 150 * files) / KIB + 64)
    bench.report("memory, MiB", max(runs["seal"].memory, runs["audit"].memory), most=100)
