"""Writing to a store that holds whole files and nothing else."""

import os
from collections.abc import Sequence
from typing import Protocol

from habeas.storage.base import Aside, Item, Part, Taken, Twin
from habeas.storage.stores.driver import FILE, Each, Info, find, read_fully
from habeas.storage.stores.upload import CHUNK, Properties, Target
from habeas.storage.stores.uploads import Uploads


class Bucket(Target, Protocol):
    marks: bool  # it honours the mark in `Properties`

    def mark_on(self, key: bytes) -> str: ...

    def copy(self, source: bytes, key: bytes, properties: Properties) -> bool:
        """False if the store cannot do that by itself."""

    def move(self, draft: bytes, key: bytes, properties: Properties) -> None:
        """Over what is there, if `properties` name that. A kill may leave it under both names."""

    def set_aside(self, item: Aside, found: Info) -> bool:
        """As in `Writer`."""

    def delete(self, key: bytes) -> None:
        """A file, or a folder if it is empty."""

    def discard(self, key: bytes) -> None:
        """If it exists, and so that no old version of it stays."""


def mark_for(item: Item) -> str:
    """A draft's name stands for the receipt and the file. The last word is for this attempt."""
    return f"{_name(item.draft)} {item.mtime} {os.urandom(8).hex()}"


def time_in(mark: str, item: Item) -> int | None:
    """Of a mark that was made for this item's draft."""
    match mark.split():
        case [name, time, _] if name == _name(item.draft) and time.removeprefix("-").isdecimal():
            return int(time)
    return None


def _name(draft: bytes) -> str:
    return draft.rpartition(b"/")[2].decode()


class ObjectWriter:
    """A file that replaces another always goes by way of a draft. A new one need not."""

    def __init__(self, bucket: Bucket, each: Each) -> None:
        self._bucket = bucket
        self._uploads = Uploads(bucket, each)
        self._edits: set[bytes] = set()

    def expect(self, item: Item) -> None:
        if item.replace:
            self._edits.add(item.draft)
        elif self._bucket.marks:
            self._uploads.aims[item.draft] = (item.path, Properties(mark=mark_for(item)))

    def write(self, parts: Sequence[Part]) -> None:
        self._uploads.write(parts)

    def sync(self) -> None:
        self._uploads.sync()

    def publish(self, item: Item) -> bool:
        if item.target or not item.draft:
            return True  # links and folders live in the receipt alone
        try:
            self._uploads.finish(item.draft)
            return bool(self._uploads.aims.pop(item.draft, None)) or self._rename(item)
        except Taken:
            return False

    def clone(self, twin: Twin) -> bool:
        key, properties = self._uploads.aims.get(twin.draft, (twin.draft, Properties()))
        return self._bucket.copy(twin.path, key, properties._replace(like=twin.path))

    def set_aside(self, item: Aside, found: Info) -> bool:
        return self._bucket.set_aside(item, found)

    def delete(self, key: bytes) -> None:
        self._bucket.delete(key)

    def remove(self, draft: bytes) -> None:
        self._uploads.drop(draft)
        self._edits.discard(draft)
        key, properties = self._uploads.aims.pop(draft, (draft, Properties()))
        if not properties.mark or self._bucket.mark_on(key) == properties.mark:
            self._bucket.discard(key)

    def close(self) -> None:
        self._uploads.close()

    def _rename(self, item: Item) -> bool:
        bucket = self._bucket
        if not (draft := find(bucket, item.draft)):
            return True
        there = find(bucket, item.path)
        if there and there.mode != FILE:
            return False
        if there and not item.replace:
            if there.size != draft.size or not self._equal(item.draft, item.path, draft.size):
                return False
            bucket.discard(item.draft)  # a kill came between the copy and the deletion
        else:
            properties = Properties(
                item.path if there else b"", metadata=item.draft not in self._edits
            )
            bucket.move(item.draft, item.path, properties)
        self._edits.discard(item.draft)
        return True

    def _equal(self, one: bytes, other: bytes, size: int) -> bool:
        return all(
            read_fully(self._bucket, one, at, CHUNK)[0]
            == read_fully(self._bucket, other, at, CHUNK)[0]
            for at in range(0, size, CHUNK)
        )
