"""The last two steps of a put: renaming a recorded batch on every host. They may be repeated."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from msgspec import structs

from habeas.entries import Entry, draft_of, parent_of
from habeas.owner.copies import Claim, Copy
from habeas.owner.ledger import Ledgers
from habeas.owner.session import Session
from habeas.owner.writing.misfits import Misfit
from habeas.owner.writing.writer import Ready, Way
from habeas.storage.failures import ABSENT

# For each path that did not get its name: where, and why.
Unplaced = dict[bytes, tuple[Copy, Misfit]]


class Stuck(NamedTuple):
    """A staged file or link that did not get its name on some host."""

    is_link: bool
    replaces: bool  # a version, so other hosts may have no other one left
    is_at_source: bool
    was_sealed: bool  # before this put
    can_be_had: bool  # from the hosts that did take it


class Action(Enum):
    STAY_STAGED = auto()
    GIVE_UP = auto()  # its drafts go
    UNSEAL = auto()  # and so does its entry


def decide(stuck: Stuck) -> Action:
    if not stuck.is_link and (stuck.replaces or not stuck.is_at_source):
        return Action.STAY_STAGED
    return Action.GIVE_UP if stuck.was_sealed or stuck.can_be_had else Action.UNSEAL


def finish_staged(
    session: Session, hosts: list[Copy], is_at_source: Callable[[Entry], bool]
) -> Unplaced:
    """What a kill left."""
    receipt = session.receipt
    entries = list(filter(None, map(receipt.pages.find, sorted(receipt.staged))))
    for path in receipt.staged.keys() - {entry.path for entry in entries}:
        del receipt.staged[path]
    behind = {}
    for copy in hosts if entries else ():
        with copy.writing():
            gate = session.gate(copy)
            gate.unlock(parent_of(entry.path) for entry in entries)
            if copy.label != receipt.head.label:  # such a draft may have the plain label
                label = receipt.head.label
                ready = [
                    Ready(e, receipt.staged[e.path], draft=draft_of(e.path, label)) for e in entries
                ]
                gate.place(ready, look=False)
            behind[copy] = _without_trace(copy, [entry for entry in entries if entry.is_file])
    return rename(session, hosts, entries, is_at_source, behind=behind)


def _without_trace(copy: Copy, files: list[Entry]) -> set[bytes]:
    """A draft that is gone was renamed only if the host proves to have the file."""
    drafts = copy.storage.describe([copy.draft(entry.path) for entry in files])
    named = {
        copy.names.standing_for(e.path): e
        for e, there in zip(files, drafts, strict=True)
        if there in ABSENT
    }
    lacking = copy.proves(
        [Claim(structs.replace(e, path=name)) for name, e in named.items()]
    ).lacking
    return {named[name].path for name in lacking}


def rename(
    session: Session,
    hosts: list[Copy],
    entries: list[Entry],
    is_at_source: Callable[[Entry], bool],
    ways: Mapping[Copy, Mapping[bytes, Way]] | None = None,
    behind: Mapping[Copy, set[bytes]] | None = None,
) -> Unplaced:
    """A host that is `behind` for a path has neither it nor its draft, and is left to the check."""
    receipt, upload = session.receipt, session.receipt.head.upload
    if not (upload and entries):
        return {}

    def place(copy: Copy) -> dict[bytes, Misfit]:
        found = {path for path, address in upload.found if address == copy.location.address}
        known, lacking, unknown = (ways or {}).get(copy, {}), (behind or {}).get(copy, ()), Way()
        ready = [
            Ready(
                e, upload.staged[e.path], True, e.path not in found, b"", known.get(e.path, unknown)
            )
            for e in entries
            if e.path not in lacking
        ]
        return session.gate(copy).place(ready, look=False)

    outcomes = session.on_all(place, hosts)
    unplaced: Unplaced = {}
    for copy, failed in zip(hosts, outcomes, strict=True):
        unplaced |= {path: (copy, why) for path, why in failed.items() if why.cause != "excused"}
    actions = {}
    for entry in (entry for entry in entries if entry.path in unplaced):
        # One whole copy is enough, but not the pieces of some hosts.
        is_somewhere = any(entry.path not in failed for failed in outcomes)
        stuck = Stuck(
            is_link=bool(entry.target),
            replaces=upload.staged[entry.path],
            is_at_source=is_at_source(entry),
            was_sealed=entry.path not in upload.added,
            can_be_had=is_somewhere and not receipt.head.layout.is_spread,
        )
        actions[entry.path] = decide(stuck)
    with receipt.transaction():
        Ledgers(receipt).apply(
            {path: None for path, act in actions.items() if act is Action.UNSEAL}
        )
        for entry in entries:
            if actions.get(entry.path) is not Action.STAY_STAGED:
                del upload.staged[entry.path]
        upload.added.intersection_update(upload.staged)
        upload.found = {pair for pair in upload.found if pair[0] in upload.staged}
    if given_up := actions.keys() - upload.staged.keys():
        session.on_all(lambda copy: session.gate(copy).discard(given_up), hosts)
    return unplaced
