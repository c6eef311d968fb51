"""Turning parts, which come in any order, into whole objects."""

import hashlib
import os
import threading
from collections.abc import Sequence
from contextlib import closing

from habeas.entries import is_draft
from habeas.errors import HostError
from habeas.storage.base import Part
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Each
from habeas.storage.stores.upload import Properties, Target, Upload

_MOST_OPEN = 128  # parts of one object that a patch may hold, each in a file of its own

Refusal = OSError | Withheld  # of one file


class Uploads:
    """When the store refuses one file, the others are still written.

    The caller learns which one it was by offering each again, and nothing is sent twice.
    """

    def __init__(self, target: Target, each: Each) -> None:
        self.aims: dict[bytes, tuple[bytes, Properties]] = {}  # drafts that go to another key
        self._target, self._each = target, each
        self._open: dict[bytes, Upload] = {}
        self._stored: set[bytes] = set()  # drafts, until they are finished or dropped
        self._refused: dict[bytes, Refusal] = {}
        self._had: dict[bytes, set[tuple[int, bytes]]] = {}  # parts that may be offered again
        self._lock = threading.Lock()
        self._patching = threading.Lock()  # a sync must not end a patch under a writer's hands
        self._broken = False

    def write(self, parts: Sequence[Part]) -> None:
        by_key: dict[bytes, list[Part]] = {}
        for part in parts:
            if not self._has(part):
                by_key.setdefault(part.path, []).append(part)
        drafts = [own for key, own in by_key.items() if is_draft(key)]
        try:
            for own in (own for key, own in by_key.items() if not is_draft(key)):
                with self._patching:
                    self._offer(own)
            self._each(lambda index: self._offer(drafts[index]), range(len(drafts)))
        except BaseException:
            self._broken = True
            raise
        if refusal := next(filter(None, map(self._refused.get, by_key)), None):
            for key in by_key.keys() - self._refused.keys():
                self._had.setdefault(key, set()).update(map(_digest, by_key[key]))
            raise refusal

    def sync(self) -> None:
        """Ends the patches. A draft with bytes still to come cannot be in the store yet."""
        with self._patching:
            for key in [*self._open, *self._refused, *self._had]:
                if not is_draft(key):
                    if key not in self._refused:
                        self.finish(key)
                    self.drop(key)

    def finish(self, key: bytes) -> None:
        self._had.pop(key, None)
        self._stored.discard(key)
        if refusal := self._refused.get(key):
            raise refusal
        if upload := self._take(key):
            with closing(upload):
                if self._broken:  # a part that was lost must not pass for a hole
                    raise HostError(f"an earlier write to {os.fsdecode(key)!r} may have failed")
                try:
                    upload.finish(key, needed=not is_draft(key))
                except (OSError, Withheld) as error:
                    self._refused[key] = error
                    raise

    def drop(self, key: bytes) -> None:
        self._refused.pop(key, None)
        self._had.pop(key, None)
        self._stored.discard(key)
        if upload := self._take(key):
            upload.close()

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _offer(self, parts: list[Part]) -> None:
        key = parts[0].path
        try:
            for part in parts:
                if key not in self._refused:
                    self._write(part)
        except (OSError, Withheld) as error:
            self._refused.setdefault(key, error)

    def _write(self, part: Part) -> None:
        key = part.path
        is_patch = not is_draft(part.path)
        if is_patch and key not in self._open:
            self._target.stat(key)  # it must exist
        with self._lock:
            if key in self._stored and part.size and not part.data:
                return  # a spread's short piece has nothing in the last stripe
            if key not in self._open:
                to, properties = self.aims.get(
                    key, (key, Properties(like=key if is_patch else b""))
                )
                self._open[key] = Upload(self._target, to, part.size, properties)
            upload = self._open[key]
        upload.write(part.offset, part.data)
        if upload.done:
            if not is_patch:
                self._stored.add(key)
            self._take(key)
        elif is_patch and upload.open_parts >= _MOST_OPEN:
            self.finish(key)

    def _has(self, part: Part) -> bool:
        had = self._had.get(part.path)
        if had and (digest := _digest(part)) in had:
            had.remove(digest)
            return True
        return False

    def _take(self, key: bytes) -> Upload | None:
        with self._lock:
            return self._open.pop(key, None)


def _digest(part: Part) -> tuple[int, bytes]:
    return part.offset, hashlib.sha256(part.data).digest()
