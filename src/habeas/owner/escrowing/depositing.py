"""Bringing the escrow up to date, at the end of a command that has the receipt to itself.

New files get names that the index does not use, and are proven. Then a new index takes the place of
the old one in one rename, and only then does anything go.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from tempfile import TemporaryFile
from typing import IO, NamedTuple, TypeVar

from msgspec.structs import replace

from habeas.errors import HabeasError, HostError
from habeas.owner import sites
from habeas.owner.copies import cause
from habeas.owner.escrowing import changes, keys
from habeas.owner.escrowing.berths import PORTION, Keeper, digest_and_tags, name_in, present
from habeas.owner.escrowing.index import (
    BASES,
    CHANGES,
    DRAFT,
    FORMAT,
    INDEX,
    MOST_CHANGES,
    Index,
    Part,
    parsed,
    signed,
)
from habeas.owner.escrowing.lateness import later
from habeas.owner.escrowing.places import places_of, standing
from habeas.owner.escrowing.surveying import Sight, look
from habeas.owner.observer import at_once
from habeas.owner.undo_log import UndoLog
from habeas.owner.writing.gate import Gate
from habeas.receipts.escrow import Escrow, Held, Known, changing, escrow_of, gist_of, substance_of
from habeas.receipts.keeping import Keeping
from habeas.receipts.receipt import Receipt
from habeas.storage import base
from habeas.text import pasteable, show
from habeas.transport.connect import Reach
from habeas.transport.location import Location

_WHOLE = 256 * 1024  # a receipt up to this size is always sent whole, so age alone restores it
# Times the receipt's size. With a new base beside it, that stays under two and a half.
_ROOM = 1.4

T = TypeVar("T")


class _Made(NamedTuple):
    """An encrypted file, to go after those that are kept."""

    kept: tuple[Part, ...]
    part: Part  # it has no name yet
    known: Known
    file: IO[bytes]


def after_command(receipt: Receipt, reach: Reach, *, changed: bool) -> list[str]:
    """Returns the troubles, as sentences."""
    try:
        receipt.reload()  # a command that failed may have left changes in memory
        if not changed and all(at.state == "current" for at in standing(receipt)):
            return []
        reach.cancel.clear()
        return deposit(receipt, reach, sites.all_removable(receipt))
    except (HabeasError, OSError) as error:
        return [f"the escrow of {receipt.vault.name} was not brought up to date: {cause(error)}"]


def deposit(
    receipt: Receipt, reach: Reach, removable: Sequence[Location] = (), *, is_named: bool = False
) -> list[str]:
    """Returns the troubles, as sentences. It is none that a `removable` place is away."""
    with ExitStack() as stack:
        return _Deposit(receipt, reach, stack).run(removable, is_named)


def to_keep(sound: tuple[Part, ...]) -> tuple[tuple[Part, ...], int]:
    """The parts to build on, and the runs that the new one stands for.

    Changes merge as the digits of a binary counter carry, so that there are few files.
    """
    runs = 1
    while len(sound) > 1 and sound[-1].runs <= runs:
        sound, runs = sound[:-1], runs + sound[-1].runs
    return (sound if len(sound) <= MOST_CHANGES else ()), runs


class _Deposit:
    def __init__(self, receipt: Receipt, reach: Reach, stack: ExitStack) -> None:
        self._receipt, self._vault, self._reach, self._stack = receipt, receipt.vault, reach, stack
        self._escrow = escrow_of(receipt.vault)
        self._troubles: dict[Keeper, str] = {}
        self._made: dict[tuple[str, ...], _Made] = {}  # by the digests of what is kept

    def run(self, removable: Sequence[Location], is_named: bool) -> list[str]:
        receipt, vault, escrow = self._receipt, self._vault, self._escrow
        keepers = [
            self._stack.enter_context(closing(Keeper(receipt, escrow, place, self._reach)))
            for place in places_of(receipt, escrow)
        ]
        if not keepers:
            command = pasteable("escrow", vault.given, "--at", "LOCATION")
            return [f"the escrow of {vault.name} has no location any more; run `{command}`"]
        sights = self._on_each(lambda keeper: look(keeper, is_named=is_named), keepers)
        if ahead := {k: s.index for k, s in sights.items() if s.index and k.is_later(s.index)}:
            with changing(vault) as stored:
                for address in stored.held.keys() & {keeper.address for keeper in ahead}:
                    stored.held[address].is_sure = False
            # Nowhere, or else a fetch could take this receipt for the newest.
            keeper, index = max(ahead.items(), key=lambda pair: pair[1].generation)
            return [later(receipt, keeper.place.location, index, "writes no escrow")]
        if not sights:
            return list(self._troubles.values())
        for keeper in keepers:
            if any(map(keeper.place.location.same_as, removable)):
                self._troubles.pop(keeper, None)
        with changing(vault) as stored:
            if any(keeper.address == receipt.head.source for keeper in sights):
                receipt.shut_out_older()  # which would seal the escrow, and then miss its files
            # Or else a trial restore would make the real receipt an old one.
            if (substance := substance_of(receipt)) != escrow.substance:
                stored.generations = escrow.generations = escrow.generations.next()
                stored.substance = substance
            stored.gist = escrow.gist = gist_of(receipt)
        # Nothing is written to the vault meanwhile, so that all these stand for one state of it.
        made = {keeper: self._make(sight.sound) for keeper, sight in sights.items()}
        with changing(vault) as stored:
            for one in made.values():
                stored.learn(vault, one.part.sha256, one.known)
        name = keys.encrypted(escrow.recipient, os.fsencode(os.path.basename(vault.given)))
        now = escrow.generations
        blank = Index(FORMAT, escrow.id, now.number, now.mark, time.time_ns(), name, ())
        self._on_each(lambda at: self._write(at, sights[at], made[at], blank), list(sights))
        with changing(vault) as stored:
            self._forget_the_rest(stored, {keeper.address for keeper in keepers})
        return list(self._troubles.values())

    def _on_each(self, work: Callable[[Keeper], T], keepers: list[Keeper]) -> dict[Keeper, T]:
        """One place's trouble does not hold up the others."""

        def on(keeper: Keeper) -> list[tuple[Keeper, T]]:
            try:
                return [(keeper, work(keeper))]
            except (HabeasError, OSError) as error:
                self._troubles[keeper] = (
                    f"the escrow at {show(keeper.place.location.given)} was not brought up to "
                    f"date: {cause(error)}. Nothing is lost: mend that, and run "
                    f"`{pasteable('escrow', self._vault.given)}`"
                )
                return []

        return {k: value for done in at_once(on, keepers, self._reach.cancel) for k, value in done}

    def _make(self, sound: tuple[Part, ...]) -> _Made:
        size = os.path.getsize(self._vault.path)
        kept, runs = to_keep(sound if size > _WHOLE else ())
        key = tuple(part.sha256 for part in kept)
        if key not in self._made:
            self._made[key] = self._encrypted(kept, runs)
        made = self._made[key]._replace(kept=kept)
        if kept and sum(part.size for part in (*kept, made.part)) > _ROOM * size:
            return self._make(())
        return made

    def _encrypted(self, kept: tuple[Part, ...], runs: int) -> _Made:
        vault, escrow = self._vault, self._escrow
        folder = os.path.dirname(vault.path)  # which is fit for secrets
        file = self._stack.enter_context(TemporaryFile(dir=folder))  # noqa: SIM115
        with TemporaryFile(dir=folder) if kept else open(vault.path, "rb") as plain:
            if kept:
                earlier = (escrow.known_of(vault, part.sha256) for part in kept)
                known = changes.write_change(vault, earlier, plain)
                plain.seek(0)
            else:
                known = changes.survey(vault)
            keys.encrypt(escrow.recipient, plain, file)
        digest, known.tags = digest_and_tags(escrow.secret, file)
        return _Made(kept, Part("", file.tell(), digest, runs if kept else 1), known, file)

    def _write(self, keeper: Keeper, sight: Sight, made: _Made, blank: Index) -> None:
        copy, berth = keeper.copy, sight.berth
        gate = Gate(copy, UndoLog(self._receipt, "put", enabled=False), b"", Keeping())
        draft = name_in(copy, berth, DRAFT)
        in_use = {part.name for part in sight.index.parts} if sight.index else set()
        name = next(name for name in (CHANGES if made.kept else BASES) if name not in in_use)
        index = replace(blank, parts=(*made.kept, replace(made.part, name=name)))
        text = signed(index, self._escrow.mac_key)
        if not (keeper.held and keeper.held.berth == berth):
            self._note(keeper, Held(berth))  # so that what a kill leaves is known to be ours
        with ExitStack() as stack:
            stack.callback(_quietly, gate.relock)
            if keeper.place.piece is not None:
                gate.unlock(())
            if sight.is_draft:
                gate.name_escrow(draft, name_in(copy, berth, INDEX))
            stack.callback(_quietly, lambda: gate.remove_drafts([draft]))  # a full disk needs that
            _draft(gate, draft, _portions(made.file), made.part.size, index.time)
            gate.name_escrow(draft, name_in(copy, berth, name))
            _check(keeper.harm_to(berth, name, made.part.size, made.known.tags))
            _draft(gate, draft, iter([text]), len(text), index.time)
            _check(keeper.harm_to_index(berth, text, DRAFT))
            stack.pop_all()  # from here on, the draft may be the only index
            stack.callback(_quietly, gate.relock)
            self._note(keeper, Held(berth, text, self._escrow.gist))
            gate.name_escrow(draft, name_in(copy, berth, INDEX))
            _check(keeper.harm_to_index(berth, text))
            self._note(keeper, Held(berth, text, self._escrow.gist, is_sure=True))
            unused = {*BASES, *CHANGES}.difference(part.name for part in index.parts)
            _quietly(lambda: gate.drop_escrow(present(copy, berth, unused).values(), draft))

    def _note(self, keeper: Keeper, held: Held) -> None:
        with changing(self._vault) as stored:
            stored.held[keeper.address] = held

    def _forget_the_rest(self, stored: Escrow, addresses: set[bytes]) -> None:
        stored.held = {at: held for at, held in stored.held.items() if at in addresses}
        texts = [held.index for held in stored.held.values() if held.index]
        wanted = {part.sha256 for text in texts for part in parsed(text).parts}
        for digest in stored.known.keys() - wanted:
            self._vault.remove(stored.known.pop(digest))


def _portions(file: IO[bytes]) -> Iterator[bytes]:
    """Several threads may read one file."""
    offset = 0
    while data := os.pread(file.fileno(), PORTION, offset):
        yield data
        offset += len(data)


def _draft(gate: Gate, draft: bytes, portions: Iterator[bytes], size: int, mtime: int) -> None:
    gate.remove_drafts([draft])
    offset = 0
    for data in portions:
        gate.write_all([base.Part(draft, offset, data, size, 0o600, mtime)])
        offset += len(data)
    gate.sync()


def _check(harm: str | None) -> None:
    if harm:
        raise HostError(f"what was just written there is {harm}")


def _quietly(tidy: Callable[[], None]) -> None:
    with suppress(HostError, OSError):
        tidy()
