"""One pass over the data that computes every token's values."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, zip_longest

from msgspec.structs import replace

from habeas.entries import Entry, same_time
from habeas.errors import HabeasError
from habeas.field import ELEMENT
from habeas.owner.absence import EMPTY_MOUNT, is_emptied
from habeas.owner.books import tokens
from habeas.owner.books.evaluation import Evaluated, evaluate_files
from habeas.owner.books.mint_source import NOT_AS_SEALED, AsItIs, AsSealed, MintSource
from habeas.owner.results import Finding, Kind
from habeas.owner.sealing.planner import MOVING
from habeas.owner.sealing.revision import TRIES
from habeas.owner.session import Session
from habeas.receipts.book import Book, Token
from habeas.receipts.pages import PAGE_BYTES, PAGE_ENTRIES
from habeas.schemes.block_sums import BlockSums
from habeas.schemes.fingerprints import Evaluator, Hash, hash_at, message_elements, split
from habeas.storage.failures import in_words
from habeas.text import show


class Minting:
    def __init__(self, session: Session, book: Book, data: MintSource, prune: bool) -> None:
        observer = session.observer
        self.left_out = self.bytes_read = 0
        self._book, self._terms, self._data = book, book.head.terms, data
        self._observer, self._session, self._prune = observer, session, prune
        self._undo = session.undo
        self._pruned = list[Entry]()
        self._sound = True
        self._changes: dict[bytes, Entry | None] = {}
        self._weight = 0
        self._unread: list[bytes] = []
        self._total = sum(e.size for e in data.entries(lambda *_: None)) if observer.watching else 0

    def run(self, count: int) -> bool:
        """False, with nothing changed, if the data is suspect, or not as its receipt has it."""
        secrets = tokens.draw_secrets(self._book, count)
        minted = self._per_file(secrets) if self._terms.per_file else self._ordinary(secrets)
        if self._sound:
            if not self._book.pages.files:
                raise HabeasError("no file could be read; check the permissions of the source")
            vouched = self._data.complete if isinstance(self._data, AsSealed) else True
            self._book.head.complete = vouched and not self.left_out
            self._undo.commit()
            self._book.add(minted)
            self._book.commit()
        return self._sound

    def _ordinary(self, secrets: list[bytes]) -> list[Token]:
        book, layout = self._book, self._terms.layout
        fresh = not book.head.witness
        witness = (
            Token(tokens.draw_secret(self._terms), b"") if fresh else book.parse(book.head.witness)
        )
        unfilled = [witness, *(Token(secret, b"") for secret in secrets)]
        hash = self._hash(token.secret for token in unfilled)
        totals = [hash.zero] * layout.hosts
        entries = self._data.entries(self._skip)
        for entry, vectors in self._evaluate(entries if fresh else self._as_listed(entries), hash):
            for piece, vector in enumerate(vectors):
                elements = message_elements(layout.piece_size(entry.size, piece))
                totals[piece] = hash.join(totals[piece], vector, elements)
            if fresh:
                self._change(
                    entry.path, Entry(entry.path, entry.mode, entry.size, target=entry.target)
                )
        self._apply()

        schemes = tokens.Schemes(book)
        filled = []
        for token, *values in zip(
            unfilled, *(split(t, len(unfilled)) for t in totals), strict=True
        ):
            kept = schemes.of(token).keep(tokens.point_of(self._terms, token.secret), values)
            filled.append(Token(token.secret, b"".join(kept)))
        if not fresh and self._sound and filled[0].kept != witness.kept:
            raise self._changed("the contents of a file")
        book.head.witness = filled[0].secret + filled[0].kept
        return filled[1:]

    def _as_listed(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """Stops at the first name or size that differs, long before all is read."""
        for new, old in zip_longest(entries, self._book.pages.entries()):
            if not (
                new and old and (new.path, new.size, new.target) == (old.path, old.size, old.target)
            ):
                raise self._changed(show(min(entry.path for entry in (new, old) if entry)))
            yield new

    def _changed(self, what: str) -> HabeasError:
        return HabeasError(
            f"the data has changed since {self._book.vault.name} was minted ({what}), so "
            "nothing was added; mint a new book, with --per-file if it is to follow changes, "
            "or restore the data"
        )

    def _per_file(self, secrets: list[bytes]) -> list[Token]:
        book = self._book
        unspent = [token.secret for token in book.tokens()]
        count = len(unspent) + len(secrets)
        kept = len(unspent) * self._terms.layout.hosts * ELEMENT
        points = [tokens.point_of(self._terms, secret) for secret in unspent + secrets]
        points.insert(0, tokens.witness_point(book))
        hash = BlockSums(points) if self._terms.rsync else hash_at(self._terms.code, points)
        unmounted = self._unmounted()
        for entry, vectors in self._evaluate(self._to_read(reread=bool(secrets)), hash):
            columns = [split(vector, 1 + count) for vector in vectors]
            values = b"".join(value for row in zip(*columns, strict=True) for value in row)
            old = book.pages.find(entry.path)
            if old and self._is_suspect(old, entry, values, kept):
                self._sound = False
                detail = (
                    "its bytes changed but not its time; restore it, or touch it if that was you"
                )
                self._skip("resized" if old.size != entry.size else "damaged", entry.path, detail)
            # A time of 0 stands for an entry without the witness's value.
            mtime = (entry.mtime or 1) if entry.is_file else 0
            self._change(entry.path, replace(entry, mtime=mtime, chunks=(), tags=values))
        self._apply()
        if isinstance(self._data, AsItIs):
            book.head.mounts = sorted({*self._data.tree.mounts, *unmounted})
        if secrets and self._sound:
            for path in self._unread:
                if book.pages.find(path):
                    raise self._lacks(path)
        return [Token(secret, b"") for secret in secrets]

    def _is_suspect(self, old: Entry, new: Entry, values: bytes, kept: int) -> bool:
        """`values` has the witness's first, then `kept` bytes for the tokens that `old` has too."""
        if not (old.is_file and new.is_file) or isinstance(self._data, AsSealed):
            return False
        witness = self._terms.layout.hosts * ELEMENT
        if old.mtime:
            return same_time(old.mtime, new.mtime or 1) and values[:witness] != old.tags[:witness]
        return old.stamp == new.stamp and not old.tags.endswith(values[witness : witness + kept])

    def _unmounted(self) -> list[bytes]:
        """Nothing is pruned once something is left out."""
        book, data = self._book, self._data
        if not isinstance(data, AsItIs):
            return []
        empty = [m for m in book.head.mounts if m and is_emptied(book, data.tree, m)]
        for folder in empty:
            self._skip("unreadable", folder, EMPTY_MOUNT)
        return empty

    def _to_read(self, *, reread: bool) -> Iterator[Entry]:
        """New tokens need every file. Without them, new and changed files join the unspent ones."""
        listed = self._book.pages.entries()
        old = next(listed, None)
        for entry in chain(self._data.entries(self._skip), [None]):
            while old and (entry is None or old.path < entry.path):
                if self._prune and not self.left_out:
                    self._pruned.append(old)
                    self._change(old.path, None)
                elif old.is_file and reread:
                    raise self._lacks(old.path)
                old = next(listed, None)
            if entry is None:
                return
            same = None
            if old and old.path == entry.path:
                same = old
                old = next(listed, None)
            if reread or not same or (same.stamp, same.target) != (entry.stamp, entry.target):
                yield entry

    def _lacks(self, path: bytes) -> HabeasError:
        return HabeasError(
            f"new tokens need every file of the book, and {show(path)} could not be read from the "
            "source; if it is gone on purpose add --prune, or else mint from a host with --receipt"
        )

    def _hash(self, secrets: Iterable[bytes]) -> Hash:
        return hash_at(self._terms.code, [tokens.point_of(self._terms, s) for s in secrets])

    def _evaluate(
        self, entries: Iterable[Entry], hash: Evaluator
    ) -> Iterator[tuple[Entry, list[bytes]]]:
        """Every entry that could be read. Only a file has vectors, and files come in order."""
        others: deque[Entry] = deque()

        def files() -> Iterator[Entry]:
            for entry in entries:
                if entry.is_file:
                    yield entry
                else:
                    others.append(entry)

        for done in self._read(files(), hash):
            for _ in range(TRIES - 1):
                if done.error in MOVING:
                    again = [e for e in self._data.again(done.entry.path, self._skip) if e.is_file]
                    done = next(iter(list(self._read(again, hash))), done)
            if done.error == NOT_AS_SEALED:
                self._sound = False
                self._skip(
                    "damaged", done.entry.path, "it is missing, or does not match the receipt"
                )
            elif done.error:
                self._skip("unreadable", done.entry.path, in_words(done.error))
            else:
                yield done.entry, done.vectors
            while others:
                yield others.popleft(), []
        yield from ((entry, []) for entry in others)

    def _read(self, files: Iterable[Entry], hash: Evaluator) -> Iterator[Evaluated]:
        def advanced(size: int) -> None:
            self.bytes_read += size
            self._observer.advanced(self._data.location.given, self.bytes_read, self._total)

        data, jobs = self._data, self._data.jobs
        with closing(
            evaluate_files(data.geometry, files, data.read, hash, jobs, self._session, advanced)
        ) as evaluated:
            yield from evaluated

    def _skip(self, kind: Kind, path: bytes, detail: str) -> None:
        if kind != "extra":
            self.left_out += 1
            self._unread.append(path)
        self._observer.found(
            Finding(kind, self._data.location.given, path.rstrip(b"/"), (), detail)
        )

    def _change(self, path: bytes, entry: Entry | None) -> None:
        self._changes[path] = entry
        self._weight += len(entry.tags) if entry else 0
        if len(self._changes) >= 4 * PAGE_ENTRIES or self._weight >= 8 * PAGE_BYTES:
            self._apply()

    def _apply(self) -> None:
        changes, self._changes, self._weight = self._changes, {}, 0
        self._undo.keep_entries(self._pruned)
        self._pruned = []
        self._book.pages.apply(changes)
