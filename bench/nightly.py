"""A night in which little has changed: `put --max-age`."""

import shlex

from support.hosts import host
from support.sshd import running_sshd
from support.stores import running_rclone

from bench.harness import GIB, KIB, MIB, Bench
from bench.stores import s3_at

_ADD = "head -c 2000 /dev/urandom > data/new-$(date +%s%N)"


def run(bench: Bench) -> None:
    bench.need(rsync="rsync", sshd="openssh-server")
    _large(bench)
    _small(bench)


def _large(bench: Bench) -> None:
    print("One small file beside 8 GiB")
    (bench.folder / "data").mkdir()
    (bench.folder / "buckets/bench").mkdir(parents=True)
    bench.large_file("data/0", GIB)
    # Hard links save the disk, and each name is read for itself all the same.
    bench.run("for n in 1 2 3 4 5 6 7; do ln data/0 data/$n; done; cp data/0 first")
    bench.run("for n in 0 1 2 3 4 5 6 7; do ln first buckets/bench/$n; done")
    bench.run("cp -al buckets/bench copy; habeas seal data r --at host:copy; habeas audit r")
    bench.run("habeas put r --max-age 30d")
    bench.run(f"{_ADD}; habeas put r --max-age 30d {shlex.join(host('counting'))}")
    asked = (bench.folder / "asked").read_text().splitlines()
    bench.report("read on the host, MiB", sum(int(a.split()[0]) for a in asked) / MIB, most=1)

    with running_rclone(bench.folder, "--etag-hash", "") as port, s3_at(port):
        bench.run("rm data/new-*; habeas seal data s --at s3://bench; habeas audit s --download")
        bench.run("habeas put s --max-age 30d")
        done = bench.run(f"{_ADD}; habeas put s --max-age 30d --json")
    bench.report("downloaded from a store, MiB", done.summary["bytes_received"] / MIB, most=1)
    bench.run("rm -r data copy first buckets r s")


def _small(bench: Bench) -> None:
    print("\nOne small file beside 200,000, over a loopback sshd")
    bench.small_files("data", 200_000, (1, 256))
    (bench.folder / "sshd").mkdir()
    with running_sshd(bench.folder / "sshd") as sshd:
        ssh, far = shlex.quote(sshd.client()), f"nas:{bench.folder}"
        commands = {
            "put --max-age": f"habeas put r --ssh {ssh} --json",
            "rsync -a": f"rsync -a -e {ssh} data/ {far}/theirs",
        }
        bench.run(f"habeas put data r {far}/ours --ssh {ssh} --prover sent --max-age 30d")
        bench.run(f"{commands['rsync -a']}; sync")
        runs = bench.race(commands, before=_ADD)
    bench.speed(runs, "put --max-age", "rsync -a", least=0.8)
    bench.report("its traffic, KiB", runs["put --max-age"].traffic / KIB)
