"""Tokens, beside OpenSSL's GMAC, which is the same hash, and sha256sum."""

from bench.harness import GIB, Bench

GMAC = f"openssl mac -cipher AES-256-GCM -macopt hexkey:{'5a' * 32} -macopt hexiv:{'00' * 12} -in"


def run(bench: Bench) -> None:
    bench.need(openssl="openssl")
    print("One file of 1 GiB")
    bench.large_file("one", GIB)
    commands = {
        "mint 64": "rm -f b; habeas mint one b --count 64",
        "64 runs of openssl": f"for i in $(seq 64); do {GMAC} one GMAC; done",
    }
    bench.speed(bench.race(commands, rounds=2), "mint 64", "64 runs of openssl", least=8)
    bench.run("habeas mint one crt --count 4 --code crt")
    commands = {
        "mint 1, CRT": "rm -f b; habeas mint one b --count 1 --code crt",
        "answer, CRT": "habeas audit crt host:one",
        "sha256sum": "sha256sum one",
    }
    runs = bench.race(commands, rounds=2)
    bench.speed(runs, "mint 1, CRT", "sha256sum", least=1)
    bench.speed(runs, "answer, CRT", "sha256sum", least=1)

    print("\nOne file of 4 GiB")
    bench.large_file("four", 4 * GIB)
    bench.run("habeas mint four rs --count 6")
    runs = bench.race(
        {"answer": "habeas audit rs host:four --json", "openssl": f"{GMAC} four GMAC"}
    )
    bench.speed(runs, "answer", "openssl", least=3)
    bench.report("traffic, bytes", runs["answer"].traffic, most=1024)
