"""restic through the tap, beside restic alone, over a loopback sshd."""

import os

from support.sshd import running_sshd

from bench.harness import GIB, MIB, Bench


def run(bench: Bench) -> None:
    bench.need(restic="restic", sshd="openssh-server")
    stand_in = os.environ.pop("HABEAS_SSH")  # our own connections must go through sshd too
    for name in ("sshd", "bin", "data"):
        (bench.folder / name).mkdir()
    with running_sshd(bench.folder / "sshd", extra="Subsystem sftp internal-sftp\n") as sshd:
        _as_ssh(bench, f'exec {sshd.client()} "$@"')
        _backups(bench, sshd.client())
        _as_ssh(bench, f'exec {sshd.client()} "$@"')
        _memory(bench)
    os.environ["HABEAS_SSH"] = stand_in


def _as_ssh(bench: Bench, line: str) -> None:
    (bench.folder / "bin/ssh").write_text(f"#!/bin/bash\n{line}\n")
    (bench.folder / "bin/ssh").chmod(0o700)


def _backups(bench: Bench, ssh: str) -> None:
    with open(bench.folder / "data/random", "wb") as file:  # restic would deduplicate a pool
        for _ in range(GIB // MIB):
            file.write(os.urandom(MIB))
    far = f"nas:{bench.folder}/repo"
    setting = f"export PATH={bench.folder}/bin:$PATH RESTIC_PASSWORD=bench;"
    backup = f"restic -q --no-cache -r sftp:{far} backup data"
    bench.run(f"{setting} habeas tap r {far} -- restic --no-cache -r sftp:{far} init")
    bench.run("mv repo empty; mv r first")
    anew = "rm -rf repo; cp -a empty repo; cp first r; sync"
    commands = {"tap": f"{setting} habeas tap r -- {backup}", "restic": f"{setting} {backup}"}
    bench.speed(bench.race(commands, before=anew, rounds=3, warm=False), "tap", "restic", 0.85)

    # All that any ssh hands on is counted, in our own connections too.
    _as_ssh(bench, f'exec {ssh} "$@" > >(tee -a {bench.folder}/received)')
    received = {}
    for name, command in commands.items():
        bench.run(f"{anew}; rm -f received; {command}")
        received[name] = (bench.folder / "received").stat().st_size
    bench.report("received by restic alone, percent", 100 * received["restic"] / GIB)
    more = received["tap"] - received["restic"]
    bench.report("received on top of that with the tap, percent", 100 * more / GIB, most=0.1)
    bench.run("rm -r repo data r")


def _memory(bench: Bench) -> None:
    for count in (3000, 30_000):
        bench.small_files(f"from{count}", count, (1, 256))
        batch = f"echo put -r from{count} {bench.folder}/to{count} | sftp -q -b - -S ssh nas"
        tap = f"habeas tap r{count} nas:{bench.folder}/to{count} --json"
        done = bench.run(f"PATH={bench.folder}/bin:$PATH {tap} -- sh -c '{batch} >/dev/null'")
        assert done.summary["files_tapped"] == count
        bench.report(f"memory for {count:,} files, MiB", done.memory, most=100)
