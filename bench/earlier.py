"""Beside another install, whose folder of programs HABEAS_EARLIER names."""

import os
import shlex
import sys

from bench.harness import GIB, Bench


def run(bench: Bench) -> None:
    if not (folder := os.environ.get("HABEAS_EARLIER")):
        sys.exit("bench: set HABEAS_EARLIER to the bin folder of the install to compare with")
    earlier = f"PATH={shlex.quote(folder)}:$PATH; "

    def compare(what: str, command: str, before: str = "") -> None:
        """Each has a receipt of its own, and a host of its own version."""
        commands = {what: f"R=now; {command}", "earlier": f"{earlier}R=then; {command}"}
        bench.speed(bench.race(commands, before, rounds=3), what, "earlier", least=0.95)

    bench.large_file("large", 8 * GIB)
    bench.small_files("small", 200_000)
    for data in ("large", "small"):
        compare(f"seal, {data}", f"rm -f $R; habeas seal {data} $R")
        compare(f"audit, {data}", f"habeas audit $R host:{data}")
    compare("seal again, small", "habeas seal small $R")
    bench.run("rm -r large small")
    bench.large_file("large", GIB)
    bench.small_files("small", 20_000)
    for data in ("large", "small"):
        compare(f"put, {data}", f"rm -f $R; habeas put {data} $R host:out", "rm -rf out; sync")
        compare(f"get, {data}", f"habeas get $R out --from host:{data}", "rm -rf out; sync")
