"""2,000,000 files that have all moved. It takes a quarter of an hour, so it runs only by name."""

from bench.harness import Bench


def run(bench: Bench) -> None:
    for part in range(10):
        bench.small_files(f"tree/{part}", 200_000, (1, 256))
    bench.run("habeas seal tree r && mv tree moved && mkdir tree && mv moved tree")
    moved = bench.run("habeas diff r --json", status=3)
    bench.report("diff: moves found", moved.summary["changes"]["moved"], least=2e6)
    bench.report("seconds", moved.seconds)
    bench.report("memory, MiB", moved.memory, most=300)
