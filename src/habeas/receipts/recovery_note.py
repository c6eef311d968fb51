"""What a receipt remembers of its recovery file."""

import msgspec

from habeas.receipts.vault import Vault

_NOTE = 6  # its blob. An older Habeas would drop a field of the head, but leaves this alone


class Cover(msgspec.Struct, frozen=True):
    """How well the data is protected. It takes a pass over the receipt to know, so it is kept."""

    state: bytes  # of the receipt and the file, for which this holds
    protected: int
    stretch: int
    blocks: int


class RecoveryNote(msgspec.Struct):
    path: bytes  # absolute
    percent: float  # of the data; or else
    size: int
    cover: Cover | None = None


def read(vault: Vault) -> RecoveryNote | None:
    body = vault.find(_NOTE)
    return None if body is None else vault.decode(body, RecoveryNote)


def write(vault: Vault, note: RecoveryNote) -> None:
    """And commits."""
    with vault.mutex:
        try:
            vault.put(_NOTE, msgspec.msgpack.encode(note))
            vault.commit()
        except BaseException:
            vault.rollback()
            raise
