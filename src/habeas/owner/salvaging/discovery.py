"""Finding out from the hosts which spread they hold, and what is in it. All of it is hostile."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, combinations
from os.path import commonprefix
from statistics import median_low
from typing import NamedTuple

import msgspec

from habeas.entries import Entry, is_note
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
    """The hosts of the spread that most of them joined last, or of the newest among equals."""
    spreads: defaultdict[tuple[str, int, int, int], list[Member]] = defaultdict(list)
    newest: dict[OpenLocation, int] = {}
    for copy in hosts:
        try:
            for one in _notes_at(copy, single):
                note = one.note
                spreads[note.spread, note.data, note.parity, note.block_size].append(one)
                newest[copy] = max(newest.get(copy, one.time), one.time)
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

    def standing(ones: list[Member]) -> tuple[int, int, int]:
        """No one host decides it, by hiding its newer note or by touching an older one."""
        votes = sum(one.time == newest[one.copy] for one in ones)
        return votes, len(ones), median_low(one.time for one in ones)

    chosen = max(spreads.values(), key=standing)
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
        claims: defaultdict[tuple[str, bytes], list[Member]] = defaultdict(list)
        for one in hosts:
            if edition := one.note.catalogue:
                claims[edition.digest, edition.inline].append(one)
        # Hosts vote by what their rows amount to, as any of them can copy another's label.
        parties: defaultdict[bytes, list[list[Member]]] = defaultdict(list)
        has_won = False
        for alike in sorted(claims.values(), key=len, reverse=True):
            # The rest are not read if they cannot win, as a host may make its own of any size.
            if not has_won and self._read_any(alike, warnings):
                has_won = 2 * len(alike) > sum(map(len, claims.values()))
                parties[b"" if has_won else self._digest()].append(alike)
        labels = {one.note.catalogue.version for one in hosts if one.note.catalogue}
        if len(parties) > 1 or len(labels) > 1:
            warnings.append(
                "the hosts' catalogues differ, so some are out of date or a put was cut short"
            )
        if parties:
            alike = max(_elected(list(parties.values())), key=len)
            if has_won or self._read_any(alike, []):
                return sorted(alike, key=_ended_at)[len(alike) // 2].note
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
        last = b""
        for path, mode, size, mtime, target in self.db.execute(
            "SELECT * FROM rows WHERE mode ORDER BY path"
        ):
            if not path:
                continue
            end = len(commonprefix([last, path]))  # noqa: RUF071
            while 0 < (end := path.find(b"/", end) + 1) < len(path):
                yield Entry(path[:end], _FOLDER)
            last = path
            yield Entry(path, mode, size, mtime, target=target)

    def _digest(self) -> bytes:
        """Without the top, whose time may differ between catalogues of one version."""
        digest = hashlib.sha256()
        for row in self.db.execute("SELECT * FROM rows WHERE mode AND path > x'' ORDER BY path"):
            digest.update(msgspec.msgpack.encode(row))
        return digest.digest()

    def _read_any(self, alike: list[Member], warnings: list[str]) -> bool:
        """Their notes have one digest, so any sound catalogue among them stands for all."""
        for copy, note, _ in alike:
            try:
                self._read(copy, note)
                return True
            except (Malformed, HostError, OSError) as error:
                where = show(copy.location.given)
                warnings.append(f"the catalogue at {where} is unusable: {printable(str(error))}")
        return False

    def _read(self, copy: OpenLocation, note: Note) -> None:
        assert note.catalogue
        self.db.execute("DELETE FROM rows")
        for rows in catalogue.read(copy, bytes.fromhex(note.spread), note.catalogue):
            self.db.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?, ?)", rows)
        top = self.db.execute("SELECT mode, mtime FROM rows WHERE path = x'' AND mode").fetchone()
        self.top = top and Entry(b"", top[0] & ~0o7000, 0, top[1])


def _elected(parties: list[list[list[Member]]]) -> list[list[Member]]:
    """The one with the most hosts, or the newest among equals."""
    hosts = [list(chain.from_iterable(party)) for party in parties]
    most = max(map(len, hosts))
    level = [n for n, ones in enumerate(hosts) if len(ones) == most]
    labels = [{one.note.catalogue.version for one in hosts[n] if one.note.catalogue} for n in level]
    if any(one & other for one, other in combinations(labels, 2)):
        names = ", ".join(show(one.copy.location.given) for n in level for one in hosts[n])
        raise HostError(
            f"the catalogues at {names} claim one version and differ, so one was tampered with; "
            "name more hosts with --from, so that it is outvoted"
        )
    return parties[max(level, key=lambda n: min((m.note.generation, m.time) for m in hosts[n]))]


def _ended_at(one: Member) -> int:
    return one.note.catalogue.generation if one.note.catalogue else -1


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
