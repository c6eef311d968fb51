"""Ten times the size, a slow link, and status. Needs about 10 GiB and 2.2 million inodes."""

import os
import shlex

from support.run import relay

from bench.harness import GIB, MIB, Bench, Run

TENTH = 200_000


def run(bench: Bench) -> None:
    _sparse(bench)
    print("\nSmall files")
    bench.small_files("tree/0", TENTH, (1, 256))
    tenth = _both(bench, "tree", "200,000 files")
    link = {
        delay: f"habeas audit r host:tree {shlex.join(relay('delay', delay))}" for delay in (0, 0.1)
    }
    runs = bench.race({"no delay": link[0], "100 ms of delay": link[0.1]}, rounds=3)
    bench.report(
        "cost of the delay, s", runs["100 ms of delay"].seconds - runs["no delay"].seconds, most=2
    )

    for part in range(1, 10):
        bench.small_files(f"tree/{part}", TENTH, (1, 256))
    _growth(bench, tenth, _both(bench, "tree", "2,000,000 files"))
    memory = bench.prover_memory("habeas audit r host:tree")
    bench.report("the sent prover's memory, MiB", memory, most=32)
    status = bench.race({"status": "habeas status r"}, rounds=3)["status"]
    bench.report("status on 2,000,000 files, s", status.seconds, most=1)


def _sparse(bench: Bench) -> None:
    print("A sparse file with 1 MiB of data in each GiB")
    runs = []
    for gibibytes in (102.4, 1024):
        with open(bench.folder / "sparse", "wb") as file:
            for at in range(0, int(gibibytes) * GIB, GIB):
                os.pwrite(file.fileno(), os.urandom(MIB), at)
            file.truncate(int(gibibytes * GIB))
        os.sync()
        runs.append(_both(bench, "sparse", f"{gibibytes} GiB"))
    _growth(bench, *runs)
    os.remove(bench.folder / "sparse")


def _both(bench: Bench, data: str, what: str) -> list[Run]:
    commands = {
        f"seal, {what}": f"rm -f r; habeas seal {data} r",
        f"audit, {what}": f"habeas audit r host:{data} --prover sent",
    }
    return list(bench.race(commands, rounds=1).values())


def _growth(bench: Bench, tenth: list[Run], whole: list[Run]) -> None:
    for name, small, large in zip(("seal", "audit"), tenth, whole, strict=True):
        # Linear is 10; the margin is for caches that the larger no longer fits.
        bench.report(f"{name}: time for ten times the size", large.seconds / small.seconds, most=12)
    bench.report("memory, MiB", max(run.memory for run in whole), most=300)
