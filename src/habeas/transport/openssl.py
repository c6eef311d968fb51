"""A host with only a POSIX shell and OpenSSL 3. The script goes down the shell's standard input."""

import os
import re
import select
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Literal, cast

from habeas.batches import batched
from habeas.entries import Name
from habeas.errors import HostError
from habeas.field import add
from habeas.schemes import gmac
from habeas.schemes.fingerprints import ReedSolomon, stretch
from habeas.text import printable
from habeas.transport.channel import Cancelled
from habeas.transport.link import Link
from habeas.transport.patience import READ_BYTES
from habeas.wire.framing import BANNER, MAX_GREETING

Outcome = bytes | Literal["ok", "missing", "unreadable", "relinked"]

_AT_ONCE = 256
_MARK = b"habeas:"
# Only builtins and openssl; sleep and readlink are used if they are there. A path reaches a
# command only as a quoted word that starts with "./" or "/".
_PRELUDE = rb"""
LC_ALL=C; export LC_ALL
say() { printf '\nhabeas:%s\n' "$1"; }
mac() {
    openssl mac -cipher AES-256-GCM -macopt "hexkey:$key" \
        -macopt hexiv:000000000000000000000000 "$@" GMAC 2>/dev/null
}
digest() {
    if [ ! -f "$1" ]; then say missing
    elif value=$(mac -in "$1" </dev/null); then say "$value"
    else say unreadable; fi
}
file() { if [ -h "$1" ]; then say missing; else digest "$1"; fi; }
folder() { if [ -d "$1" ] && [ ! -h "$1" ]; then say ok; else say missing; fi; }
link() {
    if [ ! -h "$1" ]; then say missing
    elif ! value=$(readlink "$1" 2>/dev/null </dev/null && echo .); then say ok
    elif [ "$value" = "$2
." ]; then say ok
    else say relinked; fi
}
(while sleep 1 && kill -0 $$; do printf '\n'; done) </dev/null 2>/dev/null &
"""


def quoted(word: bytes) -> bytes:
    return b"'" + word.replace(b"'", b"'\\''") + b"'"


class ShellHost:
    def __init__(
        self, link: Link, path: bytes, single: bool, timeout: float, cancel: threading.Event
    ) -> None:
        self.bytes_sent = self.bytes_received = 0
        self._link, self._timeout, self._cancel = link, timeout, cancel
        self._single = single
        if path == b"~" or path.startswith(b"~/"):
            self._root = b'"$HOME"' + quoted(path[1:])
        else:
            self._root = quoted(path if path.startswith(b"/") else b"./" + path)
        self._outgoing = bytearray(_PRELUDE)
        self._incoming = bytearray()
        self._answered = False
        os.set_blocking(link.source, False)
        os.set_blocking(link.sink, False)

    def close(self) -> None:
        self._link.close()

    def check(self) -> None:
        """A known answer under a key that is no token's, before any token is spent."""
        key = os.urandom(gmac.KEY_SIZE)
        data = b"habeas"
        point, mask = gmac.point_and_mask(key)
        (value,) = ReedSolomon([point]).values([stretch(data, len(data), len(data))[0]])
        self._outgoing += b'key=%s; say "$(printf %s | mac)"\n' % (key.hex().encode(), data)
        self._outgoing += b'say "$(openssl version 2>/dev/null </dev/null)"\n'
        answer = self._line(0)
        version = self._line(0)
        if answer.lower() != add(value, mask).hex().encode():
            has = printable(version[:60].decode(errors="replace")) or "no openssl on its PATH"
            raise HostError(f"the host has {has}, and cannot compute GMAC; install OpenSSL 3 there")

    def outcomes(self, key: bytes, entries: Iterable[tuple[Name, int]]) -> Iterator[Outcome]:
        """For a file that was read, its fingerprint. Each entry comes with its size."""
        mask = gmac.point_and_mask(key)[1]
        entries = iter(entries)
        self._outgoing += b"key=%s; root=%s\n" % (key.hex().encode(), self._root)
        for batch in batched(entries, _AT_ONCE):
            self._outgoing += b"".join(self._command(*name) for name, _ in batch)
            for (path, target), size in batch:
                word = self._line(size).decode(errors="replace")
                has_bytes = not target and not path.endswith(b"/")
                if word in ("missing", "unreadable") or (
                    word in ("ok", "relinked") and not has_bytes
                ):
                    yield cast(Outcome, word)
                elif has_bytes and re.fullmatch("[0-9A-Fa-f]{32}", word):
                    yield add(bytes.fromhex(word), mask)
                else:
                    raise HostError(
                        "the host's shell gave an answer that makes no sense; try again"
                    )

    def _command(self, path: bytes, target: bytes) -> bytes:
        if self._single:
            return b'digest "$root"\n'  # the location itself may be a link, as with any host
        word = b'"$root"' + quoted(b"/" + path.rstrip(b"/"))
        if target:
            return b"link %s %s\n" % (word, quoted(target))
        return b"%s %s\n" % (b"folder" if path.endswith(b"/") else b"file", word)

    def _line(self, size: int) -> bytes:
        """openssl shows no progress, so a file gets the time that the slowest host would need."""
        began = time.monotonic()
        before = self.bytes_received
        deadline = began + self._timeout * (1 + size / READ_BYTES)
        while True:
            if not self._answered and BANNER in self._incoming:
                raise HostError(
                    "this key runs only Habeas, and no shell; use a receipt from `habeas seal`, "
                    "or a book that was minted without --openssl"
                )
            while (end := self._incoming.find(b"\n")) >= 0:
                line = bytes(self._incoming[:end])
                del self._incoming[: end + 1]
                if line.startswith(_MARK):
                    self._answered = True
                    return line[len(_MARK) :]
            if self.bytes_received - before > MAX_GREETING + 2 * (time.monotonic() - began):
                raise HostError("the host does not run a POSIX shell; check `ssh HOST sh`")
            if time.monotonic() > deadline:
                raise HostError("the host took too long; try again with a longer --timeout")
            self._exchange()

    def _exchange(self) -> None:
        if self._cancel.is_set():
            raise Cancelled
        poll = select.poll()
        poll.register(self._link.source, select.POLLIN)
        if self._outgoing:
            poll.register(self._link.sink, select.POLLOUT)
        for fd, _ in poll.poll(100):
            if fd == self._link.source:
                if not (data := os.read(fd, 1 << 16)):
                    raise HostError(self._link.obituary(self._answered))
                self._incoming += data
                self.bytes_received += len(data)
                continue
            try:
                sent = os.write(fd, self._outgoing)
            except BlockingIOError:
                continue
            except OSError:
                self._outgoing.clear()  # the reason is still to be read
                continue
            self.bytes_sent += sent
            del self._outgoing[:sent]
