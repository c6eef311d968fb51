"""Finding out from the hosts which spread they hold, and what is in it. All of it is hostile."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from habeas.entries import Entry, folders_above, is_note
from habeas.errors import HabeasError, HostError
from habeas.owner.copies import OpenLocation
from habeas.owner.scratch import Scratch
from habeas.owner.spreading import catalogue, notes
from habeas.owner.spreading.notes import Note
from habeas.text import printable, show
from habeas.wire.framing import Malformed

_MOST_SPREADS = 64  # notes that are read from one host
_FOLDER = 0o40700


class Member(NamedTuple):
    copy: OpenLocation
    note: Note
    time: int  # at which the note was written


def identify(hosts: list[OpenLocation], single: bool, warnings: list[str]) -> list[Member]:
    """The hosts of the spread that most of them belong to, or of the newest among equals."""
    spreads: defaultdict[tuple[str, int, int, int], list[Member]] = defaultdict(list)
    for copy in hosts:
        try:
            for one in _notes_at(copy, single):
                note = one.note
                spreads[note.spread, note.data, note.parity, note.block_size].append(one)
        except HostError as error:
            copy.error = copy.error or str(error)
    if not spreads:
        for copy in hosts:
            if copy.error:
                raise HostError(f"cannot read {show(copy.location.given)}: {copy.error}")
        raise HabeasError(
            "none of the locations has the note of a spread; name the folders that `habeas put` "
            "was given. A plain copy needs no salvage, and a spread gets its notes from any put "
            "or repair. Without them, `cat` of a file's data pieces, in order, is the file"
        )
    chosen = max(spreads.values(), key=lambda ones: (len(ones), max(one.time for one in ones)))
    if len(spreads) > 1:
        warnings.append("the hosts have notes of several spreads; the fullest and newest was taken")
    for copy in hosts:
        if all(one.copy is not copy for one in chosen):
            why = copy.error or "it has no note of this spread"
            warnings.append(f"{show(copy.location.given)} was not used: {why}")
    for one in chosen:
        one.copy.piece = one.note.piece
    return chosen


class Catalogue(Scratch):
    """A catalogue as it stands after its last segment, in a temporary database."""

    def __init__(self) -> None:
        self.top: Entry | None = None
        super().__init__("CREATE TABLE rows (path BLOB PRIMARY KEY, mode, size, mtime, target)")

    def load(self, hosts: list[Member], warnings: list[str]) -> Note:
        """From a host whose catalogue is sound, and is the one that most have. Returns its note."""
        votes = Counter(one.note.catalogue.version for one in hosts if one.note.catalogue)
        ranked = sorted(
            ((votes[one.note.catalogue.version], one.note.generation, one.time), number)
            for number, one in enumerate(hosts)
            if one.note.catalogue
        )
        if len(votes) > 1:
            warnings.append(
                "the hosts' catalogues differ, so some are out of date or a put was cut short"
            )
        for _, number in reversed(ranked):
            copy, note, _ = hosts[number]
            try:
                self._read(copy, note)
                return note
            except (Malformed, HostError, OSError) as error:
                where = show(copy.location.given)
                warnings.append(f"the catalogue at {where} is unusable: {printable(str(error))}")
        raise HabeasError(
            "no host has a sound catalogue, so nothing can be salvaged; name more hosts. "
            "Without one, `cat` of a file's data pieces, in order, is the file"
        )

    def has(self, path: bytes) -> bool:
        return bool(
            self.db.execute("SELECT 1 FROM rows WHERE path = ? AND mode", (path,)).fetchone()
        )

    def entries(self) -> Iterator[Entry]:
        """With every folder that leads to one."""
        above: list[bytes] = []
        for path, mode, size, mtime, target in self.db.execute(
            "SELECT * FROM rows WHERE mode ORDER BY path"
        ):
            if not path:
                continue
            folders = folders_above(path)
            yield from (Entry(f, _FOLDER) for f in folders if f != path and f not in above)
            above = folders
            yield Entry(path, mode, size, mtime, target=target)

    def _read(self, copy: OpenLocation, note: Note) -> None:
        assert note.catalogue
        self.db.execute("DELETE FROM rows")
        for rows in catalogue.read(copy, bytes.fromhex(note.spread), note.catalogue):
            self.db.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?, ?)", rows)
        top = self.db.execute("SELECT mode, mtime FROM rows WHERE path = x'' AND mode").fetchone()
        self.top = top and Entry(b"", top[0] & ~0o7000, 0, top[1])


def _notes_at(copy: OpenLocation, single: bool) -> Iterator[Member]:
    with suppress(OSError):
        names = [notes.beside_file(copy.location)]
        if not single:
            listed = copy.storage.list_folder(b"").paths
            names = [name for name in listed if is_note(name) and b"/" not in name][:_MOST_SPREADS]
        seen = set()
        for name, there in zip(names, copy.storage.describe(names), strict=True):
            note = notes.read_named(copy, name)
            if note and isinstance(there, Entry) and note.spread not in seen:
                seen.add(note.spread)  # one host has one vote
                yield Member(copy, note, there.mtime)
