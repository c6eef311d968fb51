"""What a put may do at each host with a name that it wants to write."""

import errno
import stat
from dataclasses import dataclass, field

from habeas.entries import Entry, draft_of, same_time
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.ledger import Holdings, Ledger
from habeas.owner.writing import misfits
from habeas.owner.writing.misfits import Misfit
from habeas.owner.writing.versions import is_version
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Direct, Item
from habeas.storage.failures import ABSENT
from habeas.transport.connect import Reach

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
    """Hosts go by their place in the list."""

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


class Admission:
    """Nothing is replaced but a version that we wrote or proved there."""

    def __init__(self, receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
        self._receipt, self._hosts, self._reach = receipt, hosts, reach
        self._aliases = [misfits.Aliases(copy.storage, bool(receipt.head.file)) for copy in hosts]

    def admit(
        self, entries: list[Entry], found: list[list[Entry | int]]
    ) -> list[Admitted | tuple[Copy, Misfit]]:
        """`found` has, for each host, what is there under the entries' names."""
        # Read afresh, as each batch of the put changes them.
        holdings = [Ledger(self._receipt, c.location, c.piece).holdings() for c in self._hosts]
        outcomes: list[Admitted | tuple[Copy, Misfit]] = []
        for entry, *theres in zip(entries, *found, strict=True):
            admitted = Admitted()
            outcomes.append(admitted)
            for slot, there in enumerate(theres):
                if there == errno.ENOENT:
                    continue
                with self._hosts[slot].writing():
                    misfit = self._at(slot, entry, there, holdings[slot], admitted)
                if misfit:
                    outcomes[-1] = (self._hosts[slot], misfit)
                    break
        return outcomes

    def _at(
        self, slot: int, entry: Entry, there: Entry | int, holdings: Holdings, admitted: Admitted
    ) -> Misfit | None:
        if isinstance(there, int):
            if there == errno.ENOTDIR:
                return STRANGER
            return (
                misfits.misfit_of(there)
                if there == errno.ENAMETOOLONG or there not in ABSENT
                else None
            )
        if entry.is_folder:
            return None
        copy = self._hosts[slot]
        expected = Expected(self._receipt, copy.piece)
        if stat.S_ISDIR(there.mode) or (there.is_file and entry.target):  # it may be the only copy
            return STRANGER
        if self._aliases[slot].is_alias(entry.path):
            return misfits.CLASH
        if there.target and there.target == entry.target:
            admitted.present.add(slot)
            return None
        sealed = self._receipt.pages.find(entry.path)
        known = holdings.version(entry.path)
        if self._receipt.head.layout.is_spread:
            known = sealed or known
        # What was pruned is no earlier version of this file: an edit is not what replaces it.
        version = sealed and (known or sealed)
        sized = there.is_file and there.size == expected.size(entry)
        if version and is_version(expected, copy, there, version, self._reach, by_time=bool(known)):
            admitted.replaces = True
            if (
                entry.is_file
                and there.size > expected.block_size
                and "patch" in copy.storage.offers
            ):
                admitted.bases[slot] = version
        elif not known and (mtime := self._begun_with(copy, entry)) is not None:
            # A put was cut short after it had stored this, and before it could record that.
            if sized and mtime == entry.mtime:
                admitted.present.add(slot)
                admitted.ours.add(slot)
                admitted.if_different = LOOK_ALIKE
            else:  # or a later copy of the receipt has recorded it, so it is kept
                admitted.replaces = True
                admitted.to_keep[slot] = there
        elif sized and same_time(entry.mtime, there.mtime):
            # The user has copied it, or it was pruned and is back. If it differs, it may be the
            # source that has rotted since.
            admitted.present.add(slot)
            admitted.if_different = LOOK_ALIKE
        elif known and (there.is_file or there.target):
            admitted.replaces = True
            admitted.to_keep[slot] = there
        elif sized:
            admitted.present.add(slot)
        else:
            return STRANGER
        return None

    def _begun_with(self, copy: Copy, entry: Entry) -> int | None:
        if not isinstance(copy.storage, Direct):
            return None
        draft = draft_of(entry.path, self._receipt.head.label_at(copy.piece))
        return copy.storage.begun_with(Item(entry.path, draft))
