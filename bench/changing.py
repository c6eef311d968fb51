"""A folder that changes: a delta, a rename, diff, and a catalogue's upkeep."""

import shlex

from support.sshd import running_sshd

from bench.harness import GIB, KIB, MIB, Bench

_CHANGE = (  # adds one to a byte
    "dd if=data/folder/large bs=1 skip=500000000 count=1 | tr '\\0-\\377' '\\1-\\377\\0' | "
    "dd of=data/folder/large bs=1 seek=500000000 conv=notrunc"
)


def run(bench: Bench) -> None:
    bench.need(rsync="rsync", sshd="openssh-server")
    (bench.folder / "sshd").mkdir()
    with running_sshd(bench.folder / "sshd") as sshd:
        _large(bench, shlex.quote(sshd.client()))
    _diff(bench)
    _catalogue(bench)


def _large(bench: Bench, ssh: str) -> None:
    print("One byte changed in 1 GiB, over a loopback sshd")
    (bench.folder / "data/folder").mkdir(parents=True)
    bench.large_file("data/folder/large", GIB)
    far = f"nas:{bench.folder}"
    put = f"habeas put r --ssh {ssh} --json"
    rsync = f"rsync -a --no-whole-file -e {ssh} data/ {far}/theirs"
    bench.run(f"habeas put data r {far}/ours --ssh {ssh} --prover sent && {rsync}")
    # A peer that looks at whole seconds must see the change too.
    edit = f"sleep 1; {_CHANGE}; sync"
    runs = bench.race({"put": put, "rsync": rsync}, before=edit, rounds=3)
    bench.speed(runs, "put", "rsync", least=1)
    bench.report("sent, MiB", runs["put"].summary["bytes_sent"] / MIB, most=1)
    renamed = bench.run(f"{put} >/dev/null && mv data/folder data/renamed && {put} --prune")
    bench.report("its folder renamed: sent, MiB", renamed.summary["bytes_sent"] / MIB, most=1)
    bench.run("rm -r data ours theirs r*")

    bench.small_files("data/folder", 2048, (500 * KIB, 524 * KIB))
    bench.run(
        f"habeas put data r {far}/ours --ssh {ssh} --prover sent && mv data/folder data/renamed"
    )
    sent = bench.run(f"{put} --prune").summary["bytes_sent"]
    bench.report("1 GiB in 2,048 files renamed: sent, MiB", sent / MIB, most=1)
    bench.run("rm -r data ours r*")


def _diff(bench: Bench) -> None:
    print("\n200,000 unchanged files")
    bench.small_files("data", 200_000, (1, 256))
    bench.run("habeas seal data r && rsync -a data/ copy && sync")
    runs = bench.race({"diff": "habeas diff r", "rsync -an": "rsync -an data/ copy"})
    bench.speed(runs, "diff", "rsync -an", least=1)
    bench.run("rm -r data copy r")


def _catalogue(bench: Bench) -> None:
    print("\nOne file added to a spread")
    written = []
    for files in (2000, 20_000):
        bench.small_files("data", files, (1, 256))
        bench.run("habeas put data r a b --parity 1 && touch mark && echo > data/new")
        bench.run("habeas put r")
        sizes = bench.run("find a -path '*.habeas-*' -type f -newer mark -printf '%s '").output
        written.append(sum(map(int, sizes.split())))
        bench.report(f"catalogue and note, {files:,} files: bytes written", written[-1])
        bench.run("rm -r data a b r")
    bench.report("growth for ten times the tree", written[1] / written[0], most=1.5)
