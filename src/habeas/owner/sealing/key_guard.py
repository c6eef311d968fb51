"""Keeping an escrow's key from the hosts, who could fake proofs with it."""

import os

from habeas.entries import Entry
from habeas.owner.sealing.omissions import Omissions
from habeas.owner.source import Source
from habeas.receipts.receipt import Receipt
from habeas.receipts.slots import Role

_IS_KEY = "it is the key of the escrow, which no host may get; move it out of the source"


class KeyGuard:
    def __init__(self, receipt: Receipt, source: Source, omissions: Omissions) -> None:
        self._escrow = None
        if source.location.is_local and receipt.vault.checksum(Role.ESCROW):
            from habeas.receipts.escrow import escrow_of  # most start without it

            self._escrow = escrow_of(receipt.vault)
        self._source, self._omissions = source, omissions

    def leaves_out(self, entry: Entry) -> bool:
        """Only a file with the key's size is read."""
        escrow, source = self._escrow, self._source
        if not (escrow and escrow.key_size and entry.size == escrow.key_size and entry.is_file):
            return False
        path = source.path if source.file else os.path.join(source.path, entry.path)
        try:
            with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
                if escrow.digest(file.read(entry.size) or b"") != escrow.key_digest:
                    return False
        except OSError:
            return False  # sealing it says more
        self._omissions.skip("unproven", entry.path, _IS_KEY)
        return True
