"""A secret SQLite file of numbered blobs that notices any damage to itself.

Each row has a checksum. Row 0, the ledger, holds the exclusive or of all the others', so a row
that went missing shows too. All is verified before any host can be blamed.
"""

import hashlib
import os
import sqlite3
import stat
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import msgspec

from habeas.errors import HabeasError
from habeas.receipts.kinds import (
    RECEIPT_ID,
    mistaken,
)
from habeas.receipts.lock import Lock
from habeas.text import show

LEDGER, HEAD = 0, 1
_FIRST_FREE = 16  # lower ids are for blobs with a fixed role
_SCHEMA = "CREATE TABLE blobs (id INTEGER PRIMARY KEY, checksum BLOB NOT NULL, body BLOB NOT NULL)"

T = TypeVar("T")


IF_LOST = (
    "If the receipt is lost, fetch it with `habeas escrow --from`, or repeat your first "
    "`habeas seal` or `habeas put` with a good copy as the source; with only the hosts of a spread "
    "left, use `habeas salvage`"
)


class Format(NamedTuple):
    noun: str
    application_id: int
    version: int  # of a new file
    page_size: int = 4096
    newest: int = 0  # that can be read, if that is a later one


class Vault:
    """Changes wait for `commit`. Safe to read from several threads."""

    def __init__(
        self,
        path: str,
        format: Format,
        *,
        write: bool,
        head: bytes | None = None,
        verify: bool = True,
    ) -> None:
        """With `head`, the file is created if there is none.

        Without `verify`, the caller does that, once it has set slower things going.
        """
        self.given = path
        self.name = show(path)
        self.format = format
        self.is_exclusive = write
        self.path = os.path.realpath(path)
        self.mutex = threading.RLock()
        self._ledger = 0
        self._verified = False
        if head is None or os.path.lexists(path):
            self._check_is_file()
        self._lock = Lock(self.path, exclusive=write)
        try:
            with self._guard():
                if head is not None and not os.path.lexists(path):
                    _create(self.path, format, head)
                self._db = _connect(self.path)
                try:
                    self._check_header()
                    if verify:
                        self.verify()
                except BaseException:
                    self._db.close()
                    raise
        except BaseException:
            self._lock.close()
            raise

    def close(self) -> None:
        with self.mutex:
            self._db.close()
            self._lock.close()

    def verify(self) -> None:
        """All of the file, once. Nothing is written before that."""
        with self._guard():
            if not self._verified:
                self._db.execute("BEGIN")
                try:
                    self._check_rows()
                finally:
                    self._db.rollback()
                self._verified = True

    def get(self, number: int) -> bytes:
        if (body := self.find(number)) is None:
            raise self.damaged()
        return body

    def find(self, number: int) -> bytes | None:
        with self._guard():
            query = "SELECT checksum, body FROM blobs WHERE id = ?"
            row = self._db.execute(query, (number,)).fetchone()
        return None if row is None else self._checked(number, *row)

    def checksum(self, number: int) -> bytes:
        with self._guard():
            row = self._db.execute("SELECT checksum FROM blobs WHERE id = ?", (number,)).fetchone()
        return bytes(row[0]) if row else b""

    def checksums(self) -> list[tuple[int, bytes]]:
        """Of all rows but the ledger."""
        with self._guard():
            return self._db.execute("SELECT id, checksum FROM blobs WHERE id != 0").fetchall()

    @property
    def state(self) -> bytes:
        """Differs once any row does, as of the last commit."""
        return self.checksum(LEDGER)

    def decode(self, body: bytes, kind: type[T]) -> T:
        try:
            return msgspec.msgpack.decode(body, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise self.damaged() from None

    def add(self, body: bytes) -> int:
        with self._guard():
            self.begin()
            (last,) = self._db.execute("SELECT max(id) FROM blobs").fetchone()
            number: int = max(last + 1, _FIRST_FREE)
            self.put(number, body)
            return number

    def put(self, number: int, body: bytes) -> None:
        with self._guard():
            self.remove(number)
            self._ledger ^= int.from_bytes(_store(self._db, self.format, number, body))

    def remove(self, number: int) -> None:
        with self._guard():
            self.begin()
            row = self._db.execute("SELECT checksum FROM blobs WHERE id = ?", (number,)).fetchone()
            if row:
                self._ledger ^= int.from_bytes(row[0])
                self._db.execute("DELETE FROM blobs WHERE id = ?", (number,))

    def begin(self) -> None:
        """From here to `commit`, no other process can write."""
        with self._guard():
            if not self._db.in_transaction:
                self.verify()
                self._db.execute("BEGIN IMMEDIATE")
                self._ledger = int.from_bytes(self.get(LEDGER))

    def commit(self) -> None:
        with self._guard():
            if self._db.in_transaction:
                _store(self._db, self.format, LEDGER, self._ledger.to_bytes(32))
                self._db.execute("COMMIT")

    def upgrade(self, version: int) -> None:
        """As part of the next commit. The checksums cover the version, so all are made anew."""
        with self._guard():
            if self.format.version >= version:
                return
            self.begin()
            newer = self.format._replace(version=version)
            self._ledger = 0
            for (number,) in self._db.execute("SELECT id FROM blobs WHERE id != 0").fetchall():
                self._ledger ^= int.from_bytes(_store(self._db, newer, number, self.get(number)))
            self._db.execute(f"PRAGMA user_version = {version}")
            self.format = newer

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. Among changes that still wait for their commit, it is one of those."""
        with self.mutex:
            if self._db.in_transaction:
                yield
                return
            try:
                self.begin()
                yield
                self.commit()
            except BaseException:
                self.rollback()
                raise

    def rollback(self) -> None:
        with self.mutex, suppress(sqlite3.Error):
            self._db.rollback()

    def damaged(self) -> HabeasError:
        noun = self.format.noun
        return HabeasError(
            f"the {noun} {self.name} is damaged, which says nothing about any host; "
            "use a backup of it, or make a new one from a good copy of the data"
        )

    def _foreign(self) -> HabeasError:
        return HabeasError(
            mistaken(self.given, self.format.noun)
            or f"{self.name} is not a Habeas {self.format.noun}, or its header is damaged; "
            "it was left as it is, so check the name and the order of the arguments"
        )

    def _check_is_file(self) -> None:
        try:
            found = os.stat(self.path)
        except OSError as error:
            advice = "check the name"
            if isinstance(error, FileNotFoundError) and self.format.application_id == RECEIPT_ID:
                advice += f". {IF_LOST}"
            raise HabeasError(
                f"cannot open the {self.format.noun} {self.name} ({error.strerror}); {advice}"
            ) from None
        if not stat.S_ISREG(found.st_mode) or not found.st_size:
            raise self._foreign()

    def _checked(self, number: int, checksum: Any, body: Any) -> bytes:
        if not isinstance(body, bytes) or checksum != _checksum(self.format, number, body):
            raise self.damaged()
        return body

    def _check_header(self) -> None:
        db = self._db
        (kind,) = db.execute("PRAGMA application_id").fetchone()
        if kind != self.format.application_id:
            raise self._foreign()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        newest = max(self.format.version, self.format.newest)
        if version > newest:
            raise HabeasError(
                f"the {self.format.noun} {self.name} has format {version}, and this Habeas reads "
                f"up to {newest}; update Habeas (if it is current, that is damage)"
            )
        schema = db.execute("SELECT sql FROM sqlite_master").fetchall()
        if version < self.format.version or schema != [(_SCHEMA,)]:
            raise self.damaged()
        self.format = self.format._replace(version=version)

    def _check_rows(self) -> None:
        db = self._db
        if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise self.damaged()
        total = int.from_bytes(self.get(LEDGER))
        for row in db.execute("SELECT id, checksum, body FROM blobs WHERE id != 0"):
            self._checked(*row)
            total ^= int.from_bytes(row[1])
        if total:
            raise self.damaged()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Hold the mutex, and put SQLite's errors in the user's terms."""
        with self.mutex:
            try:
                yield
            except UnicodeDecodeError:
                raise self.damaged() from None
            except (sqlite3.Error, OSError) as error:
                code = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").split("_")[1]
                if code == "NOTADB":
                    raise self._foreign() from None
                if code in ("CORRUPT", "ERROR", "TOOBIG") and not isinstance(error, OSError):
                    raise self.damaged() from None
                cause = error.strerror if isinstance(error, OSError) else error
                raise HabeasError(
                    f"cannot use the {self.format.noun} {self.name} ({cause}); "
                    "check its permissions and the free space on its disk, then try again"
                ) from None


def open_with_head(
    path: str | os.PathLike[str],
    format: Format,
    kind: type[T],
    write: bool,
    new: T | None,
    verify: bool = True,
) -> tuple[Vault, T]:
    """With `new` for a head, the file is created if there is none."""
    head = None if new is None else msgspec.msgpack.encode(new)
    vault = Vault(os.fspath(path), format, write=write, head=head, verify=verify)
    try:
        return vault, vault.decode(vault.get(HEAD), kind)
    except BaseException:
        vault.close()
        raise


def _checksum(format: Format, number: int, body: bytes) -> bytes:
    checksum = hashlib.sha256(b"%d %d %d " % (format.application_id, format.version, number))
    checksum.update(body)
    return checksum.digest()


def _store(db: sqlite3.Connection, format: Format, number: int, body: bytes) -> bytes:
    checksum = _checksum(format, number, body)
    db.execute("INSERT OR REPLACE INTO blobs VALUES (?, ?, ?)", (number, checksum, body))
    return checksum


def _connect(path: str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
    try:
        # A commit must outlast a power cut, and what is deleted is secret.
        for pragma in ("synchronous = EXTRA", "fullfsync = ON", "secure_delete = ON"):
            db.execute(f"PRAGMA {pragma}")
    except BaseException:
        db.close()
        raise
    return db


def _create(path: str, format: Format, head: bytes) -> None:
    """The name appears only once the file is whole, so a kill never leaves half of one."""
    draft = f"{path}-new-{os.urandom(4).hex()}"
    fd = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_CLOEXEC, 0o600)
    try:
        with suppress(OSError):  # FAT has no modes
            os.fchmod(fd, 0o600)
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.executescript(
                f"PRAGMA page_size = {format.page_size};"
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL;"
                f"PRAGMA application_id = {format.application_id};"
                f"PRAGMA user_version = {format.version}; {_SCHEMA};"
            )
            _store(db, format, LEDGER, _store(db, format, HEAD, head))
        os.fsync(fd)
        os.rename(draft, path)  # the lock keeps other commands from creating it meanwhile
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
    finally:
        os.close(fd)
