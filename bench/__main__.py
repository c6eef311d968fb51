"""`make bench`: Habeas beside its peers, in one run. `make bench ARGS=NAME` runs one group."""

import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from bench.harness import Bench

GROUPS = (
    "main_job",
    "moving",
    "changing",
    "nightly",
    "keeping",
    "escrow",
    "tapping",
    "protecting",
    "bearing",
    "publishing",
    "tokens",
    "enforcing",
    "stores",
    "scale",
)


def main() -> None:
    groups = sys.argv[1:] or GROUPS
    if unknown := set(groups).difference(GROUPS, ["earlier", "renaming"]):
        sys.exit(f"bench: there is no group {min(unknown)}; choose from {', '.join(GROUPS)}")
    print(f"{platform.platform()}, Python {platform.python_version()}")
    missed = 0
    for group in groups:
        print(f"\n== {group}", flush=True)
        with tempfile.TemporaryDirectory(prefix="habeas-bench-") as scratch:
            os.environ["XDG_CACHE_HOME"] = scratch  # for the sent prover
            bench = Bench(Path(scratch))
            import_module(f"bench.{group}").run(bench)
            missed += bench.missed
    print(f"\nTargets missed: {missed}")


main()
