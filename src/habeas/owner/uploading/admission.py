"""What a put may do at each host with a name that it wants to write."""

import errno
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from habeas.entries import Entry, same_time
from habeas.owner.copies import Copy
from habeas.owner.holdings import Holdings
from habeas.owner.sealing.plan import Plan
from habeas.owner.writing.misfits import CLASH, Misfit, misfit_for, misfit_of
from habeas.owner.writing.versions import is_version
from habeas.owner.writing.writer import Way
from habeas.receipts.formers import Why
from habeas.storage.base import Direct, Item
from habeas.storage.by_reading import Withheld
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
    ways: dict[int, Way] = field(default_factory=dict)
    dense: bool = False  # the draft may hold old bytes, so zeros must be written too


class Found(NamedTuple):
    """Of what has the name at one host."""

    is_other_kind: bool = False  # a folder; or a file that is no version, where a link is to go
    is_alias: bool = False  # it is another name's file
    is_leaving: bool = False  # and that name is pruned, and the file is as we left it
    is_same_link: bool = False
    is_version: bool = False  # the one that was left there, or else the sealed one
    is_pruned: bool = False  # it is as it was when it was pruned
    was_ours: bool = False  # it is a file or link, and some version was written or proven there
    was_begun: bool = False  # a put stored it, and was cut short before it could record that
    same_size: bool = False  # as the new file
    same_time: bool = False


class Action(Enum):
    LEAVE = auto()
    LEAVE_ALIAS = auto()
    ADOPT = auto()  # it is as it should be
    REPLACE = auto()
    DISPLACE = auto()
    SAVE_AND_REPLACE = auto()  # it goes into the undo file first
    COMPARE = auto()  # and if it differs, leave it
    COMPARE_LOOK_ALIKE = auto()  # if it differs, it may be the source that has rotted


def decide(found: Found) -> Action:
    if found.is_other_kind:
        return Action.LEAVE
    if found.is_alias and found.same_size and found.same_time:  # a name has only changed its case
        return Action.COMPARE
    if found.is_alias:
        return Action.DISPLACE if found.is_leaving else Action.LEAVE_ALIAS
    if found.is_same_link:
        return Action.ADOPT
    if found.is_version:
        return Action.REPLACE
    if found.same_size and found.same_time:  # the user has copied it, or it was pruned and is back
        return Action.COMPARE_LOOK_ALIKE
    if found.is_pruned:
        return Action.REPLACE
    if found.was_ours or found.was_begun:
        return Action.SAVE_AND_REPLACE
    return Action.COMPARE if found.same_size else Action.LEAVE


class Admission:
    """Nothing is replaced but a version that we wrote or proved there."""

    def __init__(self, plan: Plan, hosts: list[Copy]) -> None:
        self._plan, self._receipt, self._hosts = plan, plan.receipt, hosts

    def admit(
        self, entries: list[Entry], found: list[list[Entry | int]]
    ) -> list[Admitted | tuple[Copy, Misfit]]:
        """`found` has, for each host, what is there under the entries' names."""
        # Read afresh, as each batch of the put changes them.
        holdings = [copy.ledger.holdings() for copy in self._hosts]
        outcomes: list[Admitted | tuple[Copy, Misfit]] = []
        proven: list[list[bytes]] = [
            [] for _ in self._hosts
        ]  # sealed versions that it had not shown
        for entry, *theres in zip(entries, *found, strict=True):
            admitted = Admitted()
            outcomes.append(admitted)
            for nth, there in enumerate(theres):
                if there == errno.ENOENT:
                    continue
                with self._hosts[nth].writing():
                    try:
                        misfit = self._at(nth, entry, there, holdings[nth], admitted, proven[nth])
                    except Withheld as error:
                        misfit = misfit_for(error)
                if misfit:
                    outcomes[-1] = (self._hosts[nth], misfit)
                    break
        for copy, paths in zip(self._hosts, proven, strict=True):
            if paths:
                copy.ledger.saw(paths, wrote=False)
        return outcomes

    def _at(
        self,
        nth: int,
        entry: Entry,
        there: Entry | int,
        holdings: Holdings,
        admitted: Admitted,
        proven: list[bytes],
    ) -> Misfit | None:
        if isinstance(there, int):
            if there == errno.ENOTDIR:
                return STRANGER
            return misfit_of(there) if there == errno.ENAMETOOLONG or there not in ABSENT else None
        if entry.is_folder:
            return None
        copy = self._hosts[nth]
        rival = b"" if stat.S_ISDIR(there.mode) else copy.names.rival(there.path)
        found, version = self._look(copy, entry, there, holdings, rival)
        name = there.path if there.path != entry.path else b""
        match decide(found):
            case Action.LEAVE:
                return STRANGER
            case Action.LEAVE_ALIAS:
                return CLASH
            case Action.REPLACE:
                admitted.replaces = True
                admitted.ways[nth] = Way(name, stamp=there.stamp, why=Why.UNSURE)
                if not (self._plan.session.dry_run or holdings.version(entry.path)):
                    proven.append(entry.path)
                is_large = entry.is_file and there.size > copy.receipt.head.block_size
                if version and is_large and "patch" in copy.storage.offers:
                    admitted.bases[nth] = version
            case Action.DISPLACE:
                admitted.replaces = True
                admitted.ways[nth] = Way(name, rival, there.stamp, Why.DISPLACED)
            case Action.SAVE_AND_REPLACE:
                admitted.replaces = True
                admitted.ways[nth] = Way(
                    name, why=Why.SAVED, is_saved=self._plan.session.undo.enabled
                )
                admitted.to_keep[nth] = there
            case Action.COMPARE_LOOK_ALIKE:
                admitted.present.add(nth)
                admitted.if_different = LOOK_ALIKE
                if found.was_begun:
                    admitted.ours.add(nth)
            case Action.COMPARE | Action.ADOPT:
                admitted.present.add(nth)
                admitted.if_different = CLASH if rival else admitted.if_different
        return None

    def _look(
        self, copy: Copy, entry: Entry, there: Entry, holdings: Holdings, rival: bytes
    ) -> tuple[Found, Entry | None]:
        """With the version that it is, if a draft can start as that."""
        if stat.S_ISDIR(there.mode):
            return Found(is_other_kind=True), None
        if there.target and there.target == entry.target and not rival:
            return Found(is_same_link=True), None
        sealed = self._receipt.pages.find(entry.path)
        known = holdings.version(rival or entry.path)
        # What was pruned is no earlier version of this file: an edit is not what replaces it.
        version = None if rival else sealed and (known or sealed)
        if version and is_version(copy, there, version, by_time=bool(known)):
            return Found(is_version=True), version
        is_as_left = (
            known is not None and not version and is_version(copy, there, known, by_time=True)
        )
        begun = None if known or rival else _begun_with(copy, entry)
        step = self._plan.steps.find(rival) if rival else None
        found = Found(
            is_other_kind=there.is_file
            and bool(entry.target)
            and not is_as_left,  # it may be the only copy
            is_alias=bool(rival),
            is_leaving=is_as_left
            and (step.act == "prune" if step else not self._receipt.pages.find(rival)),
            is_pruned=is_as_left,
            was_ours=bool(known and (there.is_file or there.target)),
            was_begun=begun is not None,
            same_size=there.is_file and entry.is_file and there.size == copy.expected.size(entry),
            same_time=same_time(entry.mtime, there.mtime)
            if begun is None
            else begun == entry.mtime,
        )
        return found, None


def _begun_with(copy: Copy, entry: Entry) -> int | None:
    if not isinstance(copy.storage, Direct):
        return None
    return copy.storage.begun_with(Item(entry.path, copy.draft(entry.path)))
