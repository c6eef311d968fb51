"""Opening or creating the receipt for a source."""

import os
from contextlib import closing

from habeas.errors import UsageError
from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.receipts.absences import Absence
from habeas.receipts.kinds import kind_of
from habeas.receipts.receipt import Receipt, new_head
from habeas.schemes.proofs import MAX_BLOCK, MIN_BLOCK
from habeas.schemes.spread import Layout
from habeas.text import show_size
from habeas.transport.location import Location


def open_for(
    session: Session,
    source: Source,
    path: sites.PathLike,
    locations: list[Location],
    block_size: int | None,
    layout: Layout | None = None,
) -> Receipt:
    """The receipt, new or old, ready to take this source. A dry run leaves no new one behind."""
    if block_size is not None and (
        not MIN_BLOCK <= block_size <= MAX_BLOCK or block_size % ELEMENT
    ):
        raise UsageError(f"a block size is a multiple of 16 from {MIN_BLOCK} to 256K; choose one")
    sites.keep_apart(path, locations)
    is_new = kind_of(path) != "receipt"
    if is_new:
        source.check_has_files()
    new = new_head(block_size or MAX_BLOCK, source.file, layout)
    if session.dry_run and os.path.lexists(path):
        receipt = session.use(Receipt(path))
    elif session.dry_run:
        from tempfile import TemporaryDirectory

        scratch = os.path.join(session.enter_context(TemporaryDirectory()), "receipt")
        receipt = session.use(Receipt(scratch, write=True, new=new))
    else:
        receipt = session.use(Receipt(path, write=True, new=new))
    if not is_new:
        check_has_files(source, receipt)
    head = receipt.head
    if block_size not in (None, head.block_size):
        raise _fixed(receipt, f"has blocks of {show_size(head.block_size)}")
    fit(source, receipt)
    if layout is None and head.layout.is_spread:
        raise UsageError(
            f"{receipt.vault.name} is for a spread, whose pieces must be made and sent; "
            "use `habeas put`"
        )
    return receipt


def fit(source: Source, receipt: Receipt) -> None:
    if bool(receipt.head.file) != bool(source.file):
        raise _fixed(receipt, f"is for a {'single file' if receipt.head.file else 'folder'}")
    source.call_file(receipt.head.file)


def _fixed(receipt: Receipt, what: str) -> UsageError:
    return UsageError(f"{receipt.vault.name} {what}, which cannot change; use a new receipt")


def open_source(
    session: Session, given: sites.PathLike, exclude: list[str], receipt: sites.PathLike
) -> Source:
    return session.enter_context(closing(Source(given, exclude, receipt, session.reach)))


def check_has_files(source: Source, receipt: Receipt) -> None:
    """A source may be empty once its last files were archived."""
    absences = receipt.absences
    expected = (
        e
        for e in receipt.pages.entries()
        if e.is_file and absences.of(e.path) in (None, Absence.VANISHED)
    )
    if next(expected, None) or not any(state.is_archived for _, state in absences.all()):
        source.check_has_files()
