"""What a put may do at each host with a name that it wants to write."""

import errno
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from habeas.entries import Entry, same_time
from habeas.owner.copies import Copy
from habeas.owner.holdings import Holdings
from habeas.owner.unicode_forms import Aliases
from habeas.owner.writing.misfits import CLASH, Misfit, misfit_of
from habeas.owner.writing.versions import is_version
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Direct, Item
from habeas.storage.failures import ABSENT

STRANGER = Misfit(
    "taken", "something else has this name there, and was left as it is; move it away"
)
LOOK_ALIKE = Misfit(
    "taken",
    "the file there has the same size and time but other bytes, and was left as it is; "
    "one of the two may have rotted, so compare them and move the bad one away",
)


@dataclass
class Admitted:
    """Hosts go by their index in the list."""

    replaces: bool = False
    # These have an unknown file of the right size. It is compared, and never written to.
    present: set[int] = field(default_factory=set)
    if_different: Misfit = STRANGER
    ours: set[int] = field(default_factory=set)  # those of them where a put of ours left it
    # These have a file that is ours, but not as we left it. It goes into the undo file.
    to_keep: dict[int, Entry] = field(default_factory=dict)
    # These have a version that the draft can start as, so that only other blocks are sent.
    bases: dict[int, Entry] = field(default_factory=dict)
    dense: bool = False  # the draft may hold old bytes, so zeros must be written too


class Found(NamedTuple):
    """Of what has the name at one host."""

    is_other_kind: bool = False  # a folder; or a file, where a link is to go
    is_alias: bool = False  # it is another name's file
    is_same_link: bool = False
    is_version: bool = False  # the one that was left there, or else the sealed one
    was_ours: bool = False  # it is a file or link, and some version was written or proven there
    was_begun: bool = False  # a put stored it, and was cut short before it could record that
    same_size: bool = False  # as the new file
    same_time: bool = False


class Action(Enum):
    LEAVE = auto()
    LEAVE_ALIAS = auto()
    ADOPT = auto()  # it is as it should be
    REPLACE = auto()
    SAVE_AND_REPLACE = auto()  # it goes into the undo file first
    COMPARE = auto()  # and if it differs, leave it
    COMPARE_LOOK_ALIKE = auto()  # if it differs, it may be the source that has rotted


def decide(found: Found) -> Action:
    if found.is_other_kind:
        return Action.LEAVE
    if found.is_alias:
        return Action.LEAVE_ALIAS
    if found.is_same_link:
        return Action.ADOPT
    if found.is_version:
        return Action.REPLACE
    if found.same_size and found.same_time:  # the user has copied it, or it was pruned and is back
        return Action.COMPARE_LOOK_ALIKE
    if found.was_ours or found.was_begun:
        return Action.SAVE_AND_REPLACE
    return Action.COMPARE if found.same_size else Action.LEAVE


class Admission:
    """Nothing is replaced but a version that we wrote or proved there."""

    def __init__(self, receipt: Receipt, hosts: list[Copy]) -> None:
        self._receipt, self._hosts = receipt, hosts
        self._aliases = [Aliases(copy.storage, bool(receipt.head.file)) for copy in hosts]

    def admit(
        self, entries: list[Entry], found: list[list[Entry | int]]
    ) -> list[Admitted | tuple[Copy, Misfit]]:
        """`found` has, for each host, what is there under the entries' names."""
        # Read afresh, as each batch of the put changes them.
        holdings = [copy.ledger.holdings() for copy in self._hosts]
        outcomes: list[Admitted | tuple[Copy, Misfit]] = []
        for entry, *theres in zip(entries, *found, strict=True):
            admitted = Admitted()
            outcomes.append(admitted)
            for nth, there in enumerate(theres):
                if there == errno.ENOENT:
                    continue
                with self._hosts[nth].writing():
                    misfit = self._at(nth, entry, there, holdings[nth], admitted)
                if misfit:
                    outcomes[-1] = (self._hosts[nth], misfit)
                    break
        return outcomes

    def _at(
        self, nth: int, entry: Entry, there: Entry | int, holdings: Holdings, admitted: Admitted
    ) -> Misfit | None:
        if isinstance(there, int):
            if there == errno.ENOTDIR:
                return STRANGER
            return misfit_of(there) if there == errno.ENAMETOOLONG or there not in ABSENT else None
        if entry.is_folder:
            return None
        copy = self._hosts[nth]
        found, version = self._look(nth, entry, there, holdings)
        match decide(found):
            case Action.LEAVE:
                return STRANGER
            case Action.LEAVE_ALIAS:
                return CLASH
            case Action.REPLACE:
                admitted.replaces = True
                is_large = entry.is_file and there.size > copy.receipt.head.block_size
                if version and is_large and "patch" in copy.storage.offers:
                    admitted.bases[nth] = version
            case Action.SAVE_AND_REPLACE:
                admitted.replaces = True
                admitted.to_keep[nth] = there
            case Action.COMPARE_LOOK_ALIKE:
                admitted.present.add(nth)
                admitted.if_different = LOOK_ALIKE
                if found.was_begun:
                    admitted.ours.add(nth)
            case Action.COMPARE | Action.ADOPT:
                admitted.present.add(nth)
        return None

    def _look(
        self, nth: int, entry: Entry, there: Entry, holdings: Holdings
    ) -> tuple[Found, Entry | None]:
        """With the version that it ought to be."""
        copy = self._hosts[nth]
        if stat.S_ISDIR(there.mode) or (there.is_file and entry.target):  # it may be the only copy
            return Found(is_other_kind=True), None
        if self._aliases[nth].is_alias(entry.path):
            return Found(is_alias=True), None
        if there.target and there.target == entry.target:
            return Found(is_same_link=True), None
        sealed = self._receipt.pages.find(entry.path)
        known = holdings.version(entry.path)
        if self._receipt.head.layout.is_spread:
            known = sealed or known
        # What was pruned is no earlier version of this file: an edit is not what replaces it.
        version = sealed and (known or sealed)
        if version and is_version(copy, there, version, by_time=bool(known)):
            return Found(is_version=True), version
        begun = None if known else _begun_with(copy, entry)
        found = Found(
            was_ours=bool(known and (there.is_file or there.target)),
            was_begun=begun is not None,
            same_size=there.is_file and there.size == copy.expected.size(entry),
            same_time=same_time(entry.mtime, there.mtime)
            if begun is None
            else begun == entry.mtime,
        )
        return found, None


def _begun_with(copy: Copy, entry: Entry) -> int | None:
    if not isinstance(copy.storage, Direct):
        return None
    return copy.storage.begun_with(Item(entry.path, copy.draft(entry.path)))
