"""extract from hosts that are often wrong, and fill."""

import shlex

from support.hosts import host

from bench.harness import KIB, MIB, Bench


def run(bench: Bench) -> None:
    for what, size, share, name, make in (
        ("receipt, 64 MiB, right on 10%", 64 * MIB, 0.1, "often_wrong", "seal data r"),
        ("book, 16 KiB, right on 60%", 16 * KIB, 0.6, "often_wrong", "mint data r --count 1"),
        ("book, 512 bytes, 30% and a decoy", 512, 0.3, "with_a_decoy", "mint data r --count 1"),
    ):
        bench.large_file("data", size)
        bench.large_file("decoy", size)
        bench.run(f"rm -f r back; habeas {make} --at host:data")
        done = bench.run(f"RIGHT={share} habeas extract r back --json {shlex.join(host(name))}")
        bench.run("cmp data back")
        bench.report(f"extract, {what}, s", done.seconds, most=60)
    bench.report(
        "fill 1 GiB: memory, MiB", bench.run("habeas fill host:f b --size 1G").memory, most=100
    )
