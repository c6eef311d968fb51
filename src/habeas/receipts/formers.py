"""Versions that are no longer the sealed ones, and why."""

from enum import IntEnum

from msgspec import Struct
from msgspec.structs import replace

from habeas.entries import Entry


class Why(IntEnum):
    """The numbers are stored. Where two hold, the higher one counts."""

    RUIN = 1  # a damaged file that was mended
    MOVED = 2
    SAVED = 3  # an undo file has it, or the user asked for none
    EDITED = 4
    DELETED = 5
    UNDONE = 16
    EXCLUDED = 17
    UNSURE = 18  # something in the source was suspect or refused
    UNREAD = 32  # something in the source could not be read
    DISPLACED = 33  # something else took its name
    VANISHED = 34  # from a folder whose time stood still
    REUSED = 35  # it was gone, and a new file has its name
    ARCHIVED = 36
    STRANGER = 37


_WHYS = {why.value: why for why in Why}
_OURS, _RAW, _SHIFT = 1, 2, 8


class Former(Struct, gc=False):
    """What a location has, or had, that is not the sealed version."""

    entry: Entry
    why: Why
    moved_to: bytes = b""  # the sealed path that took over its bytes
    is_ours: bool = True  # we wrote it there
    is_raw: bool = False  # the entry is the host's file as found, not a file that it has a piece of

    @classmethod
    def of(cls, row: Entry, usual: Why) -> "Former":
        """`usual` is for rows that give no reason, as those of an older Habeas."""
        why = _WHYS.get(row.stamp >> _SHIFT)
        is_raw = why is not None and bool(row.stamp & _RAW)
        if row.target and row.is_file:
            return cls(replace(row, target=b""), why or usual, row.target, bool(row.stamp), is_raw)
        return cls(row, why or usual, b"", bool(row.stamp), is_raw)

    def row(self, path: bytes = b"") -> Entry:
        """An entry has no fields for these, so they take its stamp and a file's target.

        To an older Habeas, any stamp but 0 says that we wrote it.
        """
        entry = self.entry
        stamp = self.why << _SHIFT | _OURS | _RAW * self.is_raw if self.is_ours else 0
        target = entry.target or self.moved_to
        return replace(entry, path=path or entry.path, stamp=stamp, target=target)
