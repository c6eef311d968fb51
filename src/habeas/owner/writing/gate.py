"""The one gate. Whatever takes a file off a copy, or puts another in its place, comes through here.

It only moves the file aside, into the kept folder. Dropping comes after the check.
"""

import time
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from habeas.entries import (
    KEPT,
    Entry,
    draft_of,
    folders_above,
    is_draft,
    is_escrow,
    is_note,
    parent_of,
    same_time,
)
from habeas.owner.copies import Claim, Copy
from habeas.owner.expected import Expected
from habeas.owner.holdings import Holdings
from habeas.owner.shelf import Row
from habeas.owner.undo_log import UndoLog
from habeas.owner.writing import versions
from habeas.owner.writing.misfits import EXCUSED, NOT_ASIDE, Misfit, misfit_of
from habeas.owner.writing.terms import term_of
from habeas.owner.writing.versions import is_version
from habeas.owner.writing.writer import Ready, Way, Writer, private_folder
from habeas.receipts.formers import Former, Why
from habeas.receipts.keeping import KEEPING, Keeping, Lot
from habeas.storage.base import Aside, Item, Part, Twin
from habeas.storage.failures import ABSENT

_COPYING = ("s3", "gs", "gcs", "az", "abfs")  # stores in which a rename is a copy


class Going(NamedTuple):
    former: Former
    there: Entry


class Gate(Writer):
    def __init__(self, copy: Copy, undo: UndoLog, lot: bytes, keeping: Keeping) -> None:
        """`lot` is the name of this command's folder."""
        super().__init__(copy, copy.label, copy.receipt.head)
        self.copy, self.lot, self.keeping = copy, lot, keeping
        self._undo = undo

    @property
    def renames_by_copy(self) -> bool:
        """As in a bucket, where names are also exact. A plain file need not be moved first."""
        location = self.copy.location
        return self.copy.storage.files_only and (location.has_prover or location.scheme in _COPYING)

    def draft(self, path: bytes) -> bytes:
        return self.copy.draft(path)

    def set_aside(self, going: Sequence[Going], *, link: bool = False) -> set[bytes]:
        """Returns the names of those that are now kept. With `link`, a name may stay as well."""
        copy, shelf = self.copy, self.copy.shelf
        if not (going and {"aside", "clone"} & set(copy.storage.offers)):
            return set()
        rows = [Row(self._free_lot(one.former.entry.path), one.former) for one in going]
        for row in rows:
            row.former.is_ours = True
        with copy.receipt.vault.transaction():
            KEEPING.write(copy.receipt.vault, self.keeping)
            shelf.add(rows, Lot(copy.receipt.opened_at, self.keeping.clock))
        items = [
            Aside(one.there.path, shelf.name(row), link)
            for one, row in zip(going, rows, strict=True)
        ]
        self.make_kept_folders(item.to for item in items)
        self.unlock({parent_of(item.path) for item in items})
        failed = set(range(len(items)))
        if "aside" in copy.storage.offers:
            failed = set(self._changing().set_aside(items))
        failed = {i for i in failed if not self._copy_aside(items[i], going[i].there)}
        self.sync()
        # Whatever the host has said, a row stays if its file is there.
        found = copy.storage.describe([items[index].to for index in sorted(failed)])
        pairs = zip(sorted(failed), found, strict=True)
        shelf.settle(rows, [rows[index] for index, there in pairs if not isinstance(there, Entry)])
        if failed:
            self.tidy(parent_of(items[index].to) for index in failed)
        return {item.path for index, item in enumerate(items) if index not in failed}

    def kept_draft(self, row: Row) -> bytes:
        """Outside the kept folder, where a sweep finds it."""
        return draft_of(self.copy.shelf.name(row).replace(b"/", b"\0"), self._label)

    def put_kept(self, rows: Sequence[Row]) -> int:
        """Links, and files from their drafts. It replaces nothing. Returns how many are there."""
        shelf = self.copy.shelf
        self.sync()
        files = [row for row in rows if row.former.entry.is_file]
        if files and "aside" in self.copy.storage.offers:
            self._changing().set_aside(
                [Aside(self.kept_draft(row), shelf.name(row), False) for row in files]
            )
        self.remove_drafts(list(map(self.kept_draft, files)))
        links = [shelf.as_there(row) for row in rows if row.former.entry.target]
        self._publish(
            {e.path: Item(e.path, draft_of(e.path, self._label), e.target) for e in links}
        )
        self.sync()
        found = self.copy.storage.describe(list(map(shelf.name, rows)))
        return sum(isinstance(there, Entry) for there in found)

    def make_kept_folders(self, names: Iterable[bytes]) -> None:
        folders = {
            above for folder in set(map(parent_of, names)) for above in folders_above(folder)
        }
        self._publish(
            {path: Item(path, mode=0o700, mtime=time.time_ns()) for path in sorted(folders)}
        )

    def settle(self) -> None:
        """After a kill, a row may stand for a file that was never moved, or was dropped."""
        shelf = self.copy.shelf
        if rows := shelf.unsettled:
            found = self.copy.storage.describe(list(map(shelf.name, rows)))
            shelf.settle(
                rows, [row for row, there in zip(rows, found, strict=True) if there in ABSENT]
            )

    def drop(self, rows: Sequence[Row]) -> list[Row]:
        """From the kept folder, for good. Returns those that are gone."""
        copy, shelf = self.copy, self.copy.shelf
        names = list(map(shelf.name, rows))
        found = copy.storage.describe(names)
        expected = copy.expected
        # Disks may have changed places, and the same name there may be another version's.
        ours = [
            there
            for row, there in zip(rows, found, strict=True)
            if isinstance(there, Entry) and self._may_be(row.former, there, expected)
        ]
        shelf.unsettle(rows)
        if copy.file:
            self._changing().remove([there.path for there in ours])
            removed = {there.path for there in ours}
        else:
            removed = self._delete(ours)
            if left := [there.path for there in ours if there.path not in removed]:
                # Deleting one hard link changes the stamp of the others, and some disks cache it.
                removed |= self._delete(
                    [e for e in copy.storage.describe(left) if isinstance(e, Entry)]
                )
        gone = [
            row
            for row, name, there in zip(rows, names, found, strict=True)
            if name in removed or there in ABSENT
        ]
        shelf.settle(rows, gone)
        self.tidy(map(parent_of, names))
        return gone

    def drop_in_place(self, found: Sequence[Entry]) -> set[bytes]:
        """For plain files that were not moved aside, once the check has passed."""
        return self._delete(found)

    def remove_folders(self, folders: Iterable[bytes]) -> set[bytes]:
        """Only empty ones can go."""
        return self._delete([private_folder(path) for path in sorted(folders, reverse=True)])

    def tidy(self, folders: Iterable[bytes]) -> None:
        """These kept folders and those above them go if they are empty."""
        if self.copy.file or self.renames_by_copy:
            return
        pages = self.copy.shelf.pages
        above = {above for folder in set(folders) for above in folders_above(folder)}
        self.remove_folders(
            f for f in above if next(pages.inside(f.removeprefix(KEPT)), None) is None
        )

    def put_own(self, name: bytes, data: bytes, mode: int, mtime: int) -> None:
        """A spread's note, or a part of its catalogue. It is on the disk after `sync`."""
        assert is_note(name) or is_draft(name)
        # Beside a single file only drafts can be reached, so there it has such a name for good.
        draft = name if self.copy.file else self.draft(name)
        self.remove_drafts([draft])
        self.write_all([Part(draft, 0, data, len(data), mode, mtime)])
        if draft != name:
            self.sync()
            self._changing().publish([Item(name, draft, b"", mode, mtime, replace=True)])

    def drop_own(self, found: Sequence[Entry]) -> None:
        assert all(is_note(entry.path) for entry in found)
        self._delete(found)

    def name_escrow(self, draft: bytes, name: bytes) -> None:
        """A file of an escrow takes its name, in place of an earlier one, and is on the disk."""
        assert is_escrow(draft) and is_escrow(name)
        self._changing().publish([Item(name, draft, b"", 0o600, time.time_ns(), replace=True)])
        self.sync()

    def drop_escrow(self, found: Collection[Entry], draft: bytes) -> None:
        """Files that no index names. A host that is too old to delete them has them emptied."""
        assert all(is_escrow(entry.path) for entry in found)
        if self.copy.file:
            self.remove_drafts([entry.path for entry in found])
        elif "delete" in self.copy.storage.offers:
            self._delete(list(found))
        else:
            for entry in (entry for entry in found if entry.size):
                self.write_all([Part(draft, 0, b"", 0, 0o600, 0)])
                self.name_escrow(draft, entry.path)

    def _name(self, path: bytes) -> bytes:
        names = self.copy.names
        return names.standing_for(path) if path.endswith(b"/") else names.in_its_folder(path)

    def _item(self, ready: Ready) -> Item:
        """Another name's file is moved away, and one that stands for this path is replaced."""
        item = super()._item(ready)
        return (
            item._replace(path=ready.way.name) if ready.way.name and not ready.way.owner else item
        )

    def _make_way(self, ready: Sequence[Ready], items: dict[bytes, Item]) -> dict[bytes, Misfit]:
        storage = self.copy.storage
        replacing = [one for one in ready if one.replaces and one.is_ours]
        if not replacing:
            return {}
        own = [items[one.entry.path] for one in replacing]
        found = storage.describe([item.path for item in own])
        drafts = storage.describe([item.draft for item in own])
        holdings = self.copy.ledger.holdings()
        failed, going = {}, {}
        for one, there, draft in zip(replacing, found, drafts, strict=True):
            path = one.entry.path
            if isinstance(there, int) and there not in ABSENT:
                failed[path] = misfit_of(there) or NOT_ASIDE
            elif isinstance(there, int) or not (there.is_file or there.target):
                continue  # nothing that has any bytes
            elif there.target == one.entry.target if one.entry.target else draft in ABSENT:
                continue  # nothing will take its place
            elif self._has_arrived(one, there):
                continue
            elif not (former := self._identified(one, there, holdings)):
                failed[path] = NOT_ASIDE
            elif not (one.way.is_saved and former.is_raw and self._is_plain(former)):
                going[path] = Going(former, there)
        by_path = {one.entry.path: one for one in replacing}
        rivals = {path: one for path, one in going.items() if by_path[path].way.owner}
        others = [
            one
            for path, one in going.items()
            if path not in rivals and not (self.renames_by_copy and self._is_plain(one.former))
        ]
        stuck = {one.there.path for one in (*rivals.values(), *others)}
        stuck -= self.set_aside(list(rivals.values())) | self.set_aside(others, link=True)
        for path in (path for path in going if going[path].there.path in stuck):
            if not self._can_do_without(by_path[path], items[path], going[path]):
                failed[path] = NOT_ASIDE
        if owners := [by_path[path].way.owner for path in rivals if path not in failed]:
            self.copy.ledger.disown(owners)
        return failed

    def _has_arrived(self, ready: Ready, there: Entry) -> bool:
        """Where a rename is a copy, a kill may leave both the new file and its draft."""
        is_resumed = self.renames_by_copy and ready.way == Way()
        return is_resumed and is_version(self.copy, there, ready.entry, by_time=False)

    def _identified(self, ready: Ready, there: Entry, holdings: Holdings) -> Former | None:
        """What is about to be replaced. None if that cannot be told."""
        copy, way = self.copy, ready.way
        path = way.owner or ready.entry.path
        is_vouched = way.stamp == there.stamp
        former = holdings.former(path)
        if former and (is_vouched or is_version(copy, there, former.entry, by_time=True)):
            if holdings.is_behind(path):
                return former
            return Former(former.entry, Why.REUSED, former.moved_to)  # it was pruned, not edited
        if is_vouched and way.owner and (sealed := holdings.version(path)):
            return Former(sealed, way.why)
        found = Former(replace(there, path=path), way.why, is_raw=True)
        if there.size and not self._is_plain(found):
            return found if versions.tag(copy, there, found.entry) else None
        return found

    def _is_plain(self, former: Former) -> bool:
        """It would go as soon as the check has passed, and no move needs it before."""
        return (
            not former.moved_to and self.keeping.left(term_of(former.why), self.keeping.clock) == 0
        )

    def _can_do_without(self, ready: Ready, item: Item, going: Going) -> bool:
        """Where the file cannot be moved aside. An undo file will do for a host that is too old."""
        copy, entry = self.copy, ready.entry
        if ready.way.is_saved:
            return True
        if self._is_plain(going.former):  # the check comes first, then
            return bool(entry.target or copy.proves([Claim(replace(entry, path=item.draft))]))
        if "aside" in copy.storage.offers or not (self._undo.enabled and ready.is_sealed):
            return False
        left = versions.as_left(copy.expected, entry)
        doomed = versions.Doomed(entry.path, going.there, [(0, going.there.size)], left, True)
        unread = versions.keep(self._undo, copy, [doomed])
        self._undo.commit()
        return not unread

    def _record(self, ready: Sequence[Ready], failed: dict[bytes, Misfit]) -> None:
        """Links are excused, in `failed`, where none can be made."""
        self.sync()
        ledger = self.copy.ledger
        placed = [one for one in ready if one.is_sealed and one.entry.path not in failed]
        links = [one.entry.path for one in ready if one.is_sealed and one.entry.target]
        with ledger.transaction():
            for is_ours in (True, False):
                if paths := [one.entry.path for one in placed if one.is_ours == is_ours]:
                    ledger.saw(paths, wrote=is_ours)
            if any(path not in failed for path in links):
                ledger.note_links(can_hold=True)
            elif unable := [
                p for p in links if failed[p].cause == "unable" and failed[p] is not NOT_ASIDE
            ]:
                ledger.note_links(can_hold=False)
                failed.update(dict.fromkeys(unable, EXCUSED))

    def _free_lot(self, path: bytes) -> bytes:
        """One command may move two files of one name aside."""
        lot, shelf = self.lot, self.copy.shelf
        while lot in shelf.lots and shelf.find(lot, path):
            lot += b"+"
        return lot

    def _copy_aside(self, item: Aside, there: Entry) -> bool:
        """By older requests. That also crosses into another file system."""
        single = bool(self.copy.file)
        draft = item.to if single else draft_of(item.to, self._label)
        if there.is_file and self.clone([Twin(item.path, there.size, draft, True)]):
            return False
        self.sync()
        named = {item.to: Item(item.to, draft, there.target, there.mode & 0o777, there.mtime)}
        if not single and (self._publish(named) or self._absent(named)):
            self.copy.storage.remove([draft])
            return False
        self.sync()
        if item.link:
            return True
        (now,) = self.copy.storage.describe([item.path])  # the link has changed its stamp
        return now in ABSENT or (
            isinstance(now, Entry) and now.looks_like(there) and bool(self._delete([now]))
        )

    def _may_be(self, former: Former, there: Entry, expected: Expected) -> bool:
        entry = former.entry
        if there.size == (entry.size if former.is_raw else expected.size(entry)):
            return there.target == entry.target
        return same_time(entry.mtime, there.mtime)

    def _delete(self, found: Sequence[Entry]) -> set[bytes]:
        """Each if it is still as found, and a folder if it is empty. Returns what is gone."""
        if not found or "delete" not in self.copy.storage.offers:
            return set()
        self.unlock({parent_of(entry.path) for entry in found})
        left = set(self._changing().delete([(entry.path, entry.stamp) for entry in found]))
        self.sync()
        return {entry.path for index, entry in enumerate(found) if index not in left}
