"""A source, some disks and a receipt, with a plain record of what is on them.

It drives the command line alone, so that it can be run against an earlier release too.
"""

import json
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections import defaultdict
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from habeas import field
from habeas.cli.app import COMMANDS, run
from habeas.receipts.receipt import Receipt, tag_count

for _name in set(COMMANDS) - {"experiment", "serve"}:
    import_module(f"habeas.cli.{_name}")

BLOCK = 64
_EFFECTS = {
    "write_parts",
    "rename_drafts",
    "fsync",
    "sync_one",
    "sync_all",
    "unlink",
    "rename",
    "execute",
}


@dataclass
class Outcome:
    status: int
    lines: list

    def of(self, type):
        return [line for line in self.lines if line["type"] == type]


def command(*words, clock=0, kill_at=None):
    """In a fork. It may live under a wrong clock, or die before its `kill_at`-th effect."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        if not (child := os.fork()):
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)
            _child([*words, "--json"], clock, kill_at)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        printed, errors = (os.pread(file.fileno(), 2**24, 0).decode() for file in (out, err))
    assert "Traceback" not in errors and status != -signal.SIGALRM, errors
    return Outcome(status, [json.loads(line) for line in printed.splitlines() if line[-1] == "}"])


def _child(words, clock, kill_at):
    real, effects = time.time_ns, [0]

    def count(frame, event, function):
        if event == "c_call" and function.__name__ in _EFFECTS:
            reads = function.__name__ == "execute" and frame.f_code.co_name != "commit"
            effects[0] += not reads
            if effects[0] == kill_at:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        signal.alarm(100)
        time.time_ns = lambda: real() + clock
        if kill_at:
            threading.setprofile(count)
            sys.setprofile(count)
        status = run(words)
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
        status = 99
    os._exit(status)


def files_in(folder):
    """By path: the bytes and the modification time. Our own hidden files are no one's data."""
    return {
        str(path.relative_to(folder)): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
        if path.is_file() and "/.habeas-" not in str(path)
    }


class World:
    """Location number i is `mnt<i>/copy`. A disk is a folder, and mounting it is renaming it."""

    def __init__(self, hosts, parity):
        """With no `parity`, the hosts have plain copies."""
        self.spread = parity is not None
        self.data, self.parity = (hosts - parity, parity) if self.spread else (1, 0)
        self.locations = [f"mnt{number}/copy" for number in range(hosts)]
        self.places = {disk: f"mnt{disk}" for disk in range(hosts)}
        self.versions = defaultdict(set)  # every content that a path of the source has had
        self.times = defaultdict(set)  # and every time that the user has given it
        self.snapshots = {}
        self._clock = time.time_ns() - 10**15
        for folder in ("s", *self.places.values()):
            os.mkdir(folder)

    def now(self):
        self._clock += 3 * 10**9 + 1
        return self._clock

    def write(self, path, content):
        """As an editor saves: a new file in the old one's place."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).unlink(missing_ok=True)
        Path(path).write_bytes(content)
        os.utime(path, ns=(self.now(),) * 2)

    def note_source(self):
        for path, (content, mtime) in files_in("s").items():
            self.versions[path].add(content)
            self.times[path].add(mtime)

    def disks(self):
        return {disk: files_in(f"{place}/copy") for disk, place in self.places.items()}

    def is_mounted(self, number):
        return f"mnt{number}" in self.places.values()

    def piece(self, content, number):
        if not self.spread:
            return content
        stride = 16 * -(-len(content) // (16 * self.data))
        pieces = [content[i * stride : (i + 1) * stride] for i in range(self.data)]
        if number < self.data:
            return pieces[number]
        factors = [(number ^ i).to_bytes(16) for i in range(self.data)]
        return field.combine([_inverse(f) for f in factors], pieces).ljust(stride, b"\0")

    def sealed(self, receipt="r"):
        """By path: the bytes and the time; and the paths that a put was renaming."""
        if not os.path.exists(receipt):
            return {}, set()
        with Receipt(receipt) as opened:
            found = {}
            for entry in (entry for entry in opened.pages.entries() if entry.is_file):
                path, tags = entry.path.decode(), opened.tags(entry, 0, tag_count(entry))
                (content,) = (
                    version
                    for version in self.versions[path]
                    if len(version) == entry.size
                    and self._tags(opened.head.secret, version) == tags
                )
                found[path] = (content, entry.mtime)
            return found, {path.decode() for path in opened.staged}

    def wrong_at(self, number, sealed):
        """The sealed paths that the location does not have right, with what it has instead."""
        there = files_in(self.locations[number])
        found = {path: there.get(path, (None,))[0] for path in sealed}
        return {p: got for p, got in found.items() if got != self.piece(sealed[p][0], number)}

    def _tags(self, secret, content):
        columns = [field.tags(secret, BLOCK, self.piece(content, i)) for i in range(self.data)]
        starts = range(0, len(columns[0]), 16)
        return b"".join(c[at : at + 16].ljust(16, b"\0") for at in starts for c in columns)


def _inverse(element):
    result = field.ONE
    for _ in range(127):  # x^(2^128 - 2)
        element = field.multiply(element, element)
        result = field.multiply(result, element)
    return result
