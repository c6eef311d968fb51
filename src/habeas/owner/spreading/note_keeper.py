"""Keeping the notes and catalogues on a spread's hosts in line with the receipt."""

import os
from collections.abc import Iterator

from msgspec.structs import replace

from habeas.errors import HostError
from habeas.owner.copies import Copy
from habeas.owner.session import Session
from habeas.owner.spreading import catalogue, notes
from habeas.owner.spreading.catalogue import Edition
from habeas.owner.spreading.notes import Note
from habeas.receipts import generations
from habeas.receipts.rows import Row, row_of
from habeas.wire.framing import Malformed

_SLACK = 1000  # rows that a catalogue may have beyond twice its entries


class NoteKeeper:
    """Does nothing for plain copies."""

    def __init__(self, session: Session, hosts: list[Copy], found: list[Note | None]) -> None:
        """`found` has the hosts' notes as they are."""
        self._session, self._receipt, self._head = session, session.receipt, session.receipt.head
        self._notes = dict(zip(hosts, found, strict=True)) if self._head.layout.is_spread else {}

    def announce(self) -> None:
        """The generation, before any piece changes."""
        self._session.at_once(
            lambda copy: self._write(copy, self._edition(copy)), list(self._notes)
        )

    def update(self, *, verify: bool = False, ended: bool = True) -> None:
        """With `verify`, each catalogue is read, and written anew if it is not sound.

        Without `ended`, a put is still changing pieces.
        """
        journal = self._head.journal
        if not self._notes:
            return
        if not journal.version:
            journal.version = os.urandom(4).hex()
            self._receipt.commit()
        self._session.at_once(lambda copy: self._update(copy, verify, ended), list(self._notes))
        if len(self._notes) == self._head.layout.hosts and journal.since != journal.version:
            journal.since, journal.paths = journal.version, set()
            self._receipt.commit()

    def _update(self, copy: Copy, verify: bool, ended: bool) -> None:
        head = self._head
        journal = self._head.journal
        old = self._edition(copy)
        done = ended and not self._receipt.staged
        generation = generations.read(self._receipt.vault).number if done else -1
        usable = old and (not verify or self._is_sound(copy, old))
        if old and usable and old.version == journal.version:
            self._write(copy, replace(old, generation=generation))
            return
        gate = self._session.gate(copy)
        gate.begin()
        needed = sum(page.entries for page in self._receipt.pages.index)
        with copy.writing():
            gate.unlock(())
            if (
                old
                and usable
                and not head.file
                and old.version == journal.since
                and journal.paths is not None
                and old.rows + len(journal.paths) <= 2 * needed + _SLACK
            ):
                edition = replace(old, version=journal.version, generation=generation)
                self._write(copy, catalogue.append(gate, head, edition, self._rows(journal.paths)))
                return
            blank = Edition(journal.version, 1 - old.series if old else 0, generation=generation)
            self._write(copy, new := catalogue.append(gate, head, blank, self._rows(None)))
            if old:
                catalogue.clear_others(gate, copy, new)

    def _rows(self, paths: set[bytes] | None) -> Iterator[Row]:
        pages = self._receipt.pages
        if self._head.top:
            yield row_of(b"", self._head.top)
        if paths is None:
            yield from (row_of(entry.path, entry) for entry in pages.entries())
        else:
            yield from (row_of(path, pages.find(path)) for path in sorted(paths))

    def _is_sound(self, copy: Copy, edition: Edition) -> bool:
        try:
            return sum(map(len, catalogue.read(copy, self._head.label, edition))) == edition.rows
        except (Malformed, HostError, OSError):
            return False

    def _edition(self, copy: Copy) -> Edition | None:
        note = self._notes[copy]
        return note.catalogue if note else None

    def _write(self, copy: Copy, edition: Edition | None) -> None:
        if (note := notes.due(copy, edition)) != self._notes[copy]:
            gate = self._session.gate(copy)
            gate.begin()
            notes.write(gate, copy, note)
            self._notes[copy] = note
