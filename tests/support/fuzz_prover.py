"""Builds the static prover for libFuzzer, which takes clang, and runs it with the given options."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from habeas.wire import messages as m
from support import CHECKOUT
from support.provers import SOURCES
from support.requests import Requests, plant
from support.talk import encoded


def seeds(count):
    """Short sessions."""
    with tempfile.TemporaryDirectory() as folder:
        plant(folder)
        for seed in range(count):
            requests = Requests(seed, f"{folder}/t")
            hello = m.Hello(1, b"t", write=True) if seed % 4 else requests.hello()
            yield b"".join(map(encoded, [hello, *(requests.next() for _ in range(3))]))


def main(*options):
    if not shutil.which("clang"):
        sys.exit("fuzzing the prover needs clang and its libFuzzer: apt-get install clang")
    corpus = CHECKOUT / "build/fuzz/prover"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(200)):
        (corpus / f"seed-{number}").write_bytes(seed)
    sources = [path for path in SOURCES if path.name != "main.c"]
    flags = ["-O1", "-g", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    target, program = CHECKOUT / "tests/native/fuzz_prover.c", f"{corpus}-fuzzer"
    subprocess.run(
        ["clang", *flags, f"-I{CHECKOUT}/native", target, *sources, "-o", program], check=True
    )
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with tempfile.TemporaryDirectory(dir=memory) as folder:
        words = [program, corpus, f"-artifact_prefix={corpus}-", "-timeout=30", *options]
        sys.exit(subprocess.run(words, cwd=folder).returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
