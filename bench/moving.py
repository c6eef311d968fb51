"""put and get, beside zfec and rsync."""

import shlex

from support.sshd import running_sshd

from bench.harness import GIB, Bench


def run(bench: Bench) -> None:
    bench.need(rsync="rsync", sshd="openssh-server")
    bench.large_file("large", GIB)
    bench.small_files("small", 20_000)

    print("4 + 2 to local folders, 1 GiB, synced")
    hosts = " ".join(f"out/{i}/large" for i in range(6))
    commands = {
        "put": f"habeas put large r {hosts} --parity 2",
        "zfec": "zfec -q -k 4 -m 6 -d out large && sync out/*",
    }
    runs = bench.race(commands, before="rm -rf r out; mkdir out; sync", rounds=1)
    bench.speed(runs, "put", "zfec", least=1.5)
    memory = [runs["put"].memory]

    (bench.folder / "sshd").mkdir()
    with running_sshd(bench.folder / "sshd") as sshd:
        ssh, far = shlex.quote(sshd.client()), f"nas:{bench.folder}"
        for data, what, slash in (
            ("large", "one file of 1 GiB", ""),
            ("small", "20,000 files", "/"),
        ):
            print(f"\nOver a loopback sshd, {what}")
            put = f"habeas put {data} r {far}/out --ssh {ssh} --prover sent"
            commands = {"put": put, "rsync": f"rsync -a -e {ssh} {data}{slash} {far}/out"}
            if data == "large":
                commands["rsync --fsync"] = commands["rsync"].replace("-a", "-a --fsync", 1)
            # ext4 passes over inodes that were freed a moment ago, so nothing is deleted here.
            aside = "rm -rf r out" if data == "large" else "rm -f r; mv out $(mktemp -d -p .)"
            bench.run("rm -rf out; mkdir out")
            runs = bench.race(commands, before=f"{aside}; sync", rounds=5)
            bench.speed(runs, "put", "rsync", least=0.9)
            if data == "large":
                bench.speed(runs, "put", "rsync --fsync", least=1)

            bench.run(f"rm -rf r out; habeas seal {data} r")
            commands = {
                "get": f"habeas get r out --from {far}/{data} --ssh {ssh} --prover sent",
                "rsync": f"rsync -a -e {ssh} {far}/{data}{slash} out",
            }
            bench.run("mkdir out")
            before = "rm -rf out" if data == "large" else "mv out $(mktemp -d -p .)"
            runs = bench.race(commands, before=f"{before}; sync", rounds=3)
            bench.speed(runs, "get", "rsync", least=0.9)
            # Without sshd between them, the host's memory is counted too.
            memory.append(bench.run(f"rm -rf r out; habeas put {data} r host:out").memory)
            memory.append(bench.run("rm -rf back; habeas get r back").memory)
    bench.report("memory, MiB", max(memory), most=200)
