"""Taking what tapped commands did into the receipt, before the rest of a location is sealed.

A file is sealed as the command wrote it, whatever the host has. One is forgotten only if the
command has removed it.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, name_of, rival_of
from habeas.errors import HabeasError
from habeas.owner.ledger import Ledger, Ledgers
from habeas.owner.results import Finding
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.owner.tidings import Fate, Tiding, Tidings
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.tap_logs import Run, runs_beside
from habeas.storage.base import Meter
from habeas.storage.failures import ABSENT
from habeas.storage.workers import slices
from habeas.text import show

_HIDDEN = "the host told the command that it is not there"
_IS_HIDDEN = "SELECT 1 FROM hidden WHERE path = ?"
_FILE = 0o100600
_UNKNOWN = (Fate.OPEN, Fate.AMENDED)
_AT_ONCE = 4 * 1024**2


class Replay:
    def __init__(self, session: Session, source: Source) -> None:
        self.files_sealed = self.bytes_sealed = self.files_forgotten = self.files_hidden = 0
        self.warnings: list[str] = []
        self._session, self._receipt, self._source = session, session.receipt, source

    def run(self) -> None:
        receipt, source = self._receipt, self._source
        runs = [run for run in runs_beside(receipt.vault.path) if self._is_here(run)]
        if not runs:
            return
        under_way = [run.is_under_way for run in runs]  # first, as they may end meanwhile
        with Tidings(runs, self._is_absent, receipt.pages) as told:
            self._report_hidden(told)
            self._check_place(told, under_way)
            self._carry_over(told)
            Ledgers(receipt).track()
            with self._session.transaction():
                self._forget(told)
                self._seal(told)
            half_written = {t.path for t in told.all() if t.fate in _UNKNOWN and under_way[t.run]}
        source.leave_out(half_written.__contains__)
        for run, is_under_way in zip(runs, under_way, strict=True):
            if is_under_way:  # it will be taken in again, and so must all that came after it
                break
            if run.was_blind:
                self.warnings.append(
                    "a connection of the command could not be followed, so a file that is missing "
                    "may be one that the command removed"
                )
            run.remove()

    def _is_absent(self, path: bytes) -> bool:
        return self._source.storage.describe([path])[0] in ABSENT

    def _check_place(self, told: Tidings, under_way: list[bool]) -> None:
        """What a command does on a bare mount point says nothing of the disk that belongs there."""
        others = (e.path for e in self._receipt.pages.entries() if e.is_file)
        found = (
            there
            for batch in batched((path for path in others if not told.has_touched(path)), 256)
            for there in self._source.storage.describe(batch)
        )
        first = next(found, None)
        if first not in ABSENT or any(there not in ABSENT for there in found):
            return
        for nth in {run for _, run in told.denied()} if self.files_hidden else ():
            if not under_way[nth]:
                told.runs[nth].remove()
        raise HabeasError(
            f"{show(self._source.given)} holds none of the sealed files, so what the command did "
            "there was not taken in; check that its disk is mounted"
        )

    def _is_here(self, run: Run) -> bool:
        location, brief = self._source.location, run.brief
        is_own = brief.secret in (b"", self._receipt.secret)
        return is_own and (brief.host, brief.folder) == (location.host, location.plain_path)

    def _report_hidden(self, told: Tidings) -> None:
        """A tool that is shown no snapshot deletes its data, so this is worse than a loss."""
        pages, past = self._receipt.pages, self._receipt.past
        turns = [run.brief.turn for run in told.runs]

        def unseen() -> Iterator[tuple[bytes, int]]:
            # That the command then made a file of that name is no excuse.
            yield from (pair for pair in told.denied() if not told.has_touched(*pair))
            for folder, run, has in told.listings():
                for entry in pages.inside(folder):
                    name = entry.path[len(folder) :].partition(b"/")[0]
                    if entry.is_file and not (has(name) or told.has_touched(entry.path)):
                        yield entry.path, run

        told.db.execute("CREATE TABLE hidden (path BLOB PRIMARY KEY)")
        for path, run in unseen():
            entry = pages.find(path)
            later = (past.rows(turn) for turn in past.turns if turn.number >= turns[run])
            if entry and not any(rows.find(path) for rows in later):
                told.db.execute("INSERT OR IGNORE INTO hidden VALUES (?)", (path,))
        for (path,) in told.db.execute("SELECT path FROM hidden ORDER BY path"):
            self.files_hidden += 1
            self._session.observer.found(Finding("missing", self._source.given, path, (), _HIDDEN))

    def _carry_over(self, told: Tidings) -> None:
        """A sealed file that was renamed keeps its tags, so the host gets no say in them."""
        pages = self._receipt.pages
        for batch in batched((t for t in told.all() if t.fate is Fate.MOVED), PAGE_ENTRIES):
            for tiding in batch:
                if (old := pages.find(tiding.origin)) and old.is_file:
                    query = "UPDATE files SET fate = ?, size = ?, tags = ? WHERE path = ?"
                    told.db.execute(query, (Fate.WHOLE, old.size, pages.all_tags(old), tiding.path))

    def _forget(self, told: Tidings) -> None:
        """What was written in a way that could not be followed is then sealed as a new file."""
        pages = self._receipt.pages
        found = ((pages.find(tiding.path), tiding.fate) for tiding in told.all())
        doomed = ((entry, fate) for entry, fate in found if entry and self._goes(told, entry, fate))
        for batch in batched(doomed, PAGE_ENTRIES):
            self._session.undo.keep_entries(entry for entry, _ in batch)
            self.files_forgotten += sum(e.is_file and fate is Fate.GONE for e, fate in batch)
            Ledgers(self._receipt).apply({entry.path: None for entry, _ in batch})

    def _goes(self, told: Tidings, entry: Entry, fate: Fate) -> bool:
        if told.db.execute(_IS_HIDDEN, (entry.path,)).fetchone():
            return False
        return fate in (Fate.GONE, Fate.OPEN) or (fate is Fate.AMENDED and self._only_grew(entry))

    def _only_grew(self, entry: Entry) -> bool:
        """Any other change may be damage from before, and is for the user to accept."""
        receipt, storage = self._receipt, self._source.storage
        (there,) = storage.describe([entry.path])
        if not (isinstance(there, Entry) and entry.is_file and there.size >= entry.size):
            return False
        size, tags = receipt.head.block_size, b""
        for part in slices([(entry.path, there.size, 0, entry.size, 0)], size, _AT_ONCE):
            tags += bytes(storage.tags(part, size, Meter(), receipt.secret).value)
        return tags == receipt.pages.all_tags(entry)

    def _seal(self, told: Tidings) -> None:
        receipt, source, pages = self._receipt, self._source, self._receipt.pages
        written = (t for t in told.all() if t.fate is Fate.WHOLE and self._is_news(told, t))
        for batch in batched(written, PAGE_ENTRIES):
            found = source.storage.describe([tiding.path for tiding in batch], settle=True)
            entries = list(map(self._entry, batch, found))
            if replaced := [e for e in entries if self._replaces(e)]:
                self._session.undo.keep_entries(
                    filter(None, (pages.find(e.path) for e in replaced))
                )
                self._session.undo.note_made(replaced)
            Ledgers(receipt).apply({entry.path: entry for entry in entries})
            Ledger(receipt, source.location).saw([entry.path for entry in entries], wrote=False)
            self.files_sealed += len(entries)
            self.bytes_sealed += sum(entry.size for entry in entries)

    def _is_news(self, told: Tidings, tiding: Tiding) -> bool:
        pages, path = self._receipt.pages, tiding.path
        is_blocked = pages.find(rival_of(path)) is not None
        is_blocked |= bool(told.db.execute(_IS_HIDDEN, (path,)).fetchone())
        return not (
            self._source.excludes(path) or is_blocked or name_of(path).startswith(b".habeas-")
        )

    def _replaces(self, entry: Entry) -> bool:
        old = self._receipt.pages.find(entry.path)
        return old is not None and not self._receipt.pages.have_same_bytes(old, entry)

    def _entry(self, tiding: Tiding, there: Entry | int) -> Entry:
        """With the host's stamp, a seal sees no reason to read it."""
        entry = Entry(tiding.path, _FILE, tiding.size)
        if isinstance(there, Entry) and there.looks_like(entry):
            entry = replace(there)
        self._receipt.extend(entry, tiding.tags)
        return entry
