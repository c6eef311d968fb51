"""Putting a token to a host through its rsync."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from habeas.entries import Entry
from habeas.owner.auditing.tally import Tally
from habeas.owner.books.inquiry import other_names
from habeas.owner.books.tokens import ExpectedByBook
from habeas.owner.proving.spans import items
from habeas.owner.results import Wanted
from habeas.receipts.book import Token
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.text import count
from habeas.transport.rsync.file_list import FILE, FOLDER, LINK, MAX_NAME, Listed
from habeas.transport.rsync.sums import Outcome, RsyncHost
from habeas.wire.messages import NOT_ASKED

_ASKED = b"?"  # the note of an entry that has no value


def try_out(host: RsyncHost, expected: ExpectedByBook) -> None:
    """Makes sure that this rsync gives sound proofs. A small file is enough for that."""
    first = islice(expected.entries(), PAGE_ENTRIES)
    files = [e for e in first if expected.size(e) and len(e.path) <= MAX_NAME]
    file = min(files, key=expected.size, default=None)
    host.check(Listed(host.name or file.path, FILE, expected.size(file)) if file else None)


class RsyncInquiry:
    def __init__(
        self,
        host: RsyncHost,
        expected: ExpectedByBook,
        token: Token,
        tally: Tally,
        advanced: Callable[[int], None],
    ) -> None:
        self._host = host
        self._expected = expected
        self._token = token
        self._tally = tally
        self._advanced, self._done = advanced, 0
        self._complete = True

    def run(self, wanted: Wanted) -> bool:
        """False if the host gave no verdict on some entry."""
        expected, missing = self._expected, self._tally.strays.missing
        asked = (entry for entry, _, size in items(expected, wanted) if size != NOT_ASKED)
        self._ask(((entry, entry.path) for entry in asked), {})
        # These have not been summed yet, so this is no second guess.
        renamed = other_names(expected, missing)
        for path in sorted(missing):
            self._tally.report("missing", path)
        if renamed:
            again = ((e, renamed[e.path]) for e in expected.entries() if e.path in renamed)
            self._ask(again, {name: path for path, name in renamed.items()})
        return self._complete

    def _ask(self, entries: Iterable[tuple[Entry, bytes]], paths: dict[bytes, bytes]) -> None:
        """Each entry comes with its name on the host. `paths` leads back from other names."""
        outcomes = self._host.outcomes(self._token.secret, self._listed(entries), self._advance)
        for one, outcome in outcomes:
            path = self._expected.book.head.file or paths.get(one.path, one.path)
            may_wait = outcome.kind == "missing" and not (paths or self._host.name)
            if one.note and not (may_wait and self._tally.strays.hold_missing(path)):
                self._judge(path, one, outcome)

    def _listed(self, entries: Iterable[tuple[Entry, bytes]]) -> Iterator[Listed]:
        expected = self._expected
        for entry, name in entries:
            if max(len(name), len(entry.target)) > MAX_NAME:
                self._unproven(entry.path, "its name is too long for rsync")
            elif entry.is_file:
                value = expected.value(entry, self._token)
                yield Listed(self._host.name or name, FILE, expected.size(entry), note=value)
            else:
                yield Listed(name, LINK if entry.target else FOLDER, 0, entry.target, _ASKED)

    def _judge(self, path: bytes, one: Listed, outcome: Outcome) -> None:
        tally = self._tally
        match outcome.kind:
            case "summed" if outcome.value == one.note:
                tally.files_proven += 1
                tally.bytes_proven += one.size
            case "summed":
                tally.report("damaged", path)
            case "resized":
                detail = f"minted with {count(one.size, 'byte')}, now has {outcome.size:,}"
                tally.report("resized", path, detail=detail)
            case "relinked":
                tally.report("damaged", path, detail="it links elsewhere")
            case "missing" | "unreadable":
                tally.report(outcome.kind, path, detail=outcome.detail)
            case "unproven":
                self._unproven(path, outcome.detail)

    def _unproven(self, path: bytes, why: str) -> None:
        self._complete = False
        self._tally.report("unproven", path, detail=why)

    def _advance(self, size: int) -> None:
        self._done += size
        self._advanced(self._done)
