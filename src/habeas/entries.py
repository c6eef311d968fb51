"""The things that a tree holds.

A path is relative and made of bytes. A folder's path ends in a slash, so that plain byte order
puts it right before its contents.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator
from itertools import accumulate
from stat import S_ISREG

from msgspec import Struct

MAX_PATH = 16 * 1024
KEPT = b".habeas-kept/"  # at the top of a location: the files that were moved aside
_NOTE = b".habeas-spread-"
_LEFTOVER = re.compile(rb"\.habeas-[0-9a-f]{6,10}-[0-9a-f]{24}(\.new)?\.part")
_ESCROW = re.compile(rb"\.habeas-escrow-[0-9a-f]{8}-[^/]*")
_TICKS = (1, 100, 10**3, 10**6, 10**7, 10**9, 2 * 10**9)  # of file systems, in nanoseconds

# A path and, for a link, its target.
Name = tuple[bytes, bytes]


class Entry(Struct, gc=False, array_like=True):
    path: bytes
    mode: int  # st_mode, with its file type
    size: int = 0  # 0 unless it is a file
    mtime: int = 0  # nanoseconds
    stamp: int = 0  # differs once the file was written to
    target: bytes = b""
    # Once sealed: the ids of full chunks of tags in the receipt, then the remaining tags.
    chunks: tuple[int, ...] = ()
    tags: bytes = b""

    def __repr__(self) -> str:
        return f"Entry({self.path!r})"  # tags are secret

    @property
    def is_file(self) -> bool:
        return S_ISREG(self.mode)

    @property
    def is_folder(self) -> bool:
        return self.path.endswith(b"/")

    def looks_like(self, other: "Entry") -> bool:
        """By kind, size and target: only the bytes can still differ."""
        return (self.is_file, self.size, self.target) == (other.is_file, other.size, other.target)


def after(path: bytes) -> bytes:
    """The least string that sorts after `path`."""
    return path + b"\0"


def parent_of(path: bytes) -> bytes:
    """The folder around a file or folder; empty at the top."""
    return path[: path.rfind(b"/", 0, -1) + 1]


def name_of(path: bytes) -> bytes:
    """The last one in it."""
    return path[len(parent_of(path)) :]


def is_name(name: bytes) -> bool:
    """One step down, and no more."""
    return name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name


def leads_out(path: bytes) -> bool:
    return path.startswith(b"/") or b".." in path.split(b"/")


def rival_of(path: bytes) -> bytes:
    """A file and a folder cannot share a name."""
    return path[:-1] if path.endswith(b"/") else path + b"/"


def folders_above(path: bytes) -> list[bytes]:
    """Outermost first. A folder's own path is the last."""
    return list(accumulate(name + b"/" for name in path.split(b"/")[:-1]))


def folders_apart(one: bytes, other: bytes) -> tuple[bytes, bytes]:
    """The outermost two folders in which these are the same path; both empty if there are none."""
    left = one.split(b"/")
    right = other.split(b"/")
    if left[-1] != right[-1]:
        return b"", b""
    while left and right and left[-1] == right[-1]:
        left.pop()
        right.pop()
    return b"".join(name + b"/" for name in left), b"".join(name + b"/" for name in right)


def with_implied(entries: Iterable[Entry]) -> Iterator[tuple[Entry, bool]]:
    """Each entry, and whether it is a folder with contents, which then speak for it."""
    folder = None
    for entry in entries:
        if folder:
            yield folder, entry.path.startswith(folder.path)
            folder = None
        if not entry.size and entry.path[-1:] == b"/":
            folder = entry
        else:
            yield entry, False
    if folder:
        yield folder, False


def draft_of(path: bytes, label: bytes) -> bytes:
    """The temporary name, in the same folder, under which a receipt with this label writes."""
    folder, slash, name = path.rpartition(b"/")
    mark = hashlib.sha256(name).hexdigest()[:24].encode()
    return b"%s%s.habeas-%s-%s.part" % (folder, slash, label.hex().encode(), mark)


def is_draft(path: bytes, label: bytes = b"") -> bool:
    name = path.rpartition(b"/")[2]
    return name.startswith(b".habeas-" + label.hex().encode()) and name.endswith(b".part")


def is_kept(path: bytes) -> bool:
    """Beside a single file only drafts can be reached, so its versions are named like drafts."""
    return path.startswith(KEPT) or (
        path.startswith(b".habeas-kept-") and path.endswith(b".part") and b"/" not in path
    )


def is_leftover(path: bytes) -> bool:
    """Exactly as we name drafts, so that no file of the user's is taken for one."""
    return b".habeas-" in path and _LEFTOVER.fullmatch(name_of(path)) is not None


def is_escrow(path: bytes) -> bool:
    """A file of an encrypted receipt. At any depth, as one location may lie in another."""
    return b".habeas-escrow-" in path and _ESCROW.fullmatch(name_of(path)) is not None


def note_of(label: bytes) -> bytes:
    """The name under which a host of a spread says who it is, at the top of its location."""
    return _NOTE + label.hex().encode()


def is_note(path: bytes) -> bool:
    """Or a part of the catalogue that goes with one."""
    rest = path[len(_NOTE) + 8 :]
    return path.startswith(_NOTE) and (not rest or rest.startswith(b".catalogue/"))


def same_time(sealed: int, found: int) -> bool:
    """Whether a modification time is the sealed one, perhaps on a disk with a coarser clock."""
    if any(found == sealed - sealed % tick for tick in _TICKS):
        return True
    fat = _TICKS[-1]  # Windows rounds up to it
    return sealed % 10**9 != 0 and found == sealed - sealed % fat + fat
