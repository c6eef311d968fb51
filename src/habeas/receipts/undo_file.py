"""An undo file: what one command destroyed, kept beside the receipt or book."""

import os
import re
from typing import Literal

import msgspec

from habeas.entries import Entry
from habeas.receipts.coverage import Mark
from habeas.receipts.history import Record
from habeas.receipts.kinds import UNDO_ID
from habeas.receipts.owner_file import Recorded, check_names
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.receipt import Habits
from habeas.receipts.vault import HEAD, Format, open_with_head

FORMAT = Format("undo file", UNDO_ID, version=1)

Action = Literal["repair", "put", "seal", "mint", "forget", "undo"]


class Overwritten(msgspec.Struct):
    """A file or link on a host: as it was, and enough to know it as it was left."""

    recorded: Recorded = msgspec.field(name="place")
    piece: int = msgspec.field(name="host")
    path: bytes  # as sealed
    before: Entry  # under the host's name for it
    ours: bool
    left: Entry  # with a tag for each block; the blocks that are not saved did not change
    saved: list[tuple[int, int, int]] = []  # offset, length and blob, which is 0 for zeros

    def __post_init__(self) -> None:
        check_names(paths=[self.path, self.before.path, self.left.path])


class Forgotten(msgspec.Struct):
    """A location."""

    key: bytes
    recorded: Recorded | None = msgspec.field(name="place")
    record: Record


class Head(msgspec.Struct):
    owner: bytes  # tells its receipt or book from another of the same name
    action: Action
    time: int
    taken: list[PageRef] = []  # entries as they were
    made: list[PageRef] = []  # entries that go again if those come back, without their tags
    moved: list[PageRef] = []  # of those taken, the ones that moved, with the new path as target
    marks: dict[bytes, list[Mark]] = {}  # each location's coverage, where it had findings
    forgotten: list[Forgotten] = []
    overwritten: list[int] = []  # blobs
    origin: tuple[bytes, Entry | None, Habits | None] | None = None  # if the source goes back too
    newest_token: bytes = b""  # a digest of it: a book's values count from there
    archived: list[PageRef] = []  # of those taken, the ones that were
    began: int = 0  # its command, as in the receipt's past
    turn: int = 0  # the number that its command had there, or would have had

    @property
    def is_empty(self) -> bool:
        return not (self.taken or self.made or self.forgotten or self.overwritten)

    def __repr__(self) -> str:
        return "Head(...)"


class UndoVault:
    def __init__(self, path: str, *, new: Head | None = None) -> None:
        self.vault, self.head = open_with_head(path, FORMAT, Head, new is not None, new)
        self.taken = Pages(self.vault, self.head.taken)
        self.moved = Pages(self.vault, self.head.moved)
        self.archived = Pages(self.vault, self.head.archived)
        self.made = Pages(self.vault, self.head.made)

    def close(self) -> None:
        self.vault.close()

    def overwritten(self, blob: int) -> Overwritten:
        return self.vault.decode(self.vault.get(blob), Overwritten)

    def commit(self) -> None:
        self.vault.put(HEAD, msgspec.msgpack.encode(self.head))
        self.vault.commit()


def beside(path: str) -> list[tuple[int, str]]:
    """The undo files of the receipt or book at this resolved path, by number, oldest first.

    Those that an undo wrote are called `redo`, and are used only when they are named.
    """
    folder, name = os.path.split(path)
    pattern = re.compile(re.escape(name) + r"\.(?:undo|redo)-([0-9]{1,9})")
    try:
        matches = filter(None, map(pattern.fullmatch, os.listdir(folder)))
    except OSError:
        return []
    return sorted((int(match[1]), os.path.join(folder, match[0])) for match in matches)


def next_beside(path: str, action: Action) -> str:
    number = max((number for number, _ in beside(path)), default=0) + 1
    return f"{path}.{'redo' if action == 'undo' else 'undo'}-{number}"
