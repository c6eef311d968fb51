"""Timing whole processes, and printing figures beside their targets."""

import json
import os
import platform
import random
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

KIB, MIB, GIB = 1024, 1024**2, 1024**3


@dataclass
class Run:
    seconds: float
    memory: float  # MiB: the peak of the largest process, owner or host
    output: bytes

    @property
    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = json.loads(self.output.splitlines()[-1])
        return summary

    @property
    def traffic(self) -> int:
        return int(self.summary["bytes_sent"] + self.summary["bytes_received"])


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.missed = 0

    def need(self, **packages: str) -> None:
        """Each program, with the Debian package that has it."""
        path = f"{os.environ['PATH']}:/usr/sbin"
        if absent := [p for program, p in packages.items() if not shutil.which(program, path=path)]:
            sys.exit(f"bench: install the peers first: apt-get install {' '.join(absent)}")

    def run(self, command: str, status: int = 0) -> Run:
        self.need(time="time")
        peak = self.folder / ".peak"
        began = time.perf_counter()
        done = subprocess.run(
            ["time", "-q", "-f", "%M", "-o", peak, "sh", "-c", command],
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        seconds = time.perf_counter() - began
        if done.returncode != status:
            sys.exit(f"bench: `{command}` gave {done.returncode}: {done.stderr[-2000:].decode()}")
        return Run(seconds, int(peak.read_text()) / KIB, done.stdout[-64 * KIB :])

    def race(
        self, commands: dict[str, str], before: str = "", rounds: int = 5, warm: bool = True
    ) -> dict[str, Run]:
        """Medians. Commands take turns, with `warm` after a round that only warms the cache."""
        runs: dict[str, list[Run]] = {name: [] for name in commands}
        for _ in range(rounds + warm):
            for name, command in commands.items():
                if before:
                    self.run(before)
                runs[name].append(self.run(command))
        results = {}
        for name, timed in ((name, done[warm:]) for name, done in runs.items()):
            times = [run.seconds for run in timed]
            memory = max(run.memory for run in timed)
            results[name] = Run(statistics.median(times), memory, timed[-1].output)
            spread = f"{min(times):.3f} to {max(times):.3f}"
            print(f"  {name:<44}{results[name].seconds:9.3f} s  ({spread}; {memory:.0f} MiB)")
        return results

    def report(
        self, what: str, value: float, *, least: float | None = None, most: float | None = None
    ) -> None:
        met = (least is None or value >= least) and (most is None or value <= most)
        self.missed += not met
        bound = f">= {least:,}" if least is not None else f"<= {most:,.6g}" if most else ""
        verdict = f"  target {bound}: {'met' if met else 'MISSED'}" if bound else ""
        print(f"{what:<56}{value:12,.3f}{verdict}", flush=True)

    def speed(self, runs: dict[str, Run], ours: str, peer: str, least: float | None = None) -> None:
        self.report(
            f"{ours}: speed over {peer}", runs[peer].seconds / runs[ours].seconds, least=least
        )

    def prover_memory(self, audit: str) -> float:
        """The sent prover's peak in MiB, during this command."""
        self.run(f"rm -f prover peak; habeas prover linux-{platform.machine()} prover")
        # In a session of its own, it outlives the owner long enough to be counted.
        command = "setsid time -f %M -o peak ./prover"
        self.run(f"{audit} --remote-command '{command}'; until [ -s peak ]; do sleep 0.1; done")
        return int((self.folder / "peak").read_text()) / KIB

    def large_file(self, name: str, size: int, sync: bool = True) -> None:
        pool = memoryview(os.urandom(8 * MIB))
        with open(self.folder / name, "wb") as file:
            for at in range(0, size, 4 * MIB):
                start = random.randrange(4 * MIB)
                file.write(pool[start : start + min(4 * MIB, size - at)])
        if sync:
            os.sync()

    def small_files(self, name: str, count: int, sizes: tuple[int, int] = (KIB, 8 * KIB)) -> int:
        """A thousand to a folder. Returns their total size."""
        rng, total, pool = random.Random(0), 0, os.urandom(2 * MIB)
        for number in range(count):
            folder = self.folder / name / f"{number // 1000:04}"
            if number % 1000 == 0:
                folder.mkdir(parents=True)
            start, size = rng.randrange(MIB // 2), rng.randint(*sizes)
            with open(f"{folder}/{rng.getrandbits(64):016x}.bin", "wb") as file:
                total += file.write(pool[start : start + size])
        os.sync()
        return total
