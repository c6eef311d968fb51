"""Making the records of blocks. Run as a module, it does that for the process that started it.

Each block takes a few short calls into libraries. With small blocks, threads would spend their
time handing over the interpreter's lock, so such work goes to processes.
"""

import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from habeas.field import ZERO
from habeas.schemes import group, public

Block = bytes | memoryview | None  # None is one that could not be had
_SMALL = 32 * 1024  # bytes, on average
_WORTH_A_START = 10_000  # files


def records_of(scalars: bytes, block_size: int, blocks: list[Block]) -> list[bytes]:
    return [
        public.digests(block_size, block) + group.times_base(public.fast_logarithm(scalars, block))
        if block
        else ZERO + public.NO_POINT
        for block in blocks
    ]


class RecordMaker:
    """Each thread that calls it gets a process of its own."""

    def __init__(self, scalars: bytes, block_size: int, files: int) -> None:
        self._scalars, self._block_size = scalars, block_size
        self._in_processes = files >= _WORTH_A_START and bool(sys.executable)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def records(self, blocks: list[Block]) -> list[bytes]:
        if self._in_processes and sum(len(b or b"") for b in blocks) < _SMALL * len(blocks):
            try:
                return self._ask([bytes(block or b"") for block in blocks])
            except (OSError, EOFError, pickle.UnpicklingError):
                self._in_processes = False  # only speed is lost
        return records_of(self._scalars, self._block_size, blocks)

    def close(self) -> None:
        for process in self._processes.values():
            with suppress(OSError), process:
                process.kill()

    def _ask(self, blocks: list[bytes]) -> list[bytes]:
        process = self._processes.get(threading.get_ident())
        if is_new := process is None:
            process = self._processes[threading.get_ident()] = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],  # -P: no code from the working folder
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        assert process and process.stdin and process.stdout
        if is_new:
            pickle.dump((self._scalars, self._block_size), process.stdin)
        pickle.dump(blocks, process.stdin)
        process.stdin.flush()
        records: list[bytes] = pickle.load(process.stdout)
        return records


def _serve() -> None:
    scalars, block_size = pickle.load(sys.stdin.buffer)
    while True:  # until the input ends
        blocks = pickle.load(sys.stdin.buffer)
        pickle.dump(records_of(scalars, block_size, blocks), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
