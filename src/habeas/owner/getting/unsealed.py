"""Noticing that a receipt is older than the copy that it restores from."""

from contextlib import suppress
from itertools import islice

from habeas.entries import is_draft, is_escrow, is_kept, is_note
from habeas.errors import HabeasError
from habeas.owner.copies import Copy
from habeas.owner.habits import exclusions
from habeas.owner.names import other_forms
from habeas.owner.patterns import Patterns
from habeas.receipts.receipt import Habits
from habeas.storage.walk import Walker

_MOST = 1_000_000  # further names, as a host may have no end of them


def count_unsealed(copy: Copy) -> int:
    """The files there that the receipt has never known. It rests on the host's word."""
    receipt, holdings, excluded = copy.receipt, copy.ledger.holdings(), Patterns(())
    with suppress(HabeasError):  # a file of patterns may be lost with the source
        excluded = Patterns(exclusions(receipt.head.habits or Habits()))

    def is_known(path: bytes) -> bool:
        return (
            receipt.pages.find(path) is not None
            or path.endswith(b"/")
            or is_draft(path)
            or is_escrow(path)
            or is_kept(path)
            or is_note(path)
            or holdings.pruned(path) is not None
            or excluded.covers(path)
            or any(map(receipt.pages.find, other_forms(path)))
        )

    found = 0
    with suppress(HabeasError, OSError):
        names = Walker(copy.storage, notes=False).between()
        for path, _ in islice(names, receipt.pages.files + _MOST):
            found += not is_known(path)
    return found
