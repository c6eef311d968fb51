"""Opening a file as the kind that it is."""

import os

from habeas.errors import UsageError
from habeas.receipts.kinds import is_book, is_public
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt
from habeas.text import show

_DIGITS = 64


def open_any(path: str | os.PathLike[str]) -> OwnerFile:
    """To read. A public receipt is a receipt."""
    if is_book(path):
        from habeas.receipts.book import Book

        return Book(path)
    return open_receipt(path)


def open_receipt(
    path: str | os.PathLike[str],
    expect: str | None = None,
    *,
    record: bool = False,
    verify: bool = True,
) -> Receipt:
    """To read. A public receipt must have the fingerprint `expect`; `record` begins its history."""
    if is_public(path):
        from habeas.receipts.public_receipt import PublicReceipt  # the main job starts without it

        return PublicReceipt(path, None if expect is None else _fingerprint(expect), record=record)
    if expect is not None and os.path.lexists(path):
        raise no_fingerprint(path)
    return Receipt(path, verify=verify)


def no_fingerprint(path: str | os.PathLike[str]) -> UsageError:
    return UsageError(f"{show(path)} is no public receipt, so it has no fingerprint to --expect")


def _fingerprint(typed: str) -> str:
    digits = "".join(typed.lower().split()).removeprefix("sha256:")
    if len(digits) != _DIGITS or digits.strip("0123456789abcdef"):
        raise UsageError(f"a fingerprint is {_DIGITS} hex digits, as `habeas publish` printed them")
    return digits


def open_private(path: str | os.PathLike[str], *, write: bool) -> OwnerFile:
    """A receipt or a book."""
    from habeas.receipts.book import Book

    return (Book if is_book(path) else Receipt)(path, write=write)
