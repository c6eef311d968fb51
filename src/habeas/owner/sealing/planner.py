"""Comparing a source with its receipt. A change must look like an edit, or it is suspect."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol

from msgspec.structs import replace

from habeas.entries import Entry, after, is_leftover, rival_of, same_time
from habeas.owner.absence import EMPTY_MOUNT, is_emptied
from habeas.owner.patterns import Patterns
from habeas.owner.sealing.contents import Content, Contents
from habeas.owner.sealing.key_guard import KeyGuard
from habeas.owner.sealing.moves import find_moves
from habeas.owner.sealing.omissions import Omissions
from habeas.owner.sealing.steps import Act, Step, Steps, Which
from habeas.owner.sealing.vanishing import Vanishing, is_unfamiliar
from habeas.owner.source import Skipped, Source
from habeas.receipts.absences import Absence
from habeas.receipts.formers import Why
from habeas.receipts.receipt import Habits, Receipt, is_patched
from habeas.storage.failures import ABSENT, CHANGED, NOT_A_FILE, RESIZED, in_words

MOVING = (CHANGED, RESIZED, NOT_A_FILE, *ABSENT)  # failures of a file that changes as it is read

_QUARTER = 900 * 10**9  # time zones differ by some of these
_attributes = attrgetter("path", "stamp", "size", "mtime", "mode", "target")


@dataclass(frozen=True)
class SealOptions:
    """What the user asks of a seal."""

    prune: bool = False
    accept: Patterns | None = None
    accept_all: bool = False
    read_all: bool = False  # also the files whose stamps are as sealed
    compares_only: bool = False  # so what takes another thing's name is simply new
    delete: bool = False  # from the hosts, what is pruned
    is_sure: bool = False  # the user has said that all may go
    habits: Habits | None = None  # to remember

    def accepts(self, path: bytes) -> bool:
        return self.accept_all or bool(self.accept and self.accept.match(path))


class Vetting(Protocol):
    """What a manifest is asked while the source is walked."""

    def meet(self, entry: Entry, skipped: Skipped) -> None:
        """Hears of every entry of the source."""

    def wants(self, entry: Entry, unchanged: bool) -> bool:
        """Whether the file is to be read and compared with the manifest."""

    def lists(self, path: bytes) -> bool: ...


def judge(
    old: Entry,
    new: Entry,
    source: Source,
    options: SealOptions,
    absence: Absence | None,
    *,
    is_shifted: bool = False,
) -> Step:
    """For an entry whose content is not the sealed one.

    With `is_shifted`, its time has moved only as those of unchanged files have.
    """
    step = Step(new, "take", "changed", old_size=old.size if old.is_file else -1)
    if absence in (Absence.LEAVING, Absence.AWAY):
        step.kind, step.why = "new", Why.ARCHIVED
        step.accepted = bool(options.accept and options.accept.match(new.path))
        step.act = "take" if step.accepted else "hold"
        return step
    if absence:
        step.why = Why.ARCHIVED if absence.is_archived else Why.REUSED
    elif old.is_file and not new.is_file:
        step.why = Why.DISPLACED
    # A source that was never seen with a patch would take that back.
    unexplained = is_shifted or same_time(old.mtime, new.mtime) or is_patched(old)
    if old.is_file and new.is_file and unexplained:
        step.kind = "suspect"
    elif source.location.is_local:  # a host is not trusted to change history
        step.kind = "new" if step.why is Why.REUSED else "changed"
        return step
    step.accepted = options.accepts(new.path)
    if not step.accepted:
        step.act, step.may_be_move = "hold", source.location.is_local and not is_patched(old)
    return step


class Planner:
    """Changes nothing: neither the receipt nor a host."""

    def __init__(
        self,
        receipt: Receipt,
        source: Source,
        options: SealOptions,
        omissions: Omissions,
        vetting: Vetting | None,
    ) -> None:
        self._unmounted: list[bytes] = []
        self._pages, self._mounts, self._source = receipt.pages, receipt.head.mounts, source
        self._options, self._omissions, self._vetting = options, omissions, vetting
        self._remote = not source.location.is_local
        self._spared: list[bytes] = []
        self.displaced: list[bytes] = []  # sealed things whose names others of another kind take
        self._receipt, self._absences = receipt, receipt.absences
        self._vanishing = Vanishing(receipt, source)
        self._key_guard = KeyGuard(receipt, source, omissions)
        self.is_unfamiliar = is_unfamiliar(receipt, source)

    def all_new(self) -> Iterator[Entry]:
        """For a receipt that has no entries, there is nothing to compare."""
        for entry in self._source.entries(self._omissions.skip):
            if self._vetting:
                self._meet(entry, False)
            if not self._key_guard.leaves_out(entry):
                yield entry

    def fill(self, steps: Steps, contents: Contents) -> None:
        for mount in filter(None, self._mounts):
            if not mount.startswith(tuple(self._unmounted)):
                self._is_unmounted(mount)
        for step in self._walk(steps):
            steps.put(step)
        self._compare(steps, contents)
        find_moves(steps, self._pages, contents, self._omissions, self._options.accepts)
        for path in self._spared:
            steps.spare(path)
        for path in self.displaced:
            if (old := steps.find(path)) and old.entry.is_file:
                steps.put(replace(old, act="prune"))

    def _walk(self, steps: Steps) -> Iterator[Step]:
        sealed = self._pages.entries()
        old = next(sealed, None)
        passed_over = tuple(self._unmounted)
        displacing = b"\0"
        by_attributes = not (self._vetting or self._options.read_all)
        any_absent = bool(self._absences)
        for entry in self._source.entries(self._omissions.skip, jobs=1 if self._remote else 2):
            if by_attributes and old and _attributes(old) == _attributes(entry):
                if any_absent:
                    self._note_return(entry.path, steps)
                old = next(sealed, None)  # as with nearly all, so this comes first
                continue
            path = entry.path
            while old and old.path < path:
                yield from self._gone(old, steps)
                old = next(sealed, None)
            same = None
            if old and old.path == path:
                same = old
                old = next(sealed, None)
            if passed_over and path.startswith(passed_over):
                continue
            if any_absent and same:
                self._note_return(path, steps)
            unchanged = same is not None and self._is_unchanged(same, entry)
            vetted = self._meet(entry, unchanged)
            if not unchanged and self._key_guard.leaves_out(entry):
                continue
            if unchanged and not (self._options.read_all and entry.is_file):
                step = Step(entry, "check") if vetted else None
            else:
                step = self._known(same, entry) if same else self._newcomer(entry)
                if entry.is_folder and (step is None or step.act == "hold"):
                    passed_over += (path,)
            if step:
                if step.displaces and entry.is_folder:
                    displacing = path
                step.displaces |= path.startswith(displacing)
                step.vetted = vetted
                yield step
        while old:
            yield from self._gone(old, steps)
            old = next(sealed, None)

    def judge(self, old: Entry, new: Entry, *, is_shifted: bool = False) -> Step:
        absence = self._absences.of(old.path)
        return judge(old, new, self._source, self._options, absence, is_shifted=is_shifted)

    def _note_return(self, path: bytes, steps: Steps) -> None:
        absence = self._absences.of(path)
        if absence is Absence.AWAY:
            steps.note(path, Absence.BACK)
        elif absence and not absence.is_archived:
            steps.note(path, None)

    def _meet(self, entry: Entry, unchanged: bool) -> bool:
        if self._vetting is None:
            return False
        self._vetting.meet(entry, self._omissions.skip)
        return self._vetting.wants(entry, unchanged)

    def _is_unchanged(self, old: Entry, new: Entry) -> bool:
        if (old.stamp, old.size, old.target) != (new.stamp, new.size, new.target):
            return False
        if self._remote:  # only the bytes count there, but a folder's time may betray a mount
            return not new.is_folder or new.mtime == old.mtime
        return (old.mtime, old.mode) == (new.mtime, new.mode)

    def _known(self, old: Entry, new: Entry) -> Step | None:
        if new.is_folder:
            # Deleting its files would have made its time later.
            if new.mtime < old.mtime and self._is_unmounted(new.path):
                return None
            return Step(new, "restamp")
        if old.looks_like(new):
            return Step(new, "restamp")  # for a file, until `_compare` has read it
        step = self.judge(old, new)
        if (
            old.is_file
            and not new.is_file
            and step.act == "take"
            and not self._options.compares_only
        ):
            if not (self._options.prune or step.accepted):
                return self._leave_out(new, "a file that stays sealed; forget or --prune that")
            step.displaces = True
        return step

    def _newcomer(self, entry: Entry) -> Step | None:
        step = Step(entry, "take", None if entry.is_folder else "new")
        rival = self._pages.find(rival_of(entry.path))
        if rival is None or self._options.compares_only:
            return step
        if self._absences.is_archived(rival.path):
            return self._leave_out(entry, "something archived; rename it, or forget that")
        if not self._options.prune and self._remote:
            step.accepted = self._options.accepts(rival.path)
            if not step.accepted:
                return Step(entry, "hold", rival=rival.path)
        inside = next(self._pages.entries(after(rival.path)), None) if rival.is_folder else None
        if inside and inside.path.startswith(rival.path):
            if not self._options.prune:
                return self._leave_out(
                    entry, "a folder whose files stay sealed; forget or --prune them"
                )
            step.displaces = True
        elif rival.is_file:
            if not (self._options.prune or step.accepted):
                return self._leave_out(entry, "a file that stays sealed; forget or --prune that")
            step.displaces = True
        self.displaced.append(rival.path)
        return step

    def _leave_out(self, entry: Entry, rival: str) -> Step | None:
        self._omissions.skip("unproven", entry.path, f"it took the place of {rival}")
        return None

    def _gone(self, old: Entry, steps: Steps) -> Iterator[Step]:
        absence = self._absences.of(old.path)
        if self._omissions.covers(old.path):
            if self.is_unfamiliar and absence in (None, Absence.GONE):
                steps.note(old.path, Absence.VANISHED)
            return
        if absence and absence.is_archived:
            if absence is not Absence.AWAY:
                steps.note(old.path, Absence.AWAY)
            return
        listed = self._vetting is not None and self._vetting.lists(old.path)
        if listed and self._options.prune:
            self._spared.append(old.path)
        why = Why.DELETED
        if self._source.excludes(old.path) or is_leftover(old.path):
            why = Why.EXCLUDED
        elif (
            self.is_unfamiliar
            or absence is Absence.VANISHED
            or (not absence and self._vanishing.has_vanished(old.path))
        ):
            why = Why.VANISHED
        act: Act = "prune" if self._options.prune else "stay"
        yield Step(
            old,
            act,
            None if old.is_folder else "gone",
            old_size=old.size if old.is_file else -1,
            why=why,
        )

    def _is_unmounted(self, folder: bytes) -> bool:
        if not is_emptied(self._receipt, self._source, folder):
            return False
        self._omissions.skip("unreadable", folder, EMPTY_MOUNT)
        self._unmounted.append(folder)
        self._spared.append(folder)
        return True

    def _compare(self, steps: Steps, contents: Contents) -> None:
        """Only its bytes tell a file that was touched from one that was edited, or has rotted."""
        shifts = set()  # as when the clocks change, on a disk that keeps local times
        for step, content in contents.read(steps, Which.TOUCHED_FILES):
            old = self._pages.find(step.entry.path)
            assert old
            if content.error or content.digest != self._pages.digest(old):
                steps.put(replace(self._differing(old, content), vetted=step.vetted))
            elif (
                (shift := step.entry.mtime - old.mtime)
                and not shift % _QUARTER
                and abs(shift) <= 104 * _QUARTER
            ):
                shifts.add(shift)
        for step in steps.where(Which.EDITS) if shifts else ():
            old = self._pages.find(step.entry.path)
            if old and step.entry.mtime - old.mtime in shifts:
                suspect = self.judge(old, step.entry, is_shifted=True)
                steps.put(replace(suspect, tags=step.tags, vetted=step.vetted))

    def _differing(self, old: Entry, content: Content) -> Step:
        step = self.judge(old, content.entry)
        if not content.error:
            step.tags = content.tags
        elif content.error not in MOVING or step.act != "take":
            self._omissions.skip("unreadable", old.path, in_words(content.error))
            return Step(content.entry, "skip")
        return step
