"""Recovery data for 8 GiB at 1%, beside par2. Needs 9 GiB of disk."""

import os
import shutil

from support.files import flip

from bench.harness import GIB, KIB, MIB, Bench

SIZE = 8 * GIB
HOST = "--from host:data --prover sent"


def run(bench: Bench) -> None:
    bench.need(par2="par2")
    for what, make in (("One file", _one), ("500 files", _some), ("200,000 files", _many)):
        print(f"\n{what}")
        os.mkdir(bench.folder / "data")
        make(bench)
        _measure(bench, beside_par2=make is not _many)  # it takes 32,768 files at most
        shutil.rmtree(bench.folder / "data")


def _one(bench: Bench) -> None:
    bench.large_file("data/0", SIZE)


def _some(bench: Bench) -> None:
    for number in range(500):
        bench.large_file(f"data/{number}", SIZE // 500 + 1009 * (number - 250), sync=number == 499)


def _many(bench: Bench) -> None:
    bench.small_files("data/small", 200_000, (KIB, 2 * SIZE // 200_000 - KIB))


def _measure(bench: Bench, beside_par2: bool) -> None:
    size = bench.run("rm -f r*; habeas seal data r --at host:data --json").summary["bytes_sealed"]
    commands = {"protect": f"rm -f rec; habeas protect r rec {HOST} --json"}
    if beside_par2:
        commands["par2"] = "rm -f p*.par2; par2 create -q -r1 -n1 -R p.par2 data"
    runs = bench.race(commands, rounds=1, warm=False)
    if beside_par2:
        bench.speed(runs, "protect", "par2", least=3)
    bench.report(
        "the recovery file, %", 100 * os.path.getsize(bench.folder / "rec") / size, most=1.2
    )
    bench.report("traffic of protect, %", 100 * runs["protect"].traffic / size, most=1.2)
    bench.report(
        "it bears in one stretch, %", 100 * runs["protect"].summary["bears_bytes"] / size, least=0.5
    )
    host_memory = bench.prover_memory("rm rec; habeas protect r rec --from host:data")

    files = sorted(path for path in (bench.folder / "data").rglob("*") if path.is_file())
    flip(files[len(files) // 2], 1000)
    # The source would hand over its own bytes, so it goes by another name from here on.
    repair = "mv data away && habeas repair r --at host:away --no-undo --json {}; mv away data"
    counted = "--remote-command 'f() { tee -a sent | ./prover \"$@\" | tee -a sent; }; f'"
    one = bench.run("rm -f sent; " + repair.format(counted))
    bench.report("mending one block: files mended", one.summary["files_repaired"], least=1)
    bench.report("its traffic, MiB", os.path.getsize(bench.folder / "sent") / MIB, most=32)

    zero(files, size // 3, size // 200)
    stretch = bench.run(repair.format("--prover sent"))
    bench.report("mending 0.5% in a row: proven", stretch.summary["verdict"] == "proven", least=1)
    bench.report("that took, s", stretch.seconds)

    bench.large_file("data/added", size // 100)
    again = bench.run(f"habeas seal data r -q && habeas protect r {HOST} --json")
    bench.report(
        "protect after 1% was added: read, %", 100 * again.summary["bytes_read"] / size, most=1.1
    )
    memory = max(run.memory for run in (runs["protect"], one, stretch, again))
    bench.report("memory of the owner, MiB", memory, most=300)
    bench.report("memory of the host, MiB", host_memory, most=300)


def zero(files: list, start: int, length: int) -> None:
    """Counted through all the files. They keep their times."""
    for path in files:
        before = path.stat()
        if start < before.st_size and length:
            part = min(length, before.st_size - start)
            with open(path, "r+b") as file:
                os.pwrite(file.fileno(), bytes(part), start)
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
            length -= part
        start = max(start - before.st_size, 0)
