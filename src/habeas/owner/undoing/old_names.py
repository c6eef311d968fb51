"""Giving files that a put moved on its hosts their old names again, beside the new."""

from collections.abc import Callable

from msgspec import structs

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.copies import Claim, Copy
from habeas.owner.repairing.recognition import recognise
from habeas.owner.session import Session
from habeas.owner.writing.writer import Ready, Writer, folders_for
from habeas.receipts.undo_file import UndoVault
from habeas.storage.base import Twin
from habeas.storage.failures import ABSENT


def restore_names(
    session: Session, file: UndoVault, on_file: Callable[[str, bytes, str], None]
) -> None:
    """After the entries are back. Nothing is replaced."""
    receipt, head = session.receipt, session.receipt.head
    if not head.locations:
        return
    pairs = zip(head.locations, sites.to_use(receipt, ()), strict=True)
    written = [host for row, host in pairs if row.written or head.layout.is_spread]
    if not (file.moved.index and written):
        return
    with session.copies(written, write=True, existing=[at for at, _ in written]) as hosts:
        recognise(session, hosts)
        for copy in hosts:
            rows = file.moved.entries()
            try:
                with copy.writing() as storage:
                    if storage.found == "nothing":
                        raise HostError("it is not there")
                    for batch in batched(rows, 1024):
                        for path in _restore(session.gate(copy), copy, batch):
                            on_file(
                                copy.location.given, path, "it could not be had from its new name"
                            )
            except HostError as error:
                on_file(copy.location.given, b"", str(error))


def _restore(writer: Writer, copy: Copy, rows: list[Entry]) -> list[bytes]:
    """Returns the paths that are still missing."""
    storage, receipt, expected = copy.storage, copy.receipt, copy.expected
    found = storage.describe([row.path for row in rows])
    lacking = [
        (entry, row.target)
        for row, there in zip(rows, found, strict=True)
        if there in ABSENT and (entry := receipt.pages.find(row.path))
    ]
    if "clone" not in storage.offers or not lacking:
        return [entry.path for entry, _ in lacking]
    folders = folders_for(receipt.pages, [entry for entry, _ in lacking])
    writer.unlock(folder.path for folder in folders)
    writer.make_folders(folders)
    twins = [Twin(new, expected.size(e), writer.draft(e.path), True) for e, new in lacking]
    failed = {lacking[index][0].path for index in writer.clone(twins)}
    # The new name may have other bytes by now.
    drafts = {writer.draft(e.path): e for e, _ in lacking if e.path not in failed}
    proven = copy.proves([Claim(structs.replace(e, path=draft)) for draft, e in drafts.items()])
    writer.remove_drafts(list(proven.lacking))
    failed.update(drafts[draft].path for draft in proven.lacking)
    failed.update(
        writer.place([Ready(e, is_sealed=True) for e, _ in lacking if e.path not in failed])
    )
    return sorted(failed)
