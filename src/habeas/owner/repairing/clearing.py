"""Taking what is no longer sealed off a copy, through the gate. It must be as we left it."""

from collections.abc import Callable, Collection, Iterator
from enum import Enum, auto
from typing import NamedTuple

from msgspec import msgpack, structs

from habeas.batches import batched
from habeas.entries import Entry, folders_above, parent_of, rival_of, same_time
from habeas.owner.copies import Claim
from habeas.owner.holdings import Holdings
from habeas.owner.names import folded
from habeas.owner.scratch import Scratch
from habeas.owner.writing.gate import Gate, Going
from habeas.owner.writing.terms import term_of
from habeas.receipts.formers import Former, Why
from habeas.receipts.receipt import Receipt
from habeas.storage.failures import ABSENT

_AT_ONCE = 8192

# Whether something of another kind is about to be sealed under this name.
_Coming = Callable[[bytes], bool]


class Asked(NamedTuple):
    delete: bool = False
    doubt: Why = Why.DELETED  # as in a plan
    is_sure: bool = False  # likewise
    excludes: Callable[[bytes], bool] = lambda _: False


class Left(NamedTuple):
    """Of a pruned file or link."""

    is_sealed_again: bool = False
    has_moved: bool = False  # its bytes are sealed under its new name
    is_in_the_way: bool = False  # of something of another kind
    is_ours: bool = False
    was_undone: bool = False
    has_vanished: bool = False


class Action(Enum):
    STAY = auto()
    OLD_NAME = auto()
    DELETE = auto()
    MAKE_WAY = auto()
    TAKE_BACK = auto()


def decide(left: Left, asked: Asked) -> Action:
    if left.is_sealed_again:
        return Action.STAY
    if left.has_moved:
        return Action.OLD_NAME
    if left.is_ours and left.was_undone:
        return Action.TAKE_BACK
    if left.is_ours and asked.delete and (asked.is_sure or not left.has_vanished):
        return Action.DELETE
    return Action.MAKE_WAY if left.is_in_the_way else Action.STAY


def why_for(action: Action, pruned: Former, asked: Asked) -> Why:
    if action is Action.OLD_NAME:
        return Why.MOVED
    if action is Action.MAKE_WAY:
        return max(pruned.why, Why.DISPLACED)
    why = Why.UNSURE if pruned.why is Why.VANISHED else pruned.why
    return max(why, asked.doubt, Why.EXCLUDED if asked.excludes(pruned.entry.path) else why)


def due(
    receipt: Receipt, holdings: Holdings, asked: Asked, coming: _Coming | None = None
) -> Iterator[tuple[Former, Action]]:
    """With folders that are in the way."""
    pages = receipt.pages
    blocked = b"\0"  # the last folder that was in the way
    for row in holdings.all_pruned():
        path = row.entry.path
        new = pages.find(row.moved_to) if row.moved_to else None
        is_in_the_way = (
            path.startswith(blocked)
            or bool(coming and coming(path))
            or pages.find(rival_of(path)) is not None
        )
        if row.entry.is_folder:
            if is_in_the_way and not path.startswith(blocked):
                blocked = path
            if (is_in_the_way or row.why is Why.UNDONE) and not pages.find(path):
                yield row, Action.MAKE_WAY
            continue
        left = Left(
            pages.find(path) is not None,
            new is not None and pages.have_same_bytes(new, row.entry),
            is_in_the_way,
            row.is_ours,
            row.why is Why.UNDONE,
            row.why is Why.VANISHED,
        )
        if (action := decide(left, asked)) is not Action.STAY:
            yield row, action


class Clearing:
    def __init__(self, gate: Gate, asked: Asked) -> None:
        self.deleted = 0  # files and links, apart from the old names of those that moved
        self.changed: list[bytes] = []  # the first few that were to go, and are not as we left them
        self.is_stuck = False  # the host could not take some away
        self._gate, self._copy, self._asked = gate, gate.copy, asked
        self._folders: set[bytes] = set()  # that are in the way, or may have become empty
        self._waiting = False  # some are to be dropped where they are
        self._holdings: Holdings | None = None

    def set_aside(self, coming: _Coming | None = None) -> None:
        """Before the check. With `coming`, only what is in the way of that."""
        gate = self._gate
        self._copy.names.forget()
        for going, actions in self._going(coming):
            if gate.renames_by_copy:
                later = self._plain(going)
                self._waiting |= bool(later)
                going = [one for one in going if one.former.entry.path not in later]
            moved = gate.set_aside(going)
            self._waiting |= len(moved) < len(going)
            self._note([one.former.entry.path for one in going if one.there.path in moved], actions)
        self._clear_folders()

    def drop_the_rest(self, unproven: Collection[bytes]) -> None:
        """Once the check has passed, but for the sealed paths in `unproven`."""
        if not self._waiting:
            return
        for going, actions in self._going(None):
            plain = self._plain(going)
            going = [one for one in going if one.former.moved_to not in unproven]
            dropped = self._gate.drop_in_place(
                [one.there for one in going if one.former.entry.path in plain]
            )
            self.is_stuck |= len(dropped) < len(going)
            self._note(
                [one.former.entry.path for one in going if one.there.path in dropped], actions
            )
        self._clear_folders()

    def is_waiting(self, path: bytes) -> bool:
        """Whether an extra file is about to be dropped, and needs no report."""
        if path + b"/" in self._folders and self._copy.storage.files_only:
            return True  # it goes with its files, or cannot be removed at all
        if not (self._waiting and "delete" in self._copy.storage.offers):
            return False
        holdings = self._holdings = self._holdings or self._copy.ledger.holdings()
        if row := holdings.pruned(path):
            return bool(row.moved_to) or (row.is_ours and self._asked.delete)
        return self._asked.delete and holdings.pruned(path + b"/") is not None

    def _going(self, coming: _Coming | None) -> Iterator[tuple[list[Going], dict[bytes, Action]]]:
        """The plan is put aside first, as each round changes the table that it comes from."""
        copy, asked = self._copy, self._asked
        with Scratch("CREATE TABLE due (rows)") as scratch:
            for batch in batched(
                due(copy.receipt, copy.ledger.holdings(), asked, coming=coming), _AT_ONCE
            ):
                self._folders.update(row.entry.path for row, _ in batch if row.entry.is_folder)
                rows = [
                    (Former(row.entry, why_for(action, row, asked), row.moved_to), action)
                    for row, action in batch
                    if not row.entry.is_folder and (action is Action.MAKE_WAY or not coming)
                ]
                scratch.db.execute("INSERT INTO due VALUES (?)", (msgpack.encode(rows),))
            for (body,) in scratch.db.execute("SELECT rows FROM due"):
                rows = msgpack.decode(body, type=list[tuple[Former, Action]])
                yield (
                    self._as_left([row for row, _ in rows]),
                    {row.entry.path: action for row, action in rows},
                )

    def _as_left(self, rows: list[Former]) -> list[Going]:
        """Size and time will do for an old name, as for an edit. The rest needs a proof."""
        copy, expected = self._copy, self._copy.expected
        going, claims, absent = [], [], []
        for row, there in zip(rows, copy.look([row.entry.path for row in rows]), strict=True):
            entry = row.entry
            if there in ABSENT or (isinstance(there, Entry) and copy.names.rival(there.path)):
                absent.append(entry.path)
            elif isinstance(there, Entry):
                going.append(Going(row, there))
                is_alike = (
                    there.size == expected.size(entry)
                    and there.is_file
                    and same_time(entry.mtime, there.mtime)
                )
                if not (row.why is Why.MOVED and is_alike):
                    claims.append(Claim(structs.replace(entry, path=there.path)))
        lacking = copy.proves(claims).lacking
        self.changed = list(dict.fromkeys([*self.changed, *lacking]))[:10]
        self._note(absent, {})
        return [one for one in going if one.there.path not in lacking]

    def _plain(self, going: list[Going]) -> set[bytes]:
        """Those that would go once the check has passed, and that no sealed name can lead to."""
        keeping = self._gate.keeping
        plain = {
            folded(one.there.path): one.former.entry.path
            for one in going
            if one.former.why is Why.MOVED
            or keeping.left(term_of(one.former.why), keeping.clock) == 0
        }
        for entry in self._copy.receipt.pages.entries() if plain else ():
            plain.pop(folded(entry.path), None)
        return set(plain.values())

    def _note(self, gone: list[bytes], actions: dict[bytes, Action]) -> None:
        if gone:
            self.deleted += sum(actions.get(path) is Action.DELETE for path in gone)
            self._folders.update(
                f for folder in set(map(parent_of, gone)) for f in folders_above(folder)
            )
            self._copy.ledger.disown(gone)

    def _clear_folders(self) -> None:
        copy = self._copy
        holdings = copy.ledger.holdings()
        if self._asked.delete:
            self._folders.update(
                row.entry.path for row in holdings.all_pruned() if row.entry.is_folder
            )
        folders = {
            copy.names.standing_for(path): path
            for path in self._folders
            if holdings.pruned(path) and not copy.receipt.pages.find(path)
        }
        if removed := self._gate.remove_folders(folders):
            copy.ledger.disown([folders[name] for name in removed])
