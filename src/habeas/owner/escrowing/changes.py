"""What has changed in a vault since earlier files of an escrow, and putting that back together.

Rows are cut into pieces where their content says so. A page with one new entry, or tags that have
only moved to another row, then cost little more than the digests of their pieces.
"""

import hashlib
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import IO

from msgspec import Struct, msgpack

from habeas.owner.scratch import Scratch
from habeas.receipts.escrow import Known
from habeas.receipts.vault import Vault

_CUT = re.compile(rb"\xa5[\x50-\x57]")  # once in 8 KiB of tags
_LEAST = 512
_DIGEST = 16
_CHECKSUM = 12


class _Start(Struct, array_like=True):
    version: int  # of the vault
    state: bytes  # that it has afterwards


class _Row(Struct, array_like=True):
    number: int
    pieces: list[tuple[bytes, bytes]] | None  # digests, each with its bytes if those are new


def pieces_of(body: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each after its digest."""
    start = 0
    while start < len(body):
        cut = _CUT.search(body, start + _LEAST)
        piece = body[start : cut.end() if cut else None]
        yield hashlib.sha256(piece).digest()[:_DIGEST], piece
        start += len(piece)


def survey(vault: Vault) -> Known:
    """For a base. It has no tags yet."""
    rows = _rows_of(vault)
    digests = b"".join(b"".join(d for d, _ in pieces_of(vault.get(number))) for number in rows)
    return Known(b"", rows, digests)


def write_change(vault: Vault, earlier: Iterable[Known], target: IO[bytes]) -> Known:
    """The result has no tags yet."""
    before: dict[int, bytes] = {}
    have: set[bytes] = set()
    for known in earlier:
        before |= known.rows
        have.update(known.pieces[at : at + _DIGEST] for at in range(0, len(known.pieces), _DIGEST))
    now = dict.fromkeys(before, b"") | _rows_of(vault)
    changed = {number: now[number] for number in sorted(now) if now[number] != before.get(number)}
    added = bytearray()
    _write(target, _Start(vault.format.version, vault.state))
    for number, checksum in changed.items():
        pieces = []
        for digest, piece in pieces_of(vault.get(number) if checksum else b""):
            pieces.append((digest, b"" if digest in have else piece))
            if digest not in have:
                have.add(digest)
                added += digest
        _write(target, _Row(number, pieces if checksum else None))
    return Known(b"", changed, bytes(added))


class Assembly(Scratch):
    """Brings the vault of a base up to date, one change after another."""

    def __init__(self, vault: Vault) -> None:
        super().__init__("CREATE TABLE pieces (digest BLOB PRIMARY KEY, piece BLOB)")
        self._vault = vault
        for number in _rows_of(vault):
            self._add(pieces_of(vault.get(number)))

    def apply(self, source: IO[bytes]) -> Known:
        """Returns what `write_change` did."""
        vault, frames = self._vault, _frames(source)
        start = vault.decode(next(frames, b""), _Start)
        rows, added = {}, bytearray()
        with vault.transaction():
            vault.upgrade(start.version)
            for row in (vault.decode(frame, _Row) for frame in frames):
                if row.pieces is None:
                    vault.remove(row.number)
                else:
                    self._add(pair for pair in row.pieces if pair[1])
                    added += b"".join(digest for digest, piece in row.pieces if piece)
                    vault.put(row.number, b"".join(self._piece(d) for d, _ in row.pieces))
                rows[row.number] = vault.checksum(row.number)[:_CHECKSUM]
        if vault.state != start.state:
            raise vault.damaged()
        return Known(b"", rows, bytes(added))

    def _add(self, pieces: Iterable[tuple[bytes, bytes]]) -> None:
        self.db.executemany("INSERT OR IGNORE INTO pieces VALUES (?, ?)", pieces)

    def _piece(self, digest: bytes) -> bytes:
        found = self.db.execute("SELECT piece FROM pieces WHERE digest = ?", (digest,)).fetchone()
        if found is None:
            raise self._vault.damaged()
        return bytes(found[0])


def _rows_of(vault: Vault) -> dict[int, bytes]:
    return {number: checksum[:_CHECKSUM] for number, checksum in vault.checksums()}


def _write(target: IO[bytes], value: _Start | _Row) -> None:
    frame = zlib.compress(msgpack.encode(value), 1)  # the tags of holes are zeros, and have no cuts
    target.write(len(frame).to_bytes(4, "little") + frame)


def _frames(source: IO[bytes]) -> Iterator[bytes]:
    while length := source.read(4):
        yield zlib.decompress(source.read(int.from_bytes(length, "little")))
