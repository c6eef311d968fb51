"""Public receipts beside SHA-256, and patches. Needs 8 GiB of disk."""

import json
import os
import statistics

from bench.harness import GIB, KIB, MIB, Bench

SIZE = 8 * GIB
_PUBLIC = {
    "publish": "rm -f pub; habeas publish r pub",
    "public audit": "habeas audit pub host:data --prover sent --json",
}
_PATCH = """python -c '
import habeas, json, time
began = time.perf_counter()
result = habeas.patch("{receipt}", "{path}", {offset}, bytes(1024), prover="sent")
print(json.dumps([time.perf_counter() - began, result.bytes_sent + result.bytes_received]))'"""


def run(bench: Bench) -> None:
    bench.need(openssl="openssl")
    os.environ["XDG_STATE_HOME"] = str(bench.folder)
    _large(bench)
    _patches(bench)
    _small(bench)


def _large(bench: Bench) -> None:
    print("\nOne file of 8 GiB")
    bench.large_file("data", SIZE)
    bench.run("habeas seal data r --at host:data")
    runs = bench.race(_PUBLIC | {"openssl": "openssl dgst -sha256 data"}, rounds=1, warm=False)
    bench.speed(runs, "publish", "openssl", least=1)
    bench.speed(runs, "public audit", "openssl", least=1.5)
    bench.report("its traffic, %", 100 * runs["public audit"].traffic / SIZE, most=0.02)
    _size(bench, SIZE, 1)


def _patches(bench: Bench) -> None:
    print("\n1 KiB across the edge of a block; medians of seven, in turns")
    bench.large_file("short", 8 * MIB)
    bench.run("habeas seal short r-short --at host:short")
    long, short = [], []
    for eighth in range(1, 8):
        long.append(_patch(bench, "r", "data", SIZE * eighth // 8))
        short.append(_patch(bench, "r-short", "short", MIB * eighth))
    bench.report("patch in 8 GiB: traffic, MiB", max(run[1] for run in long) / MIB, most=2)
    seconds = [statistics.median(run[0] for run in runs) for runs in (long, short)]
    bench.report("patch in 8 GiB, s", seconds[0])
    bench.report("that over a patch in 8 MiB", seconds[0] / seconds[1], most=1.2)
    bench.run("rm -f r pub data")


def _patch(bench: Bench, receipt: str, path: str, edge: int) -> list[float]:
    """Its seconds, without Python's start, and its traffic."""
    command = _PATCH.format(receipt=receipt, path=path, offset=edge - 512)
    return list(json.loads(bench.run(command).output))


def _small(bench: Bench) -> None:
    print("\n200,000 files of 1 to 8 KiB")
    size = bench.small_files("data", 200_000)
    private = {
        "seal": "rm -f r; habeas seal data r",
        "audit": "habeas audit r host:data --prover sent",
    }
    runs = bench.race(private | _PUBLIC, rounds=3, warm=False)
    for ours, peer in zip(_PUBLIC, private, strict=True):
        bench.report(f"{ours}: time over {peer}", runs[ours].seconds / runs[peer].seconds, most=5)
    _size(bench, size, 200_000)


def _size(bench: Bench, size: int, files: int) -> None:
    most = size * 0.0003 + 200 * files + MIB
    written = os.path.getsize(bench.folder / "pub")
    bench.report("the public receipt, KiB", written / KIB, most=most / KIB)
