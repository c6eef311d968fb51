"""Tokens, beside OpenSSL's GMAC, which is the same hash, and beside sha256sum and md5sum."""

from bench.harness import GIB, Bench

GMAC = f"openssl mac -cipher AES-256-GCM -macopt hexkey:{'5a' * 32} -macopt hexiv:{'00' * 12} -in"


def run(bench: Bench) -> None:
    bench.need(openssl="openssl", rsync="rsync")
    print("One file of 1 GiB")
    bench.large_file("one", GIB)
    commands = {
        "mint 64": "rm -f b; habeas mint one b --count 64",
        "8 runs of openssl": f"for i in $(seq 8); do {GMAC} one GMAC; done",
    }
    runs = bench.race(commands, rounds=2)
    speed = 8 * runs["8 runs of openssl"].seconds / runs["mint 64"].seconds
    bench.report("mint 64: speed over 64 runs of openssl", speed, least=12)
    bench.run("habeas mint one crt --count 4 --code crt")
    commands = {
        "mint 1, CRT": "rm -f b; habeas mint one b --count 1 --code crt",
        "answer, CRT": "habeas audit crt host:one",
        "sha256sum": "sha256sum one",
    }
    runs = bench.race(commands, rounds=2)
    bench.speed(runs, "mint 1, CRT", "sha256sum", least=1)
    bench.speed(runs, "answer, CRT", "sha256sum", least=1)

    commands = {
        "mint 24 for rsync": "rm -f b; habeas mint one b --count 24 --rsync",
        "md5sum": "md5sum one",
    }
    runs = bench.race(commands, rounds=2)
    speed = 24 * runs["md5sum"].seconds / runs["mint 24 for rsync"].seconds
    bench.report("mint 24 for rsync: speed over 24 runs of md5sum", speed, least=8)

    print("\nOne file of 4 GiB")
    bench.large_file("four", 4 * GIB)
    bench.run("habeas mint four sums --count 3 --rsync")
    commands = {"rsync audit": "habeas audit sums host:four --json", "md5sum": "md5sum four"}
    runs = bench.race(commands, rounds=2)
    bench.report(
        "rsync audit: time over md5sum",
        runs["rsync audit"].seconds / runs["md5sum"].seconds,
        most=1.2,
    )
    bench.report(
        "its traffic, % of the data", 100 * runs["rsync audit"].traffic / (4 * GIB), most=0.01
    )
    bench.run("habeas mint four rs --count 6")
    runs = bench.race(
        {"answer": "habeas audit rs host:four --json", "openssl": f"{GMAC} four GMAC"}
    )
    bench.speed(runs, "answer", "openssl", least=3)
    bench.report("traffic, bytes", runs["answer"].traffic, most=1024)
