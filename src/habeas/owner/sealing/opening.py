"""Opening or creating the receipt for a source."""

from habeas.errors import UsageError
from habeas.field import ELEMENT
from habeas.owner import places
from habeas.owner.source import Source
from habeas.receipts.receipt import Receipt, new_head
from habeas.schemes.proofs import MAX_BLOCK, MIN_BLOCK
from habeas.schemes.spread import Layout
from habeas.text import show, show_size
from habeas.transport.location import Location


def open_for(
    source: Source,
    path: places.PathLike,
    locations: list[Location],
    block_size: int | None,
    layout: Layout | None = None,
) -> Receipt:
    """The receipt, new or old, ready to take this source."""
    if block_size is not None and (
        not MIN_BLOCK <= block_size <= MAX_BLOCK or block_size % ELEMENT
    ):
        raise UsageError(f"a block size is a multiple of 16 from {MIN_BLOCK} to 256K; choose one")
    places.keep_apart(path, locations)
    source.check_has_files()
    receipt = Receipt(path, write=True, new=new_head(block_size or MAX_BLOCK, source.file, layout))
    head, mismatch = receipt.head, None
    if block_size not in (None, head.block_size):
        mismatch = f"has blocks of {show_size(head.block_size)}"
    elif bool(head.file) != bool(source.file):
        mismatch = f"is for a {'single file' if head.file else 'folder'}"
    elif layout is None and head.layout.hosts > 1:
        mismatch = "is for a spread that only `habeas put` adds to"
    if mismatch:
        receipt.vault.close()
        raise UsageError(f"{show(path)} {mismatch}, which cannot change; use a new receipt")
    try:
        source.call_file(head.file)
        head.source, head.top = source.path, source.top()
    except BaseException:
        receipt.vault.close()
        raise
    return receipt
