"""Putting back on a host what a repair overwrote: through a draft, and only if that is whole."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from habeas import field
from habeas.batches import batched
from habeas.entries import Entry, folders_above, parent_of
from habeas.errors import HabeasError, HostError
from habeas.field import ELEMENT
from habeas.owner import sites, stripes
from habeas.owner.copies import Claim, Copy, OpenLocation
from habeas.owner.findings_log import FindingsLog
from habeas.owner.repairing.recognition import recognise
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.owner.writing import versions
from habeas.owner.writing.writer import Ready, Way, Writer, private_folder
from habeas.receipts.formers import Why
from habeas.receipts.undo_file import Overwritten, UndoVault
from habeas.storage.base import Meter, Part
from habeas.text import show
from habeas.transport.location import Location

_WINDOW = 4 * 1024**2
_CHANGED = "it has changed since, and was left as it is; --to FOLDER gives the old bytes"

# Hears of a location and a path, and why it stays as it is; no reason means that it is taken back.
OnFile = Callable[[str, bytes, str], None]


class HostUndo:
    def __init__(self, session: Session, file: UndoVault, on_file: OnFile) -> None:
        self._session, self._head = session, session.receipt.head
        self._file, self._on_file = file, on_file
        hosts = {(one.recorded.address, one.piece): one for one in self._records()}
        self._hosts = [Site(sites.recorded([one.recorded])[0], one.piece) for one in hosts.values()]

    def on_hosts(self) -> None:
        with self._session.copies(self._hosts) as hosts:
            for copy in hosts:
                if not copy.is_there:
                    why = copy.error or "it is not there; mount its disk"
                    raise HostError(f"cannot reach {show(copy.location.given)}: {why}")
            recognise(self._session, hosts)
            for copy in hosts:
                records = self._records(copy)
                for batch in batched(records, 1024):
                    with copy.writing():
                        self._revert(copy, batch)

    def into(self, folder: Location) -> None:
        """No host is changed. With several, each gets a numbered folder."""
        with (
            self._session.copies(self._hosts) as hosts,
            self._session.locations([folder], b"", write=True) as (home,),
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

    def _revert(self, copy: Copy, batch: list[Overwritten]) -> None:
        writer, redo, dry_run = (
            self._session.gate(copy),
            self._session.undo,
            self._session.dry_run,
        )
        where = copy.location.given
        if not dry_run:
            writer.begin()
            writer.unlock([parent_of(one.before.path) for one in batch])
        storage, ready = copy.storage, []
        for one, there in zip(batch, storage.describe([o.before.path for o in batch]), strict=True):
            before = one.before
            if isinstance(there, Entry) and self._is_back(copy, one, there):
                self._on_file(where, one.path, "")
                continue
            draft = None if dry_run else writer.draft(before.path)
            tags = self._assemble(copy, one, there, writer, draft) if _is_like(one, there) else None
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
        unread = versions.keep(redo, copy, [doomed for _, doomed in ready])
        redo.commit()
        chosen = [one for one, _ in ready if one.path not in unread]
        self._note(copy, chosen)
        way = Way(why=Why.SAVED, is_saved=redo.enabled)
        failed = writer.place([Ready(one.before, replaces=True, way=way) for one in chosen])
        writer.discard(one.before.path for one, _ in ready)
        self._drop_twins(copy, [one for one in chosen if one.before.path not in failed])
        for one, _ in ready:
            misfit = failed.get(one.before.path)
            self._on_file(
                where, one.path, _CHANGED if one.path in unread else misfit.why if misfit else ""
            )

    def _drop_twins(self, copy: Copy, back: list[Overwritten]) -> None:
        """A stranger's file that is in its place again need not be kept as well."""
        paths = {one.path for one in back if not one.ours}
        twins = (
            [
                row
                for row in copy.shelf.rows()
                if row.former.entry.path in paths and row.former.is_raw
            ]
            if paths
            else []
        )
        claims = [Claim(row.former.entry, is_raw=True) for row in twins]
        if twins := [row for row, claim in zip(twins, claims, strict=True) if copy.proves([claim])]:
            self._session.gate(copy).drop(twins)

    def _note(self, copy: Copy, chosen: list[Overwritten]) -> None:
        """Before the write, so that nothing ever says that the host has what is sealed."""
        log = FindingsLog(copy.receipt, copy.location, copy.piece)
        if self._file.head.action != "undo":
            for one in chosen:
                log.mark_file(
                    one.path, "damaged" if one.before.size == one.left.size else "resized"
                )
        with log.ledger.transaction():
            log.write()
            log.ledger.disown([one.path for one in chosen if not one.ours])

    def _export(self, copy: Copy, one: Overwritten, home: OpenLocation, prefix: bytes) -> None:
        """A file whose other blocks are gone comes with zeros for them, and a name that says so."""
        writer, path = self._session.writer_at(home, self._head.label), prefix + one.before.path
        there = 0 if copy.error else copy.storage.describe([one.before.path])[0]
        writer.make_folders(map(private_folder, folders_above(path)))
        draft = writer.draft(path)
        if self._assemble(copy, one, there, writer, draft, exact=False) is None:
            path += b".partial"
        misfit = writer.place([Ready(replace(one.before, path=path), draft=draft)]).get(path)
        writer.remove_drafts([draft])
        writer.sync()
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
        writer: Writer,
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
            writer.remove_drafts([draft])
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
                every = not writer.keeps_holes
                writer.write_all(stripes.without_zeros(part, tags[-1], block_size, every))
        if exact and draft and not whole:
            writer.remove_drafts([draft])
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
