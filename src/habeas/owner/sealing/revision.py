"""Carrying out a plan on a receipt, in steps that each survive a kill."""

from collections.abc import Callable, Iterable, Iterator
from typing import cast

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, rival_of
from habeas.owner.findings_log import FindingsLog
from habeas.owner.ledger import Ledgers
from habeas.owner.observer import Checkpoints
from habeas.owner.sealing.plan import Plan
from habeas.owner.sealing.planner import MOVING
from habeas.owner.sealing.steps import Step, Which
from habeas.receipts.absences import Absence
from habeas.receipts.coverage import State
from habeas.receipts.formers import Former, Why
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import CHUNK_BYTES, CHUNK_TAGS, as_patched, is_patched, tag_count
from habeas.storage.failures import CHANGED, in_words

TRIES = 3  # for a file that changes while it is read


class Revision:
    """Hands out what must be read, and records what was."""

    def __init__(self, plan: Plan, *, sends: bool) -> None:
        """With `sends`, each new version is needed for its bytes, and not only for its tags."""
        self.plan = plan
        self.receipt, self.source, self.observer = plan.receipt, plan.source, plan.observer
        self.skip = plan.omissions.skip
        self.files_sealed = 0
        self.moves: dict[bytes, Step] = {}  # the moved files that were just handed out
        self._sends = sends
        self._top = self.source.top()
        self._not_all_edits = plan.steps.any(Which.NO_EDITS)
        # What looks edited may have moved to a name that is left out.
        self._least = Why.UNSURE if plan.is_other_tree or plan.omissions.count else Why.EDITED
        self._ledgers = Ledgers(self.receipt)
        self._changes: dict[bytes, Entry | None] = {}
        self._checkpoints = Checkpoints(first=0.2, longest=3.0)
        # A remote source is a location too, and what we see of it is news.
        self._log = None
        if not self.source.location.is_local and not sends:
            self._log = FindingsLog(self.receipt, self.source.location, 0)

    def begin(self) -> None:
        """Puts all that the plan drops into the undo file."""
        plan, head, undo = self.plan, self.receipt.head, self.plan.session.undo
        # Then the source was most likely the wrong one, and the whole seal must go back.
        wholly = not self._sends and plan.changes.share > 0.5
        wholly = wholly and (plan.is_drastic or plan.files_pruned > 0)

        def taken() -> Iterator[Step]:
            return plan.steps.where(Which.TAKEN if wholly else Which.DISPLACING)

        undo.keep_entries(step.entry for step in plan.steps.where(Which.PRUNED))
        undo.keep_entries(filter(None, (self.receipt.pages.find(s.entry.path) for s in taken())))
        undo.note_made(step.entry for step in taken())
        moved = plan.steps.where(Which.OLD_NAMES)
        undo.note_moved((step.entry, step.moved_to) for step in moved if step.moved_to)
        if wholly:
            undo.keep_origin(head)
        undo.commit()
        self._ledgers.track()
        if not plan.is_from_copy:
            top = self._top
            head.is_source_new = plan.planner.is_unfamiliar  # until its absences are noted
            head.source, head.habits = self.source.path, plan.options.habits
            head.top = replace(top, mtime=(head.top or top).mtime) if top else None
        pages = self.receipt.pages
        for path in plan.planner.displaced:  # a file and a folder cannot share a name
            entries = pages.inside(path) if path.endswith(b"/") else [pages.find(path)]
            self._prune(
                plan.steps.find(e.path) or Step(e, "prune", why=Why.UNREAD) for e in entries if e
            )

    def bytes_to_read(self) -> int:
        """For a new receipt, a pass of its own over the names: only worth it for a progress bar."""
        if self.plan.fresh:
            return sum(entry.size for entry in self.source.entries(lambda *_: None))
        return sum(step.entry.size for step in self.plan.steps.where() if self._needs_reading(step))

    def with_retries(
        self, read: Callable[[Iterable[Entry]], dict[bytes, int]], paths: list[bytes] | None = None
    ) -> None:
        """`read` records each entry, or returns the code of its failure.

        With `paths`, only these are taken: an earlier call has left them over.
        """
        if paths is not None:
            entries = self._as_now(paths)
        else:
            entries = self.plan.new_entries() if self.plan.fresh else self._to_read()
        for tries_left in reversed(range(TRIES)):
            failed = read(entries)
            again = [path for path, code in failed.items() if tries_left and code in MOVING]
            for path in sorted(failed.keys() - again):
                self.skip("unreadable", path, in_words(failed[path]))
            if not again:
                return
            entries = self._as_now(again)

    def record(self, entry: Entry) -> None:
        if entry.is_file:
            self.files_sealed += 1
        if entry.is_file and self.plan.is_from_copy:
            entry = self._not_at_source(entry)
        self._change(entry.path, entry)

    def _not_at_source(self, entry: Entry) -> Entry:
        """The source's older version must not pass for an edit of one that came from a copy."""
        old = self.receipt.pages.find(entry.path)
        is_same = old and not is_patched(old) and self.receipt.pages.have_same_bytes(old, entry)
        return entry if is_same else as_patched(entry)

    def record_files(self, files: list[Entry]) -> None:
        if not self.plan.fresh:
            for entry in files:
                self.record(entry)
            return
        self.files_sealed += len(files)
        self._changes.update({entry.path: entry for entry in files})
        if len(self._changes) >= 4 * PAGE_ENTRIES:
            self.apply()

    def record_vetted(self, entry: Entry) -> None:
        """A manifest vouches for the file. It may have been made after the damage, though."""
        old = None if self.plan.fresh else self.receipt.pages.find(entry.path)
        step = self.plan.steps.find(entry.path) if old else None
        if not (old and step) or step.act == "take":
            self.record(entry)
        elif old.is_file and old.size == entry.size and self._same_tags(old, entry):
            self.receipt.discard(entry)
            self._restamp(entry)
        else:
            if step.act != "hold":  # the plan had no reason to read it
                step = self.plan.planner.judge(old, entry)
                self.plan.count(step)
            if step.act == "take":
                self.record(entry)
            else:
                self.receipt.discard(entry)
                self._refuse(step)

    def checkpoint(self) -> None:
        if self._checkpoints.due:
            self.commit()
            self._checkpoints.passed()

    def finish(self) -> None:
        """Pruning comes last, so that a file that moved is always sealed under one of its names.

        So do the folders' times: after a kill they must still show that files were deleted.
        """
        plan, pages = self.plan, self.receipt.pages
        for step in plan.steps.where(Which.TOUCHED_FOLDERS):
            if old := pages.find(step.entry.path):
                self._change(old.path, self._seen(step.entry, old))
        self.apply()
        for step in plan.steps.where(Which.OLD_NAMES) if plan.doubt is not Why.DELETED else ():
            new = pages.find(step.moved_to)
            if pages.find(step.entry.path) and not (new and pages.have_same_bytes(new, step.entry)):
                plan.spare(step)
        self._prune(step for step in plan.steps.where(Which.PRUNED) if pages.find(step.entry.path))
        self._note_absences()
        if self._log:
            for step in plan.steps.where(Which.STAYING_FILES):
                if not self.source.excludes(step.entry.path):
                    self._log.mark_file(step.entry.path, "missing")
        head = self.receipt.head
        if not plan.is_from_copy:
            head.mounts, head.is_source_new = plan.mounts, False
            if self._top and head.top:
                head.top = self._seen(self._top, head.top)
        self.commit(complete=not plan.omissions.count)

    def _seen(self, folder: Entry, old: Entry) -> Entry:
        """It keeps its old time if not all of it could be seen."""
        return (
            replace(folder, mtime=old.mtime) if self.plan.omissions.covers(folder.path) else folder
        )

    def _prune(self, steps: Iterable[Step]) -> None:
        doubt = self.plan.doubt
        for batch in batched(steps, 4 * PAGE_ENTRIES):
            self._ledgers.prune([Former(s.entry, max(s.why, doubt), s.moved_to) for s in batch])

    def _note_absences(self) -> None:
        absences, steps = self.receipt.absences, self.plan.steps
        absences.set(steps.noted())

        def news() -> Iterator[tuple[bytes, Absence]]:
            for step in steps.where(Which.STAYING):
                path = step.entry.path
                state = Absence.VANISHED if step.why is Why.VANISHED else Absence.GONE
                if (absences.of(path) or 0) < state and self.receipt.pages.find(path):
                    yield path, state

        absences.set(news())

    def _leaving(self, old: Entry) -> Former:
        step = self.plan.steps.find(old.path) if self._not_all_edits else None
        if step and step.act == "take":
            return Former(old, max(step.why, self._least), step.moved_to)
        absence = self.receipt.absences.of(old.path)  # it has changed since the plan was made
        if absence:
            return Former(old, Why.ARCHIVED if absence.is_archived else Why.REUSED)
        return Former(old, self._least)

    def commit(self, *, complete: bool = False) -> None:
        self.apply()
        if self._log:
            self._log.write()
        self.receipt.head.complete = complete
        self.receipt.commit()

    def apply(self) -> None:
        changes, self._changes = self._changes, {}
        self._ledgers.apply(changes, self._leaving)
        if self._log and changes:
            self._log.ledger.saw([path for path, entry in changes.items() if entry], wrote=False)

    def _needs_reading(self, step: Step) -> bool:
        if step.vetted and step.act not in ("skip", "prune", "stay"):
            return step.sealed_path == step.entry.path or step.act == "take"
        return step.act == "take" and (self._sends or step.tags is None)

    def _to_read(self) -> Iterator[Entry]:
        for step in self.plan.to_take():
            entry = step.entry
            if self._needs_reading(step):
                if self._sends and step.kind == "moved" and step.origin:
                    self.moves[entry.path] = step
                yield entry
            elif step.act == "hold":
                self._refuse(step)
            elif step.act == "restamp":
                if not entry.is_folder:
                    self._restamp(entry)
            elif step.tags is not None:
                for at in range(0, len(step.tags), CHUNK_BYTES):
                    self.receipt.extend(entry, step.tags[at : at + CHUNK_BYTES])
                self.record(entry)

    def _as_now(self, paths: list[bytes]) -> Iterator[Entry]:
        """They may have changed again since the plan was made."""
        for entry in self.source.describe(paths, self.skip):
            old = self.receipt.pages.find(entry.path)
            if self.receipt.pages.find(rival_of(entry.path)):
                self.skip("unreadable", entry.path, in_words(CHANGED))
            elif (
                old is None
                or (entry.is_folder and old.is_folder)
                or (
                    self.plan.planner.judge(old, entry).act == "take"
                    and (entry.is_file or not old.is_file)
                )
            ):
                yield entry
            else:
                self.skip("unreadable", entry.path, in_words(CHANGED))

    def _restamp(self, entry: Entry) -> None:
        """So that it is not read again. Of a remote file, only the bytes count."""
        old = self.receipt.pages.find(entry.path)
        assert old
        if self.source.location.is_local or not entry.is_file:
            self.record(replace(entry, chunks=old.chunks, tags=old.tags))
        elif not (self.plan.is_from_copy and is_patched(old)):
            self._change(entry.path, replace(old, stamp=entry.stamp))

    def _refuse(self, step: Step) -> None:
        finding = self.plan.refuse(step)
        if self._log:
            self._log.mark_file(step.sealed_path, cast(State, finding.kind))

    def _same_tags(self, old: Entry, new: Entry) -> bool:
        tags = self.receipt.tags
        total = tag_count(new)
        runs = ((first, min(CHUNK_TAGS, total - first)) for first in range(0, total, CHUNK_TAGS))
        return all(tags(old, *run) == tags(new, *run) for run in runs)

    def _change(self, path: bytes, entry: Entry | None) -> None:
        self._changes[path] = entry
        if len(self._changes) >= 4 * PAGE_ENTRIES:
            self.apply()
