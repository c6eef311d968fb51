"""What the gate costs: keeping edited files, and renaming a large folder."""

import os
import shlex

from bench.harness import Bench

_EDIT = "find data -type f -print0 | xargs -0 truncate -s +1; sync"


def run(bench: Bench) -> None:
    _edits(bench)
    _renames(bench)


def _edits(bench: Bench) -> None:
    """The put without --keep is that of HABEAS_EARLIER, if that is set."""
    print("20,000 edited files")
    earlier = os.environ.get("HABEAS_EARLIER")
    peer = f"PATH={shlex.quote(earlier)}:$PATH; " if earlier else ""
    bench.small_files("data", 20_000)
    bench.run("habeas put data keeps host:keeps-copy --keep 30d")
    bench.run(f"{peer}habeas put data mirrors host:mirrors-copy")
    commands = {
        "put --keep": "habeas put keeps --json",
        "put without": f"{peer}habeas put mirrors --json",
    }
    runs = bench.race(commands, before=_EDIT, rounds=3)
    bench.speed(runs, "put --keep", "put without", least=0.8)
    size = bench.run("habeas ls keeps --json").summary["bytes_sealed"]
    more = runs["put --keep"].summary["bytes_sent"] - runs["put without"].summary["bytes_sent"]
    bench.report("sent beyond that, bytes for each file", more / 20_000)
    bench.report("the mean size of a file, bytes", size / 20_000)
    inodes = "find keeps-copy -type f -printf '%i\\n' | sort"
    bench.run(f"{inodes} > before; {_EDIT}; habeas put keeps")
    copied = bench.run(f"{inodes} | comm -23 before - | wc -l").output
    bench.report("kept versions that are not the very file", int(copied), most=0)
    bench.run("rm -r data keeps* mirrors*")


def _renames(bench: Bench) -> None:
    memory = []
    for files in (50_000, 200_000):
        print(f"\nA folder of {files:,} files is renamed")
        bench.small_files("data/old", files)
        first = bench.run("habeas put data r host:copy")
        bench.run("mv data/old data/new; sync")
        renamed = bench.run("habeas put r --prune")
        bench.report("first put, seconds", first.seconds)
        bench.report("after the rename, seconds", renamed.seconds)
        bench.report("its memory, MiB", renamed.memory)
        memory.append(renamed.memory)
        bench.run("rm -r data copy r*; sync")
    bench.report("speed over the first put", first.seconds / renamed.seconds, least=1)
    bench.report("growth of memory for four times the files", memory[1] / memory[0], most=1.25)
