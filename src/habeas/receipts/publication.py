"""What a receipt remembers of its public receipt. It is secret, so none of it goes into that."""

import msgspec

from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.receipt import Receipt
from habeas.receipts.slots import Role, Slot


class Publication(msgspec.Struct):
    seed: bytes  # of the scalars
    path: bytes = b""  # absolute
    fingerprint: str = ""
    pages: list[PageRef] = []  # the entries as published, each with its digest for tags
    state: bytes = b""  # of the receipt's pages then

    def __repr__(self) -> str:
        return "Publication(...)"


PUBLICATION = Slot(Role.PUBLICATION, Publication)


def files_outdated(receipt: Receipt, publication: Publication) -> int:
    """Files and links that are new, changed or gone since."""
    if publication.state == receipt.pages.state:
        return 0
    published = Pages(receipt.vault, publication.pages)
    outdated = 0
    still_there = 0
    for entry in (entry for entry in receipt.pages.entries() if not entry.is_folder):
        old = published.find(entry.path)
        still_there += old is not None
        outdated += old is None or old.tags != receipt.pages.digest(entry)
    return outdated + sum(page.entries for page in published.index) - still_there
