"""Taking locations out of a receipt or book, and the entries that patterns match."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.ledger import Ledger, Ledgers
from habeas.owner.session import Session
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.location import Location


def forget_location(session: Session, location: Location) -> None:
    opened, head = session.opened, session.opened.head
    known = sites.recorded(head.locations)
    number = sites.index_of(location, known)
    if number is not None and head.layout.is_spread:
        raise UsageError("a spread needs all its hosts; move one with `habeas repair --replace`")
    ledger = Ledger(opened, location if number is None else known[number])
    if number is None and not ledger.exists:
        names = ", ".join(show(at.given) for at in known) or "none"
        raise UsageError(f"{show(location.given)} is not recorded; the receipt has {names}")
    if session.dry_run:
        return
    recorded = None if number is None else head.locations[number]
    session.undo.keep_location(ledger.keys[0], recorded, ledger.read())
    ledger.drop()
    if recorded:
        head.locations.remove(recorded)
    if recorded and isinstance(opened, Receipt) and (upload := opened.head.upload):
        upload.hosts = [host for host in upload.hosts if host.address != recorded.address]
        if not upload.hosts:
            upload.staged.clear()


def remove(opened: OwnerFile, match: Callable[[bytes], bool]) -> None:
    entries = doomed(opened.pages.entries(), match)
    for batch in batched(entries, 4 * PAGE_ENTRIES):
        Ledgers(opened).apply({entry.path: None for entry in batch})


@dataclass
class _Folder:
    entry: Entry
    doomed: bool
    needed: bool = False


def doomed(entries: Iterable[Entry], match: Callable[[bytes], bool]) -> Iterator[Entry]:
    """What matches, and the folders left empty by that. A folder with contents left stays."""
    above: list[_Folder] = []

    def leave(path: bytes) -> Iterator[Entry]:
        while above and not path.startswith(above[-1].entry.path):
            folder = above.pop()
            yield from decide(folder.entry, folder.doomed and not folder.needed)

    def decide(entry: Entry, doomed: bool) -> Iterator[Entry]:
        if above:
            above[-1].doomed |= doomed
            above[-1].needed |= not doomed
        if doomed:
            yield entry

    for entry in entries:
        yield from leave(entry.path)
        if entry.is_folder:
            above.append(_Folder(entry, match(entry.path)))
        else:
            yield from decide(entry, match(entry.path))
    yield from leave(b"")
