"""The new blocks of patches, kept in the receipt until every host has proven that it has them."""

import msgspec

from habeas.receipts.vault import Vault

_BLOB = 8
_MOST = 4 * 1024**2  # bytes in one blob


class Patched(msgspec.Struct, frozen=True, array_like=True):
    """Whole blocks of one host's piece."""

    path: bytes
    piece: int
    offset: int
    length: int
    blob: int


def by_path(vault: Vault) -> dict[bytes, list[Patched]]:
    found: dict[bytes, list[Patched]] = {}
    for patched in _read(vault):
        found.setdefault(patched.path, []).append(patched)
    return found


def add(
    vault: Vault, path: bytes, parts: list[tuple[int, int, bytes]], block_size: int
) -> list[Patched]:
    """Each part is a host, an offset and the bytes. The caller commits."""
    most, added = _MOST // block_size * block_size, []
    for piece, offset, data in parts:
        for at in range(0, len(data), most):
            some = data[at : at + most]
            added.append(Patched(path, piece, offset + at, len(some), vault.add(some)))
    vault.put(_BLOB, msgspec.msgpack.encode(_read(vault) + added))
    return added


def drop(vault: Vault, done: list[Patched] | None = None) -> None:
    """These, or all. The caller commits."""
    kept = _read(vault)
    for patched in kept if done is None else done:
        vault.remove(patched.blob)
    if left := [] if done is None else [patched for patched in kept if patched not in done]:
        vault.put(_BLOB, msgspec.msgpack.encode(left))
    elif kept:
        vault.remove(_BLOB)


def _read(vault: Vault) -> list[Patched]:
    body = vault.find(_BLOB)
    return [] if body is None else vault.decode(body, list[Patched])
