"""Putting back on a host what a repair overwrote: through a draft, and only if that is whole."""

from collections.abc import Callable, Iterator
from itertools import islice

from msgspec.structs import replace

from habeas import field
from habeas.entries import Entry, after, draft_of, folders_above, parent_of
from habeas.errors import HabeasError, HostError
from habeas.field import ELEMENT
from habeas.owner import copies, sites, stripes
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.findings_log import FindingsLog
from habeas.owner.repairing.recognition import recognise
from habeas.owner.undo_log import UndoLog
from habeas.owner.writing import misfits, versions
from habeas.receipts.path_set import PathSet
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import Overwritten, UndoVault
from habeas.storage.base import Item, Meter, Part
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location

_WINDOW = 4 * 1024**2
_CHANGED = "it has changed since, and was left as it is; --to FOLDER gives the old bytes"

# Hears of a location and a path, and why it stays as it is; no reason means that it is taken back.
OnFile = Callable[[str, bytes, str], None]


class HostUndo:
    def __init__(self, receipt: Receipt, file: UndoVault, on_file: OnFile, reach: Reach) -> None:
        self._receipt, self._head, self._file = receipt, receipt.head, file
        self._on_file, self._reach = on_file, reach
        hosts = {(one.recorded.address, one.piece): one for one in self._records()}
        self._hosts = [(sites.recorded([one.recorded])[0], one.piece) for one in hosts.values()]

    def on_hosts(self, redo: UndoLog, dry_run: bool) -> None:
        head, reach = self._head, self._reach
        with copies.opened(reach, self._hosts, head.file) as hosts:
            for copy in hosts:
                if copy.error or copy.storage.found == "nothing":
                    why = copy.error or "it is not there; mount its disk"
                    raise HostError(f"cannot reach {show(copy.location.given)}: {why}")
            recognise(self._receipt, hosts, reach)
            for copy in hosts:
                records = self._records(copy)
                while batch := list(islice(records, 1024)):
                    with copy.writing():
                        self._revert(copy, batch, redo, dry_run)

    def into(self, folder: Location) -> None:
        """No host is changed. With several, each gets a numbered folder."""
        with (
            copies.opened(self._reach, self._hosts, self._head.file) as hosts,
            copies.opened(self._reach, [(folder, ORIGINAL)], b"", write=True) as (home,),
            home.writing(HabeasError, ""),
        ):
            for number, copy in enumerate(hosts, 1):
                for one in self._records(copy):
                    self._export(copy, one, home, b"%d/" % number if len(hosts) > 1 else b"")

    def _records(self, copy: Copy | None = None) -> Iterator[Overwritten]:
        for one in map(self._file.overwritten, self._file.head.overwritten):
            if copy is None or (one.recorded.address, one.piece) == (
                copy.location.address,
                copy.piece,
            ):
                yield one

    def _revert(self, copy: Copy, batch: list[Overwritten], redo: UndoLog, dry_run: bool) -> None:
        head = self._head
        label = self._head.label_at(copy.piece)
        where = copy.location.given
        if not dry_run:
            copy.make_writable(self._reach, head)
            copy.unlock(head, [parent_of(one.before.path) for one in batch])
        storage, ready = copy.storage, []
        for one, there in zip(batch, storage.describe([o.before.path for o in batch]), strict=True):
            before = one.before
            if isinstance(there, Entry) and self._is_back(copy, one, there):
                self._on_file(where, one.path, "")
                continue
            draft = None if dry_run else draft_of(before.path, label)
            tags = self._assemble(copy, one, there, copy, draft) if _is_like(one, there) else None
            if tags is None or isinstance(there, int):
                self._on_file(where, one.path, _CHANGED)
            elif dry_run:
                self._on_file(where, one.path, "")
            else:
                ranges = [(offset, offset + length) for offset, length, _ in one.saved]
                left = replace(before, tags=tags)
                ready.append((one, versions.Doomed(one.path, there, ranges, left, True)))
        if not ready:
            return
        unread = versions.keep(redo, copy, head, [doomed for _, doomed in ready])
        redo.commit()
        chosen = [one for one, _ in ready if one.path not in unread]
        self._note(copy, chosen)
        items = [
            copies.item(one.before, label, replace=True, mode=one.before.mode & 0o777)
            for one in chosen
        ]
        storage.sync()
        failed = misfits.publish_checked(storage, items)
        storage.remove([draft_of(one.before.path, label) for one, _ in ready])
        storage.sync()
        for one, _ in ready:
            misfit = failed.get(one.before.path)
            self._on_file(
                where, one.path, _CHANGED if one.path in unread else misfit.why if misfit else ""
            )

    def _note(self, copy: Copy, chosen: list[Overwritten]) -> None:
        """Before the write, so that nothing ever says that the host has what is sealed."""
        log = FindingsLog(self._receipt, copy.location, copy.piece)
        if self._file.head.action != "undo":
            for one in chosen:
                log.mark_file(
                    one.path, "damaged" if one.before.size == one.left.size else "resized"
                )
        log.write()
        with log.ledger.changing() as record:
            for one in chosen:
                if not one.ours:
                    PathSet(record.held).remove(one.path, after(one.path))
        self._receipt.vault.commit()

    def _export(self, copy: Copy, one: Overwritten, home: Copy, prefix: bytes) -> None:
        """A file whose other blocks are gone comes with zeros for them, and a name that says so."""
        storage, path = home.storage, prefix + one.before.path
        there = 0 if copy.error else copy.storage.describe([one.before.path])[0]
        storage.publish([Item(folder, mode=0o700) for folder in folders_above(path)])
        draft = draft_of(path, self._head.label)
        if self._assemble(copy, one, there, home, draft, exact=False) is None:
            path += b".partial"
        storage.sync()
        item = Item(path, draft, one.before.target, one.before.mode & 0o777, one.before.mtime)
        misfit = misfits.publish_checked(storage, [item]).get(path)
        storage.remove([draft])
        storage.sync()
        self._on_file(home.location.given, path, misfit.why if misfit else "")

    def _is_back(self, copy: Copy, one: Overwritten, there: Entry) -> bool:
        """As after a repair that was killed before it got this far."""
        before = one.before
        if not there.looks_like(before):
            return False
        return all(
            self._read(copy, there, offset, length) == self._saved(blob, length)
            for offset, length, blob in one.saved
        )

    def _assemble(
        self,
        copy: Copy,
        one: Overwritten,
        there: Entry | int,
        target: Copy,
        draft: bytes | None,
        *,
        exact: bool = True,
    ) -> bytes | None:
        """Writes the old version as the draft, and returns its tags; None if it is not whole.

        With `exact`, each block on the host must also be as the repair found it or left it.
        """
        head = self._head
        before = one.before
        whole = True
        tags = []
        block_size, size = head.block_size, before.size
        if draft:
            target.storage.remove([draft])
        window = _WINDOW // block_size * block_size
        for offset in range(0, max(size, one.left.size, 1), window):
            found = self._read(copy, there, offset, window)
            saved = self._saved_blocks(one, offset, window)
            blocks = []
            for at in range(offset, min(offset + window, max(size, one.left.size)), block_size):
                block = found[at - offset : at - offset + block_size]
                old = saved.get(at)
                tag = one.left.tags[at // block_size * ELEMENT : (at // block_size + 1) * ELEMENT]
                as_left = field.tags(head.secret, block_size, block) == tag
                if not as_left and old is None and at < size:
                    whole, block = False, b""
                elif not as_left and exact and block.rstrip(b"\0") != (old or b"").rstrip(b"\0"):
                    whole = False
                blocks.append((block if old is None else old).ljust(block_size, b"\0"))
            if exact and not whole:
                break
            data = b"".join(blocks)[: max(size - offset, 0)]
            tags.append(field.tags(head.secret, block_size, data))
            if draft and before.is_file and (data or not offset):
                part = Part(draft, offset, data, size, before.mode & 0o777, before.mtime)
                every = target.storage.files_only
                target.storage.write(stripes.without_zeros(part, tags[-1], block_size, every))
        if exact and draft and not whole:
            target.storage.remove([draft])
        return b"".join(tags) if whole else None

    def _saved_blocks(self, one: Overwritten, start: int, length: int) -> dict[int, bytes]:
        block_size, blocks = self._head.block_size, {}
        for offset, size, blob in one.saved:
            if offset < start + length and offset + size > start:
                data = self._saved(blob, size)
                for at in range(0, size, block_size):
                    blocks[offset + at] = data[at : at + block_size]
        return blocks

    def _saved(self, blob: int, length: int) -> bytes:
        return self._file.vault.get(blob) if blob else bytes(length)

    def _read(self, copy: Copy, there: Entry | int, offset: int, length: int) -> bytes:
        if isinstance(there, int) or offset >= there.size:
            return b""
        length = min(length, there.size - offset)
        extent = (there.path, there.size, offset, length, 0)
        reading = copy.storage.read([extent], self._head.block_size, Meter())
        return b"" if reading.failures else bytes(reading.value or bytes(length))


def _is_like(one: Overwritten, there: Entry | int) -> bool:
    """By its kind and size, it may be what the repair left."""
    if isinstance(there, int) or (there.is_file, there.target) != (
        one.left.is_file,
        one.left.target,
    ):
        return False
    return there.size in (one.left.size, one.before.size)
