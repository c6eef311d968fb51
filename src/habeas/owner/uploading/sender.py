"""Tagging a portion of the source, and writing each host's piece of it into drafts."""

from collections.abc import Mapping
from itertools import count

from habeas import field
from habeas.entries import Entry
from habeas.owner import pieces, stripes
from habeas.owner.copies import Copy
from habeas.owner.pieces import Cut
from habeas.owner.session import Session
from habeas.owner.uploading.admission import Admitted
from habeas.owner.writing.misfits import Misfit
from habeas.owner.writing.versions import differing
from habeas.owner.writing.writer import host_mode
from habeas.storage.base import Meter, Part

Failure = int | tuple[Copy, Misfit]  # the code of a read at the source, or what a host said


class Sender:
    """Safe to use from several threads."""

    def __init__(
        self,
        session: Session,
        hosts: list[Copy],
        admitted: Mapping[bytes, Admitted],
        failed: Mapping[bytes, Failure],
        meter: Meter,
    ) -> None:
        """The two mappings are the uploader's, and grow as it goes."""
        self._head, self._hosts, self._meter = session.receipt.head, hosts, meter
        self._writers = list(map(session.gate, hosts))
        self._expected = [copy.expected for copy in hosts]
        self._admitted, self._failed = admitted, failed
        self._turn = count()

    def send(self, portion: list[Cut]) -> list[bytes | Failure]:
        """For each cut, its tags or why it failed."""
        if portion[0].tags:
            return [portion[0].tags]
        columns = [pieces.tag(self._head, cut) for cut in portion]
        results: list[bytes | Failure] = [
            cut.error or self._failed.get(cut.run.entry.path) or pieces.by_stripe(tags)
            for cut, tags in zip(portion, columns, strict=True)
        ]
        turn = next(self._turn)  # each portion starts at another host, so that all are kept busy
        for step in range(len(self._hosts)):
            self._send_to((turn + step) % len(self._hosts), portion, columns, results)
        return results

    def _send_to(
        self,
        nth: int,
        portion: list[Cut],
        columns: list[list[bytes]],
        results: list[bytes | Failure],
    ) -> None:
        copy = self._hosts[nth]
        parts = list[Part]()
        indexes = {}
        with copy.writing() as storage:
            for index, cut in enumerate(portion):
                if not isinstance(results[index], bytes):
                    continue
                admitted = self._admitted.get(cut.run.entry.path)
                part, tags = self._part(
                    cut, columns[index], copy, bool(admitted and admitted.dense)
                )
                indexes[part.path] = index
                if admitted and nth in admitted.present:
                    if not self._holds(copy, cut, part, tags):
                        results[index] = (copy, admitted.if_different)
                elif admitted and nth in admitted.bases:
                    parts += self._changed(nth, cut, part, tags, admitted.bases[nth])
                else:
                    whole = storage.files_only or bool(admitted and admitted.dense)
                    parts += stripes.without_zeros(part, tags, self._head.block_size, whole)
            for draft, misfit in self._writers[nth].write(parts).items():
                results[indexes[draft]] = (copy, misfit)

    def _part(self, cut: Cut, columns: list[bytes], copy: Copy, dense: bool) -> tuple[Part, bytes]:
        head = self._head
        layout = self._head.layout
        entry = cut.run.entry
        piece = copy.piece
        size = layout.piece_size(entry.size, piece)
        offset, length = cut.run.bounds(size, head.block_size)
        data: bytes | memoryview
        if piece < layout.data:
            data, tags = cut.pieces[piece], columns[piece]
        else:
            data, tags = (field.combine(layout.row(piece), rows) for rows in (cut.pieces, columns))
        whole = dense or size <= head.block_size or copy.storage.files_only
        if len(data) < length and (data or whole):
            data = bytes(data).ljust(length, b"\0")
        draft = copy.draft(entry.path)
        return Part(draft, offset, data, size, host_mode(entry), entry.mtime), tags

    def _changed(self, nth: int, cut: Cut, part: Part, tags: bytes, base: Entry) -> list[Part]:
        """The draft is a clone of `base`. Its size and time are set with the first blocks."""
        parts = [] if cut.run.first else [part._replace(offset=0, data=b"")]
        data = memoryview(part.data)
        for start, end in differing(self._expected[nth], cut.run.entry, base, cut.run.first, tags):
            some = data[start - part.offset : end - part.offset] or bytes(end - start)
            parts.append(part._replace(offset=start, data=some))
        return parts

    def _holds(self, copy: Copy, cut: Cut, part: Part, tags: bytes) -> bool:
        head = self._head
        extent = (
            copy.names.standing_for(cut.run.entry.path),
            part.size,
            *cut.run.bounds(part.size, head.block_size),
            0,
        )
        reading = copy.storage.tags([extent], head.block_size, self._meter, head.secret)
        return not reading.failures and bytes(reading.value).ljust(len(tags), b"\0") == tags
