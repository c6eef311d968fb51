"""Writing drafts and giving them their names, at a place that may not be able to hold them all."""

import errno
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Literal, NamedTuple

from habeas.entries import Entry, is_draft, parent_of
from habeas.errors import HostError
from habeas.owner.unicode_forms import normal
from habeas.storage.base import Direct, Item, Part, Storage, Taken
from habeas.storage.by_reading import Withheld
from habeas.storage.failures import BAD_NAME, in_words
from habeas.storage.walk import Walker
from habeas.transport.channel import Refused

Cause = Literal["taken", "full", "name", "unable"]

# Errors about one file. Any other is about the place, and ends the command.
_CAUSES: dict[int, Cause] = {
    errno.ENOSPC: "full",
    errno.EDQUOT: "full",
    errno.EFBIG: "unable",
    errno.EPERM: "unable",
    errno.ENOSYS: "unable",
    errno.ENOTSUP: "unable",
    **dict.fromkeys(BAD_NAME, "name"),
    errno.ENOENT: "name",  # as exFAT says through FUSE
}


class Misfit(NamedTuple):
    cause: Cause
    why: str


TAKEN = Misfit("taken", "something else is in its place, and was left as it is")
CLASH = Misfit("taken", "its name differs only in case from another's, which that disk ignores")


def misfit_of(code: int) -> Misfit | None:
    if (cause := _CAUSES.get(code)) == "name":
        return Misfit("name", "that file system cannot hold this name")
    return Misfit(cause, f"it could not be written: {os.strerror(code)}") if cause else None


def expect(storage: Storage, items: Iterable[Item]) -> None:
    """As in `Direct`. Each must then be written in full, or removed."""
    if storage.files_only and isinstance(storage, Direct):
        storage.expect(list(items))


def write(storage: Storage, parts: Sequence[Part]) -> dict[bytes, Misfit]:
    """Returns what did not fit, by the paths of the parts. The rest is written."""
    try:
        if parts:
            storage.write(parts)
        return {}
    except (HostError, OSError) as error:
        if not (misfit := _misfit(error)):
            raise
    by_path: defaultdict[bytes, list[Part]] = defaultdict(list)
    for part in parts:
        by_path[part.path].append(part)
    if len(by_path) == 1:
        return {parts[0].path: misfit}
    return {path: why for own in by_path.values() for path, why in write(storage, own).items()}


def publish(storage: Storage, items: Sequence[Item]) -> dict[bytes, Misfit]:
    """Returns what did not get its name, by path. Their drafts stay, but for those of links."""
    try:
        failed = {items[index].path: TAKEN for index in storage.publish(items)} if items else {}
    except (HostError, OSError) as error:
        if not (misfit := _misfit(error)):
            raise
        if len(items) == 1:
            failed = {items[0].path: misfit}
        else:
            half = len(items) // 2
            return publish(storage, items[:half]) | publish(storage, items[half:])
    if links := [item for item in items if item.target and item.path in failed]:
        storage.remove([link.draft for link in links])
        for link, there in zip(links, storage.describe([link.path for link in links]), strict=True):
            if isinstance(there, Entry) and there.target == link.target:
                del failed[link.path]
    return failed


def publish_checked(storage: Storage, items: Sequence[Item]) -> dict[bytes, Misfit]:
    """As `publish`, and then looks. Success is checked, not inferred from the lack of an error."""
    failed = publish(storage, items)
    done = [
        item
        for item in items
        if item.path not in failed and item.draft and not (item.target and storage.files_only)
    ]
    for item, there in zip(done, storage.describe([item.path for item in done]), strict=True):
        if not (isinstance(there, Entry) and (there.target if item.target else there.is_file)):
            failed[item.path] = Misfit("name", "it did not appear under its name")
    return failed


def sweep(storage: Storage, label: bytes, wanted: Collection[bytes]) -> bool:
    """Removes this receipt's drafts, but for those that are wanted. True if there were any."""
    names = (path for path, _ in Walker(storage).between())
    stale = (path for path in names if is_draft(path, label) and path not in wanted)
    swept = False
    while batch := list(islice(stale, 1024)):
        storage.remove(batch)
        swept = True
    return swept


class Aliases:
    """On a disk that ignores case, a name may lead to another name's file."""

    def __init__(self, storage: Storage, single: bool) -> None:
        self._storage = storage
        self._possible = not single
        self._listed: dict[bytes, set[str] | None] = {}  # the folders on the way to the last path

    def is_alias(self, path: bytes) -> bool:
        """Of a path at which something was found."""
        folder = parent_of(path)
        if not self._possible:
            return False
        names = self._listed.get(folder)
        may_be_new = names is not None and normal(path) not in names
        if folder not in self._listed or may_be_new:
            self._listed = {f: known for f, known in self._listed.items() if folder.startswith(f)}
            try:
                names = {
                    normal(name.rstrip(b"/")) for name in self._storage.list_folder(folder).paths
                }
            except OSError:
                names = None
            self._listed[folder] = names
        return names is not None and normal(path) not in names


def _misfit(error: HostError | OSError) -> Misfit | None:
    if isinstance(error, Taken):
        return TAKEN
    if isinstance(error, OSError):
        return misfit_of(error.errno or 0)
    if isinstance(error, Withheld):  # SFTP gives no reasons
        return Misfit("unable", f"it could not be written: {error}")
    if isinstance(error, Refused):  # numbers differ between systems, so a host uses words
        return next((misfit_of(c) for c in _CAUSES if str(error).endswith(in_words(c))), None)
    return None
