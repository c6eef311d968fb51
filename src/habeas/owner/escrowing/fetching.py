"""Getting a lost receipt back, with only the key and an address. The hosts are not trusted."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import product
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, NamedTuple

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, is_escrow, is_kept, is_leftover, same_time
from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner import routes, sites
from habeas.owner.copies import OpenLocation, cause
from habeas.owner.escrowing import changes
from habeas.owner.escrowing.berths import (
    check_open,
    digest_and_tags,
    file_name,
    indexes,
    name_in,
    portions,
)
from habeas.owner.escrowing.index import Index, Part, Unusable
from habeas.owner.escrowing.keys import Key
from habeas.owner.escrowing.lateness import find_later, later
from habeas.owner.escrowing.places import knows, places_of
from habeas.owner.expected import Outline
from habeas.owner.habits import exclusions
from habeas.owner.ledger import Ledger
from habeas.owner.names import other_forms
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import Patterns
from habeas.owner.results import Finding
from habeas.receipts.escrow import Held, changing, escrow_of, gist_of
from habeas.receipts.lock import Lock
from habeas.receipts.receipt import FORMAT, Receipt
from habeas.receipts.vault import Vault
from habeas.storage.walk import Walker
from habeas.text import count, show, show_time
from habeas.transport.connect import Reach
from habeas.transport.location import Location


class Offer(NamedTuple):
    """An index that the MAC vouches for."""

    at: OpenLocation
    berth: int
    text: bytes
    vouched: Index
    name: str  # that the receipt had

    def __str__(self) -> str:
        return f"the escrow at {show(self.at.location.given)} from {show_time(self.vouched.time)}"


class Fetch(ExitStack):
    def __init__(self, path: str, key: Key, reach: Reach, observer: Observer) -> None:
        super().__init__()
        self._path, self._key, self._reach, self._observer = path, key, reach, observer
        self.warnings: list[str] = []
        self.is_newest = True  # of those that any host has shown
        self.files_unknown = 0
        self._refusals: list[tuple[str, Unusable | HostError | OSError | None]] = []

    def run(self, locations: list[Location]) -> Offer | None:
        """What was fetched. None if all that there is, is damaged."""
        found = at_once(self._offers, locations, self._reach.cancel)
        offers = self._of_one_receipt([offer for some in found for offer in some])
        self.warnings += [_in_words(*refusal) for refusal in self._refusals]
        if not offers:
            self._raise_unless_damage()
        failures = []
        for nth, offer in enumerate(offers):
            rest = offers[nth:]
            try:
                self._restore(offer, [o for o in rest if o.vouched.mark == offer.vouched.mark])
            except _Unfetched as failure:
                self.warnings.append(f"{offer} cannot be used: {failure}")
                failures.append(failure)
                continue
            self.is_newest = offer.vouched.mark == offers[0].vouched.mark
            self.warnings += [
                f"{other} is older, and was not used"
                for other in rest
                if other.vouched.mark != offer.vouched.mark
            ]
            with Receipt(self._path) as receipt:
                for at in dict.fromkeys(one.at for one in offers):
                    with suppress(HostError, OSError):  # an audit will say more
                        self._name_the_unknown(receipt, at, offer.vouched.time)
                self._ask_the_others(receipt, locations)
            return offer
        if failures and not any(failure.is_damage for failure in failures):
            raise HostError("; ".join(self.warnings))
        return None

    def _ask_the_others(self, receipt: Receipt, asked: list[Location]) -> None:
        """The one that was named may be a disk that was away for the last changes."""
        routes.use(receipt, self._reach)
        if found := find_later(receipt, self._reach, lambda at: not any(map(at.same_as, asked))):
            self.warnings.append(later(receipt, *found, "must not write to a host"))

    def _offers(self, location: Location) -> list[Offer]:
        offers, refusals = [], list[Unusable | HostError | OSError | None]()
        try:
            at = self._open(location, b"")
            if at.storage.found != "folder":  # a single file, even a lost one, has it beside it
                at = self._open(location, file_name(location) or b"file")
            for found in indexes(at, self._key.mac_key):
                if isinstance(index := found.index, Index):
                    name = os.fsdecode(self._key.decrypted(index.name))
                    offers.append(Offer(at, found.berth, found.text, index, name))
                else:
                    refusals.append(index)
            if not (offers or refusals):
                check_open(at)
        except (HostError, OSError) as error:
            refusals.append(error)
        if offers:  # other people's escrows are no news then
            refusals = [why for why in refusals if why is not Unusable.FOREIGN]
        for why in dict.fromkeys(refusals if refusals or offers else [None]):
            self._refusals.append((location.given, why))
        return offers

    def _open(self, location: Location, file: bytes) -> OpenLocation:
        at = self.enter_context(closing(OpenLocation(location, 0, file, self._reach)))
        at.open()
        return at

    def _raise_unless_damage(self) -> None:
        reasons = [why for _, why in self._refusals]
        if Unusable.DAMAGED not in reasons:
            is_open = any(isinstance(w, Exception) or w is Unusable.WITHHELD for w in reasons)
            raise (HostError if is_open else HabeasError)(
                "; ".join(self.warnings) + "; check the key and the address"
            )

    def _of_one_receipt(self, offers: list[Offer]) -> list[Offer]:
        """The newest first. Among several receipts, the name of the new file chooses."""
        offers.sort(key=lambda one: (one.vouched.generation, one.vouched.time), reverse=True)
        newest = {one.vouched.id: one for one in reversed(offers)}
        wanted = os.path.basename(self._path)
        named = [one for id, one in newest.items() if id in wanted]
        named = named or [one for one in newest.values() if one.name == wanted]
        if not named and len({one.name for one in newest.values()}) > 1:
            names = ", ".join(sorted({show(one.name) for one in newest.values()}))
            raise UsageError(
                f"this key has several receipts there: {names}; give RECEIPT one of those names"
            )
        named = sorted(named or newest.values(), key=lambda one: -one.vouched.time)
        self.warnings += [
            f"several receipts have this name, and each may be in use. The one written last was "
            f"taken: {named[0].vouched.id}, {named[0]}. Another is {other}; "
            f"to fetch that one, name it {other.vouched.id}.receipt"
            for other in named[1:]
        ]
        return [one for one in offers if one.vouched.id == named[0].vouched.id]

    def _restore(self, offer: Offer, alike: list[Offer]) -> None:
        """The receipt gets its name only when it is whole."""
        folder = os.path.dirname(os.path.abspath(self._path))
        with ExitStack() as stack:
            scratch = stack.enter_context(TemporaryDirectory(prefix=".habeas-fetch-", dir=folder))
            draft = os.path.join(scratch, "receipt")
            files = [
                stack.enter_context(self._download(offer, part, scratch))
                for part in offer.vouched.parts
            ]
            files[0].seek(0)
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as plain:
                self._key.decrypt(files[0], plain)
                plain.flush()
                os.fsync(plain.fileno())
            with closing(Vault(draft, FORMAT, write=True)) as vault:
                known = [changes.survey(vault)]
                with changes.Assembly(vault) as assembly:
                    for file in files[1:]:
                        with TemporaryFile(dir=scratch) as change:
                            file.seek(0)
                            self._key.decrypt(file, change)
                            change.seek(0)
                            known.append(assembly.apply(change))
                with changing(vault) as escrow:
                    for file, one in zip(files, known, strict=True):
                        digest, one.tags = digest_and_tags(escrow.secret, file)
                        escrow.learn(vault, digest, one)
            with Receipt(draft, write=True) as receipt:
                _distrust_source(receipt)
                _note_holders(receipt, alike)
            with closing(Lock(os.path.realpath(self._path), exclusive=True)):
                check_is_free(self._path)
                os.rename(draft, self._path)

    def _download(self, offer: Offer, part: Part, folder: str) -> IO[bytes]:
        """Its size and digest come from the index, so the host decides on neither."""
        with ExitStack() as stack:
            file, digest = stack.enter_context(TemporaryFile(dir=folder)), hashlib.sha256()
            for data in _or_unfetched(offer, part):
                file.write(data)
                digest.update(data)
            if digest.hexdigest() != part.sha256:
                name = show(name_in(offer.at, offer.berth, part.name))
                raise _Unfetched(f"{name} is damaged or forged", is_damage=True)
            stack.pop_all()
            return file

    def _name_the_unknown(self, receipt: Receipt, at: OpenLocation, time: int) -> None:
        """A host may serve an old escrow, and its own files may give that away."""
        head, unknown = receipt.head, 0
        piece = sites.index_of(at.location, sites.recorded(head.locations))
        outline = Outline(receipt, (piece or 0) % head.layout.hosts)
        holdings = Ledger(receipt, at.location, outline.piece).holdings()
        excluded = Patterns(())
        if head.habits and head.source == at.location.address:
            with suppress(HabeasError):  # a file of patterns may be lost too
                excluded = Patterns(exclusions(head.habits))
        listed = (path for path, _ in Walker(at.storage, excluded.match, notes=False).between())
        paths = (p for p in listed if not (is_escrow(p) or is_leftover(p) or is_kept(p)))
        for batch in batched(paths, 1024):
            for there in at.storage.describe(batch):
                if not (isinstance(there, Entry) and there.is_file):
                    continue
                forms = [head.file] if at.file else [there.path, *other_forms(there.path)]
                sealed = next(filter(None, map(receipt.pages.find, forms)), None)
                if sealed is None:
                    detail = "" if holdings.pruned(there.path) else "not in the receipt"
                else:
                    is_sized = piece is not None or not head.layout.is_spread
                    differs = (is_sized and there.size != outline.size(sealed)) or (
                        there.mtime > time and not same_time(sealed.mtime, there.mtime)
                    )
                    is_news = differs and not holdings.is_behind(sealed.path)
                    detail = "not the version in the receipt" if is_news else ""
                if detail:
                    unknown += 1
                    self._observer.found(
                        Finding("extra", at.location.given, there.path, (), detail)
                    )
        self.files_unknown += unknown
        if unknown:
            self.warnings.append(
                f"{show(at.location.given)} holds {count(unknown, 'file')} that this receipt lacks "
                "or knows in another version, so it may be an old one. Do not repair with it; "
                "name more hosts with --from"
            )


class _Unfetched(Exception):
    def __init__(self, why: str, *, is_damage: bool) -> None:
        super().__init__(why)
        self.is_damage = is_damage


def check_is_free(path: str) -> None:
    """SQLite would play an old journal back into the new file."""
    for taken in filter(os.path.lexists, (path, path + "-journal")):
        raise HabeasError(
            f"{show(taken)} exists, and a fetch replaces nothing; move it away, or name a new file"
        )


def _or_unfetched(offer: Offer, part: Part) -> Iterator[bytes]:
    name = name_in(offer.at, offer.berth, part.name)
    try:
        yield from portions(offer.at, name, part.size)
    except HostError as error:
        raise _Unfetched(str(error), is_damage=False) from None
    except OSError as error:
        why = f"{show(name)} is missing, damaged or forged ({error.strerror})"
        raise _Unfetched(why, is_damage=True) from None


def _distrust_source(receipt: Receipt) -> None:
    """It may have the same path here, and lack files that are yet to be restored."""
    head = receipt.head
    head.is_source_new = True
    if head.habits and head.habits.max_change == 100:  # "all may go" was said of the old one
        head.habits = replace(head.habits, max_change=None)
    receipt.commit()


def _note_holders(receipt: Receipt, alike: list[Offer]) -> None:
    """The receipt was encrypted before it was sent, so it knows only of the write before that."""
    places = places_of(receipt, escrow_of(receipt.vault))
    with changing(receipt.vault) as escrow:
        escrow.gist = gist_of(receipt)
        for held in escrow.held.values():
            held.is_sure = False
        for (location, *_), offer in product(places, alike):
            if location.same_as(offer.at.location) and knows(escrow, offer.vouched):
                held = Held(offer.berth, offer.text, escrow.gist, is_sure=True)
                escrow.held[location.address] = held


def _in_words(where: str, why: Unusable | HostError | OSError | None) -> str:
    if why is None:
        return f"{show(where)} holds no escrow"
    if isinstance(why, Unusable):
        return f"an escrow at {show(where)} {why.value}"
    return f"cannot reach {show(where)}: {cause(why)}"
