"""How a source differs from a book. Bytes are compared at the point that is never sent."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

from habeas.entries import Entry, folders_above, same_time
from habeas.owner import pieces
from habeas.owner.books import tokens
from habeas.owner.books.evaluation import Evaluated, evaluate_files
from habeas.owner.results import Change, ChangeKind, Changes, Finding, Kind, OnChange
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.owner.stripes import FixedGeometry
from habeas.receipts.book import Book
from habeas.schemes.block_sums import BlockSums
from habeas.schemes.fingerprints import Evaluator, hash_at, message_elements
from habeas.schemes.proofs import MAX_BLOCK
from habeas.storage.failures import in_words

_UNNAMED = "the bytes of some file have changed; only a --per-file book could say which"
_IN_PART = "the book has one value for all its files, so without some the rest cannot be compared"


class Comparison:
    def __init__(self, session: Session, book: Book, source: Source, on_change: OnChange) -> None:
        self.bytes_read = 0
        self.complete = True
        self._session, self._book, self._source = session, book, source
        self._terms, self._on_change = book.head.terms, on_change
        self._counts = Counter[str]()
        self._unseen = set[bytes]()  # files and folders that could not be looked at

    def run(self, *, read_all: bool) -> Changes:
        if self._terms.per_file:
            self._by_file(read_all)
        else:
            self._as_a_whole()
        return Changes(**self._counts)

    def _by_file(self, read_all: bool) -> None:
        def doubtful() -> Iterator[Entry]:
            for old, new in self._alike():
                if old.stamp == new.stamp and not (read_all and old.mtime):
                    continue
                if old.mtime:
                    yield new
                else:  # it has no value at that point
                    self._note("changed", new.path)

        point = tokens.witness_point(self._book)
        hash = BlockSums([point]) if self._terms.rsync else hash_at(self._terms.code, [point])
        for new, values, _ in self._read(doubtful(), hash):
            old = self._book.pages.find(new.path)
            if old and not old.tags.startswith(b"".join(values)):
                self._differs(old, new)

    def _as_a_whole(self) -> None:
        """Such a book knows no times, so only all the bytes can show that nothing has changed."""
        book, layout = self._book, self._terms.layout
        for _ in self._alike():
            pass
        if self._counts.total() > self._counts["gone"] or not self.complete:
            return
        if self._counts["gone"]:
            self._skip("unproven", b"", _IN_PART)
            return
        witness = book.parse(book.head.witness)
        point = tokens.point_of(self._terms, witness.secret)
        hash = hash_at(self._terms.code, [point])
        totals = [hash.zero] * layout.hosts
        for entry, values, _ in self._read((new for _, new in self._alike()), hash):
            for piece, value in enumerate(values):
                elements = message_elements(layout.piece_size(entry.size, piece))
                totals[piece] = hash.join(totals[piece], value, elements)
        kept = b"".join(tokens.Schemes(book).of(witness).keep(point, totals))
        if self.complete and kept != witness.kept:
            self._counts["changed"] += 1
            self._session.observer.found(Finding("damaged", self._source.given, detail=_UNNAMED))

    def _alike(self) -> Iterator[tuple[Entry, Entry]]:
        """The files that have the book's name and size. All others are noted."""
        listed = (entry for entry in self._book.pages.entries() if not entry.is_folder)
        old = next(listed, None)
        for new in self._source.entries(self._skip):
            while old and old.path < new.path:
                self._gone(old)
                old = next(listed, None)
            if old and old.path == new.path:
                if not old.looks_like(new):
                    self._differs(old, new)
                elif new.is_file:
                    yield old, new
                old = next(listed, None)
            elif not new.is_folder:
                self._note("new", new.path)
        while old:
            self._gone(old)
            old = next(listed, None)

    def _read(self, files: Iterable[Entry], hash: Evaluator) -> Generator[Evaluated]:
        source, session = self._source, self._session
        geometry = FixedGeometry(self._terms.layout, MAX_BLOCK)

        def advanced(size: int) -> None:
            self.bytes_read += size
            session.observer.advanced(source.given, self.bytes_read, self._book.pages.size)

        evaluated = evaluate_files(
            geometry,
            files,
            lambda portion, meter: pieces.read(geometry, source.storage, portion, meter),
            hash,
            session.reach.jobs or source.storage.jobs,
            session,
            advanced,
        )
        with closing(evaluated):
            for done in evaluated:
                if done.error:
                    self._skip("unreadable", done.entry.path, in_words(done.error))
                else:
                    yield done

    def _differs(self, old: Entry, new: Entry) -> None:
        is_suspect = old.mtime and new.is_file and same_time(old.mtime, new.mtime or 1)
        self._note("suspect" if is_suspect else "changed", new.path)

    def _gone(self, old: Entry) -> None:
        above = (folder[:-1] for folder in folders_above(old.path))
        if self._unseen.isdisjoint([b"", old.path, *above]):
            self._note("gone", old.path, excluded=self._source.excludes(old.path))

    def _note(self, kind: ChangeKind, path: bytes, *, excluded: bool = False) -> None:
        self._counts[kind] += 1
        self._on_change(Change(kind, path, excluded=excluded))

    def _skip(self, kind: Kind, path: bytes, detail: str) -> None:
        path = path.rstrip(b"/")
        if kind != "extra":
            self.complete = False
            self._unseen.add(path)
        self._session.observer.found(Finding(kind, self._source.given, path or None, (), detail))
