"""Plan, then act. The report, a dry run, the brakes and the work itself all read one plan."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, repeat

from habeas.entries import Entry, parent_of
from habeas.errors import HabeasError
from habeas.owner import sites
from habeas.owner.absence import is_emptied
from habeas.owner.habits import dropped_exclusions
from habeas.owner.results import Change, Changes, Finding, Kind, OnChange
from habeas.owner.sealing.contents import Contents
from habeas.owner.sealing.omissions import Omissions
from habeas.owner.sealing.planner import Planner, SealOptions, Vetting
from habeas.owner.sealing.steps import Step, Steps, Which
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.receipts.formers import Why
from habeas.receipts.receipt import Receipt, is_patched
from habeas.receipts.staleness import lacks_an_archive
from habeas.text import count, show, show_size
from habeas.transport.parsing import parse

_VANISHED = (
    "sealed files are gone from here with no sign that anyone deleted them, so they stay sealed; "
    "mount their disk, `get` them, or if they are gone for good, add --max-change 100"
)
_STALE = (
    "files were archived with a later copy of this receipt, so nothing is pruned or deleted; use "
    "that copy, or archive them again"
)
SIZEABLE = 10  # files; with fewer, any edit is a large share

Confirm = Callable[[Changes], bool]
ConfirmSource = Callable[[str, str], bool]  # the last source, and the new one


class Plan:
    """For a receipt with no entries yet, nothing can be lost, and the steps are made as they go."""

    def __init__(
        self,
        session: Session,
        source: Source,
        options: SealOptions,
        on_change: OnChange | None,
        vetting: Vetting | None = None,
    ) -> None:
        receipt, observer = session.receipt, session.observer
        self.session, self.receipt = session, receipt
        self.source = source
        self.alerts: tuple[str, ...] = ()
        if options.delete and not options.is_sure and lacks_an_archive(receipt):
            options = replace(options, prune=False, delete=False)
            self.alerts += (_STALE,)
        self.options = options
        self.observer = observer
        self.omissions = Omissions(receipt.pages, source.given, observer)
        self.fresh = not receipt.pages.index
        self.steps = session.enter_context(Steps())
        self.bytes_read = self.files_gone = self.files_pruned = self.files_held = 0
        self.files_excluded = self.files_vanished = 0
        self.planner = Planner(receipt, source, options, self.omissions, vetting)
        # A copy is sealed to catch up with it, and the folder stays the source.
        self.is_from_copy = _is_copy(receipt, source)
        if options.habits and not self.is_from_copy:
            self.alerts += dropped_exclusions(receipt.head.habits, options.habits)
        self._on_change = on_change
        self._before = (receipt.pages.files, receipt.pages.size)
        self._counts: Counter[str] = Counter()
        self._lost_files = self._lost_size = 0
        self._share_at_hosts, self._behind = 0.0, ""
        self._is_other_source = False

    def check_source(self, confirm: ConfirmSource | None) -> None:
        """Another source than the last one may be a slip, after which two trees would be mixed."""
        last, name = self.receipt.head.source, self.receipt.vault.name
        if self.fresh or not last or self.source.location.same_as(parse(os.fsdecode(last))):
            return
        given = show(self.source.given)
        if self.is_from_copy:
            self.alerts += (
                f"{given} is a copy, and is the source for this run only; that of {name} stays "
                f"{show(last)}",
            )
            return
        if confirm and not confirm(os.fsdecode(last), self.source.given):
            raise HabeasError("nothing was changed; give each folder a receipt of its own")
        self._is_other_source = True
        self.alerts += (
            f"the source of {name} {'would be' if self.session.dry_run else 'is now'} {given}, and "
            f"no longer {show(last)}; if that was a slip, run this once more with that one",
        )

    def make(self) -> None:
        """And report it."""
        if self.fresh:
            return
        self._check_top()
        contents = Contents(self.session, self.source)
        self.planner.fill(self.steps, contents)
        self.bytes_read = contents.bytes_read
        for step in self.steps.where(Which.REPORTED):
            self.count(step)

    @property
    def changes(self) -> Changes:
        files, size = self._before
        share = max(self._lost_files / max(files, 1), self._lost_size / max(size, 1))
        return Changes(**self._counts, share=max(share, self._share_at_hosts))

    @property
    def is_drastic(self) -> bool:
        return self.changes.share > 0.5 and self._before[0] >= SIZEABLE

    @property
    def mounts(self) -> list[bytes]:
        """To remember, once the source has been walked."""
        away = {mount for mount in self.receipt.head.mounts if self.omissions.covers(mount)}
        return sorted(self.source.mounts | away)

    def brake(self, max_change: float | None, confirm: Confirm | None) -> None:
        """`max_change` is in percent. With it, no one is asked."""
        changes = self.changes
        if max_change is not None and round(100 * changes.share, 9) > max_change:
            raise HabeasError(
                f"this would replace or drop {changes.share:.1%} of {self.receipt.vault.name}, "
                f"and --max-change is {max_change:g}%, so nothing was changed. {self._counted()}; "
                "check the source, and if that is meant, run it once with a higher limit"
            )
        if max_change is None and self.options.delete and self._drops_all():
            raise HabeasError(
                f"{show(self.source.given)} holds none of the sealed files, and --delete would "
                "take them all off the hosts; mount its disk, or if that is meant, add "
                "--max-change 100"
            )
        if max_change is None and confirm and self.is_drastic and not confirm(changes):
            raise HabeasError("nothing was changed; --dry-run names every change")
        if self.options.delete and not self.options.is_sure:
            self._keep_vanished()

    def _counted(self) -> str:
        if self._behind:
            return f"That is the share at {show(self._behind)}, which has yet to catch up"
        files, size = self._before
        return (
            f"That is {self._lost_files:,} of {count(files, 'file')} or "
            f"{show_size(self._lost_size)} of {show_size(size)}, whichever is more, and a changed "
            "file counts whole"
        )

    def weigh(self, where: str, lost: Iterable[Entry], pruned: Iterable[Entry]) -> None:
        """For the brake: the files that one host would lose beside the plan's, and those pruned."""
        files, size = self._before
        lost_files, lost_size = self._lost_files, self._lost_size
        for entry, is_pruned in chain(zip(lost, repeat(False)), zip(pruned, repeat(True))):
            step = None if is_pruned else self.steps.find(entry.path)
            if entry.is_file and not (step and is_loss(step)):
                lost_files, lost_size = lost_files + 1, lost_size + entry.size
                files, size = files + is_pruned, size + is_pruned * entry.size
        share = max(lost_files / max(files, 1), lost_size / max(size, 1))
        if min(share, 1) > self.changes.share:
            self._share_at_hosts, self._behind = min(share, 1), where

    @property
    def doubt(self) -> Why:
        """The least that speaks for keeping what is gone, by what this run has seen so far."""
        if self.omissions.could_not_look:
            return Why.UNREAD
        is_unsure = self.omissions.count or self.files_held or self.is_other_tree
        return Why.UNSURE if is_unsure else Why.DELETED

    @property
    def is_other_tree(self) -> bool:
        """Most likely the wrong folder. What it replaces was not edited."""
        return self._is_other_source and self.is_drastic

    def is_replaced(self, path: bytes) -> bool:
        step = self.steps.find(path)
        return step is not None and step.act == "take"

    def spare(self, step: Step) -> None:
        """It stays sealed after all."""
        self.steps.spare(step.entry.path)
        self.files_pruned -= step.entry.is_file
        self.files_gone += step.entry.is_file

    def to_take(self) -> Iterator[Step]:
        """All that needs work on an entry of the source."""
        if not self.fresh:
            yield from self.steps.where(Which.AT_SOURCE)
            return
        for entry in self.new_entries():
            yield Step(entry, "take", None if entry.is_folder else "new")

    def new_entries(self) -> Iterator[Entry]:
        """For a fresh receipt. There may be millions, so they need not become steps."""
        on_change, counts = self._on_change, self._counts
        for entry in self.planner.all_new():
            if entry.size or not entry.is_folder:
                counts["new"] += 1
                if on_change:
                    on_change(Change("new", entry.path))
            yield entry

    def count(self, step: Step) -> None:
        entry = step.entry
        excluded = step.act in ("stay", "prune") and self.source.excludes(entry.path)
        if step.act in ("stay", "prune") and entry.is_file:
            if step.act == "stay":
                self.files_gone += 1
                self.files_excluded += excluded
            else:
                self.files_pruned += 1
        if step.kind is None:
            return
        self._counts[step.kind] += 1
        if is_loss(step):
            self._lost_files += 1
            self._lost_size += step.entry.size if step.old_size < 0 else step.old_size
        if self._on_change:
            held = step.act == "hold"
            self._on_change(
                Change(step.kind, entry.path, step.origin, held, step.accepted, excluded)
            )

    def refuse(self, step: Step) -> Finding:
        """Reports a file that differs and stays as sealed."""
        self.files_held += 1
        old = self.receipt.pages.find(step.sealed_path) or step.entry
        finding = Finding(
            _how(old, step), self.source.given, _named(old, step), (), _why(old, step)
        )
        self.observer.found(finding)
        return finding

    def _keep_vanished(self) -> None:
        for step in self.steps.where(Which.VANISHED):
            self.spare(step)
            self.files_vanished += step.entry.is_file
            if not self.omissions.covers(step.entry.path):
                self.omissions.skip("unreadable", parent_of(step.entry.path), _VANISHED)

    def _drops_all(self) -> bool:
        if not self.files_pruned or self._counts["moved"]:
            return False
        return is_emptied(self.receipt, self.source, b"")

    def _check_top(self) -> None:
        """With --prune, the user says that the files are gone, and `undo` can bring them back."""
        source = self.source
        was_mount = b"" in self.receipt.head.mounts and b"" not in source.mounts
        if was_mount and not self.options.prune and is_emptied(self.receipt, source, b""):
            raise HabeasError(
                f"{show(source.given)} holds none of the sealed files, and they were on a disk of "
                "their own; mount it, or check the path"
            )


def _is_copy(receipt: Receipt, source: Source) -> bool:
    last = receipt.head.source
    is_recorded = any(map(source.location.same_as, sites.recorded(receipt.head.locations)))
    return is_recorded and last.startswith(b"/") and last != source.path


def is_loss(step: Step) -> bool:
    """Whether a sealed file's bytes would then be sealed under no name."""
    if step.act not in ("take", "prune") or step.kind is None:
        return False
    is_rot = step.kind == "suspect" and step.origin is not None
    return is_rot or (step.old_size >= 0 and not step.moved_to)


def _how(old: Entry, step: Step) -> Kind:
    if step.kind is None:
        return "missing"  # something of another kind has its name
    return "resized" if old.size != step.entry.size else "damaged"


def _named(old: Entry, step: Step) -> bytes:
    return (old if step.kind is None else step.entry).path.rstrip(b"/")


def _why(old: Entry, step: Step) -> str:
    if step.why is Why.ARCHIVED and step.kind == "new":
        return (
            "an archived file has this name, so this one was not sealed; rename it, or with "
            "--accept put it in that one's place"
        )
    cause = "it changed on the host"
    if is_patched(old):
        cause = "it was changed on its hosts, and this is another version"
    elif step.kind == "suspect":
        cause = "its bytes changed but not its time"
    return f"{cause}, so it stays as sealed; if that was you, use --accept or --accept-changes"
