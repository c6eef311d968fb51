"""Plan, then act. The report, a dry run, the brakes and the work itself all read one plan."""

from collections import Counter
from collections.abc import Callable, Iterator

from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.owner.absence import is_emptied
from habeas.owner.habits import dropped_exclusions
from habeas.owner.results import Change, Changes, Finding, Kind, OnChange
from habeas.owner.sealing.contents import Contents
from habeas.owner.sealing.planner import Omissions, Planner, SealOptions, Vetting
from habeas.owner.sealing.steps import Step, Steps, Which
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.receipts.receipt import is_patched
from habeas.text import show

SIZEABLE = 10  # files; with fewer, any edit is a large share

Confirm = Callable[[Changes], bool]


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
        self.options = options
        self.observer = observer
        self.omissions = Omissions(receipt.pages, source.given, observer)
        self.fresh = not receipt.pages.index
        self.steps = session.enter_context(Steps())
        self.bytes_read = self.files_gone = self.files_pruned = self.files_held = 0
        self.files_excluded = 0
        self._planner = Planner(receipt, source, options, self.omissions, vetting)
        self.alerts: tuple[str, ...] = ()
        if options.habits and receipt.head.source == source.path:
            self.alerts = dropped_exclusions(receipt.head.habits, options.habits)
        self._on_change = on_change
        self._before = (receipt.pages.files, receipt.pages.size)
        self._counts: Counter[str] = Counter()
        self._lost_files = self._lost_size = 0

    def make(self) -> None:
        """And report it."""
        if self.fresh:
            return
        self._check_top()
        contents = Contents(self.session, self.source)
        self._planner.fill(self.steps, contents)
        self.bytes_read = contents.bytes_read
        for step in self.steps.where(Which.REPORTED):
            self.count(step)

    @property
    def changes(self) -> Changes:
        files, size = self._before
        share = max(self._lost_files / max(files, 1), self._lost_size / max(size, 1))
        return Changes(**self._counts, share=share)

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
                f"and --max-change is {max_change:g}%, so nothing was changed; check the source, "
                "and if that is meant, run it once with a higher limit"
            )
        if max_change is None and self.options.delete and self._drops_all():
            raise HabeasError(
                f"{show(self.source.given)} holds none of the sealed files, and --delete would "
                "take them all off the hosts; mount its disk, or if that is meant, add "
                "--max-change 100"
            )
        if max_change is None and confirm and self.is_drastic and not confirm(changes):
            raise HabeasError("nothing was changed; --dry-run names every change")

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
        for entry in self._planner.all_new():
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
        if step.kind not in ("new", "moved") and step.act in ("take", "prune"):
            old = self.receipt.pages.find(step.sealed_path)
            if old and old.is_file:
                self._lost_files += 1
                self._lost_size += old.size
        if self._on_change:
            held = step.act == "hold"
            self._on_change(
                Change(step.kind, entry.path, step.origin, held, step.accepted, excluded)
            )

    def refuse(self, step: Step) -> Finding:
        """Reports a file that differs and stays as sealed."""
        self.files_held += 1
        old = self.receipt.pages.find(step.sealed_path)
        assert old
        finding = Finding(
            _how(old, step), self.source.given, _named(old, step), (), _why(old, step)
        )
        self.observer.found(finding)
        return finding

    def _drops_all(self) -> bool:
        if not self.files_pruned or self._counts["moved"]:
            return False
        return is_emptied(self.receipt.pages, self.source, b"")

    def _check_top(self) -> None:
        """With --prune, the user says that the files are gone, and `undo` can bring them back."""
        source = self.source
        was_mount = b"" in self.receipt.head.mounts and b"" not in source.mounts
        if was_mount and not self.options.prune and is_emptied(self.receipt.pages, source, b""):
            raise HabeasError(
                f"{show(source.given)} holds none of the sealed files, and they were on a disk of "
                "their own; mount it, or check the path"
            )


def _how(old: Entry, step: Step) -> Kind:
    if step.kind is None:
        return "missing"  # something of another kind has its name
    return "resized" if old.size != step.entry.size else "damaged"


def _named(old: Entry, step: Step) -> bytes:
    return (old if step.kind is None else step.entry).path.rstrip(b"/")


def _why(old: Entry, step: Step) -> str:
    cause = "it changed on the host"
    if is_patched(old):
        cause = "it was patched on its hosts, and this is another version"
    elif step.kind == "suspect":
        cause = "its bytes changed but not its time"
    return f"{cause}, so it stays as sealed; if that was you, use --accept or --accept-changes"
