"""The new blocks of patches, kept in the receipt until every host has proven that it has them."""

import msgspec

from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault

_MOST = 4 * 1024**2  # bytes in one blob


class Patched(msgspec.Struct, frozen=True, array_like=True):
    """Whole blocks of one host's piece."""

    path: bytes
    piece: int
    offset: int
    length: int
    blob: int


_SLOT = Slot(Role.PATCHES, list[Patched])


def by_path(vault: Vault) -> dict[bytes, list[Patched]]:
    found: dict[bytes, list[Patched]] = {}
    for patched in _read(vault):
        found.setdefault(patched.path, []).append(patched)
    return found


def add(
    vault: Vault, path: bytes, parts: list[tuple[int, int, bytes]], block_size: int
) -> list[Patched]:
    """Each part is a piece's number, an offset and the bytes."""
    most, added = _MOST // block_size * block_size, []
    for piece, offset, data in parts:
        for at in range(0, len(data), most):
            some = data[at : at + most]
            added.append(Patched(path, piece, offset + at, len(some), vault.add(some)))
    _SLOT.write(vault, _read(vault) + added)
    return added


def drop(vault: Vault, done: list[Patched] | None = None) -> None:
    """These, or all."""
    kept = _read(vault)
    if done := kept if done is None else done:
        with vault.transaction():
            for patched in done:
                vault.remove(patched.blob)
            _SLOT.write(vault, [patched for patched in kept if patched not in done] or None)


def _read(vault: Vault) -> list[Patched]:
    return _SLOT.read(vault) or []
