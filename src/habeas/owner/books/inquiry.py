"""Getting one host's answer to a token, and what it admits about its files on the way."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from habeas.field import ELEMENT, ZERO
from habeas.owner.auditing.tally import Tally, describe, same_link
from habeas.owner.books import tokens
from habeas.owner.books.tokens import ExpectedByBook
from habeas.owner.names import other_forms
from habeas.owner.proving.spans import Item, items
from habeas.owner.results import Kind, Wanted
from habeas.receipts.book import Token
from habeas.schemes.fingerprints import hash_at, message_elements, split
from habeas.transport.channel import Channel, Ticket, require
from habeas.transport.openssl import ShellHost
from habeas.wire import listing
from habeas.wire import messages as m


class _Answered(NamedTuple):
    """Files in a row with their joint value, or one entry with its fault."""

    files: list[Item]
    value: bytes
    fault: m.Fault | None = None


class Inquiry:
    """One token, put to one host."""

    def __init__(
        self,
        expected: ExpectedByBook,
        token: Token,
        tally: Tally,
        wanted: Wanted,
        advanced: Callable[[int], None],
        *,
        joint: bool = False,
    ) -> None:
        """With `joint`, only the value of all files together is asked for, whatever the book."""
        self._expected, self._token, self._tally = expected, token, tally
        self._wanted, self._advanced = wanted, advanced
        self._terms = expected.book.head.terms
        self._point = tokens.point_of(self._terms, token.secret)
        self._hash = hash_at(self._terms.code, [self._point])
        self._per_file = self._terms.per_file and not joint
        self._done = 0
        self.faulty = False  # it admitted that something is not as minted

    def whole(self, channel: Channel) -> bytes | None:
        """The answer in a few bytes; None if the host has other names or sizes than the book."""
        expected = self._expected
        names = sum(page.entries for page in expected.pages.index)
        digest = listing.sized_digest(
            (e.path, e.target, expected.size(e)) for e in expected.entries()
        )
        size = sum(map(expected.size, expected.entries()))
        # The host walks twice, and may have more names than we do.
        ticket = Ticket(size, 2 * names + m.MAX_ENTRIES, None, self._advanced)
        channel.ask(m.Fingerprint(self._terms.code, self._point, digest=digest), ticket)
        answer = channel.answer(ticket, m.Values, m.Differs)
        if not isinstance(answer, m.Values):
            return None
        require(len(answer.values) == ELEMENT and not answer.faults)
        return answer.values

    def right_answer(self) -> bytes:
        """For a book with a value for each file: what `whole` should give."""
        expected, total = self._expected, ZERO
        for entry in expected.entries():
            if entry.is_file:
                elements = message_elements(expected.size(entry))
                total = self._hash.join(total, expected.value(entry, self._token), elements)
        return total

    def by_name(self, host: Channel | ShellHost) -> bytes:
        """The answer, with a finding for each fault. Files with values of their own are judged."""
        strays = self._tally.strays
        total = self._walk(host, self._items({}), scoped=True)
        if isinstance(host, Channel):
            renamed = strays.match()
        else:
            renamed = other_names(self._expected, strays.missing)
        for path in sorted(strays.missing):
            self._report(path, "missing")
        if renamed:
            # Every file counts towards a joint value, but a file with its own needs no others.
            again = self._items(renamed, only_renamed=self._per_file)
            total = self._walk(host, again, scoped=False, known=renamed)
        return total

    def _items(self, renamed: dict[bytes, bytes], *, only_renamed: bool = False) -> Iterator[Item]:
        for entry, path, size in items(self._expected, self._wanted):
            if path in renamed or not only_renamed:
                yield entry, renamed.get(path, path), size

    def _walk(
        self,
        host: Channel | ShellHost,
        entries: Iterator[Item],
        *,
        scoped: bool,
        known: dict[bytes, bytes] | None = None,
    ) -> bytes:
        total, self._done = ZERO, 0
        answers = (
            self._ask(host, entries, scoped)
            if isinstance(host, Channel)
            else self._run(host, entries)
        )
        for files, value, fault in answers:
            entry, _, size = files[0]
            if fault:
                held = (
                    fault.kind == "missing"
                    and scoped
                    and self._tally.strays.hold_missing(entry.path)
                )
                if (
                    not held
                    and (known is None or entry.path in known)
                    and not same_link(entry, fault)
                ):
                    self._report(entry.path, *describe(entry, size, fault))
            elif not self._per_file:
                total = self._hash.join(total, value, sum(message_elements(s) for _, _, s in files))
            elif value == self._expected.value(entry, self._token):
                self._tally.files_proven += 1
                self._tally.bytes_proven += size
            else:
                self._report(entry.path, "damaged")
        return total

    def _report(self, path: bytes, kind: Kind, detail: str = "") -> None:
        self.faulty = True
        self._tally.report(kind, path, detail=detail)

    def _ask(self, channel: Channel, entries: Iterator[Item], scoped: bool) -> Iterator[_Answered]:
        per_file = self._per_file
        for batch, scope in _batches(entries):
            sizes = [size for _, _, size in batch]
            files = [i for i, (e, _, size) in enumerate(batch) if e.is_file and size != m.NOT_ASKED]
            packed = listing.pack((path, entry.target) for entry, path, _ in batch)
            request = m.Fingerprint(
                self._terms.code,
                self._point,
                b"",
                packed,
                sizes,
                scope if scoped else None,
                per_file,
            )
            size = sum(sizes[i] for i in files)
            extras = self._tally.strays.add_extras
            ticket = Ticket(
                size,
                len(batch),
                extras if scoped else None,
                lambda done: self._advanced(self._done + done),
            )
            answer = channel.answer(channel.ask(request, ticket), m.Values)
            faults = {fault.index: fault for fault in answer.faults}
            require(len(answer.values) == ELEMENT * (len(files) if per_file else 1))
            require(all(i < len(batch) and sizes[i] != m.NOT_ASKED for i in faults))
            if channel.welcome().files_only:  # a bucket is not blamed for what it cannot hold
                faults = {i: fault for i, fault in faults.items() if batch[i][0].is_file}
            yield from (_Answered([batch[i]], ZERO, fault) for i, fault in sorted(faults.items()))
            if per_file:
                values = zip(files, split(answer.values, len(files)), strict=True)
                yield from (_Answered([batch[i]], value) for i, value in values if i not in faults)
            elif files:
                yield _Answered([batch[i] for i in files], answer.values)
            self._done += size

    def _run(self, shell: ShellHost, entries: Iterator[Item]) -> Iterator[_Answered]:
        """The shell follows links in a path, so each folder is checked for all that is in it."""
        gone = b"\0"
        for batch, _ in _batches(entries):
            asked = [item for item in batch if item[2] != m.NOT_ASKED or item[0].is_folder]
            names = [((path, entry.target), max(size, 0)) for entry, path, size in asked]
            for item, outcome in zip(asked, shell.outcomes(self._token.secret, names), strict=True):
                _, path, size = item
                if path.startswith(gone):
                    outcome = "missing"
                elif outcome == "missing" and path.endswith(b"/"):
                    gone = path
                if isinstance(outcome, bytes):
                    yield _Answered([item], outcome)
                elif outcome != "ok" and size != m.NOT_ASKED:
                    yield _Answered([item], ZERO, m.Fault(0, outcome))
                self._done += max(size, 0)
                self._advanced(self._done)


def other_names(expected: ExpectedByBook, missing: set[bytes]) -> dict[bytes, bytes]:
    """Where a host gives no listing, the other Unicode form is tried, unless it is taken.

    The paths that have one leave `missing`.
    """
    renamed = {}
    for path in sorted(missing):
        forms = other_forms(path)
        if len(forms) == 1 and not expected.pages.find(other := forms.pop()):
            renamed[path] = other
            missing.remove(path)
    return renamed


def _batches(entries: Iterable[Item]) -> Iterator[tuple[list[Item], m.Scope]]:
    """Their scopes together cover every possible path."""
    batch: list[Item] = []
    start, weight = b"", 0
    for item in entries:
        if len(batch) == m.MAX_ENTRIES or weight > listing.MAX_LISTING // 2:
            yield batch, m.Scope(start, item[1])
            batch, start, weight = [], item[1], 0
        batch.append(item)
        weight += len(item[1]) + len(item[0].target)
    if batch:
        yield batch, m.Scope(start, None)
