"""Taking back a put that kept what it replaced: in the receipt, and then on the hosts."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.getting.as_of import is_untagged, with_tags
from habeas.owner.ledger import Ledgers
from habeas.owner.repairing.clearing import Asked
from habeas.owner.repairing.leads import proven_names
from habeas.owner.repairing.mender import Mended
from habeas.owner.repairing.recognition import recognise
from habeas.owner.repairing.repair import Repair
from habeas.owner.repairing.settling import Settling
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.sealing.steps import Step, Steps, Which
from habeas.owner.session import Session
from habeas.owner.spreading.note_keeper import NoteKeeper
from habeas.owner.undoing.host_undo import OnFile
from habeas.owner.undoing.receipt_entries import OnEntry, is_blocked
from habeas.receipts import generations
from habeas.receipts.absences import Absence
from habeas.receipts.formers import Former, Why
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.past import Turn
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import UndoVault
from habeas.text import show


def put_to_undo(receipt: Receipt, newest: UndoVault | None) -> Turn | None:
    """The last command that changed entries, if it is such a put and no undo file is later."""
    turn = next((turn for turn in reversed(receipt.past.turns) if not turn.cancels), None)
    is_last = turn is not None and (newest is None or newest.head.turn <= turn.number)
    return turn if turn and turn.can_undo and is_last else None


def restore_turn(
    session: Session, hosts: list[Copy], turn: Turn, own: UndoVault | None, on_entry: OnEntry
) -> None:
    """`own` is the put's undo file, which has the tags of what it pruned."""
    receipt, pages, ledgers = session.receipt, session.receipt.pages, Ledgers(session.receipt)
    receipt.abandon_upload()
    ledgers.track()
    session.whereabouts.refresh(with_sealed=True)
    with Steps() as steps:  # all is looked up first, as each change drops some tags
        for row in receipt.past.rows(turn).entries():
            now = pages.find(row.path)
            if row.is_folder:
                steps.put(Step(row, "take") if row.mode else Step(now or row, "prune"))
            elif receipt.absences.is_archived(row.path):
                on_entry(row.path, "it is archived")
            elif _has_changed_since(receipt, turn, row.path):
                on_entry(row.path, "something else has been sealed under this name since")
            elif not row.mode:
                steps.put(Step(now or row, "prune"))
            elif old := _with_own_tags(session, row, own):
                steps.put(Step(old, "take"))
            else:
                on_entry(row.path, "that version is no longer kept")
        for batch in batched((step.entry for step in steps.where(Which.TAKEN)), PAGE_ENTRIES):
            for entry in _out_of_reach(session, hosts, batch):
                on_entry(entry.path, "no host has that version whole any more")
                steps.put(Step(entry, "skip"))
                receipt.discard(entry)
        added = (step.entry for step in steps.where(Which.PRUNED) if pages.find(step.entry.path))
        for batch in batched((entry for entry in added if not entry.is_folder), PAGE_ENTRIES):
            ledgers.prune([Former(entry, Why.UNDONE) for entry in batch])
            for entry in batch:
                on_entry(entry.path, "")
        folders = [step.entry for step in steps.where(Which.PRUNED) if step.entry.is_folder]
        for folder in reversed(folders):
            if list(islice(pages.inside(folder.path), 2)) == [folder]:
                ledgers.prune([Former(folder, Why.UNDONE)])
        for batch in batched((step.entry for step in steps.where(Which.TAKEN)), PAGE_ENTRIES):
            back = {entry.path: entry for entry in batch if not is_blocked(receipt, entry)}
            gone = [path for path in back if not pages.find(path)]
            ledgers.apply(back)
            receipt.absences.set((path, Absence.GONE) for path in gone)
            for entry in batch:
                on_entry(
                    entry.path,
                    "" if entry.path in back else "something of another kind has its name",
                )
    turn.cancels = True
    if receipt.head.layout.is_spread:
        generations.advance(receipt.vault)


@contextmanager
def hosts_of(session: Session, on_file: OnFile) -> Iterator[tuple[list[Copy], NoteKeeper]]:
    """Those that put writes to. One whole copy must be there, or nothing is changed."""
    receipt = session.receipt
    pairs = zip(receipt.head.locations, sites.all_recorded(receipt), strict=True)
    written = [site for row, site in pairs if row.written]
    with session.copies(
        written, write=not session.dry_run, existing=[site.location for site in written]
    ) as opened:
        hosts = [copy for copy in opened if not (copy.error or copy.is_vacant)]
        if not hosts or (receipt.head.layout.is_spread and len(hosts) < len(opened)):
            absent = next((copy for copy in opened if copy not in hosts), None)
            where = (
                f"{show(absent.location.given)}: {absent.error or 'mount its disk'}"
                if absent
                else "any host"
            )
            raise HostError(f"nothing was changed; cannot reach {where}")
        for copy in (copy for copy in opened if copy not in hosts):
            on_file(copy.location.given, b"", "it is away; once it is back, run `habeas repair`")
        yield hosts, NoteKeeper(session, hosts, recognise(session, hosts))


def restore_hosts(session: Session, hosts: list[Copy], keeper: NoteKeeper, on_file: OnFile) -> None:
    """They are now behind the receipt, and catch up from their kept folders."""

    def on_mended(mended: Mended) -> None:
        why = mended.refused or ("no good copy of it could be had" if mended.lost else "")
        on_file(mended.location, mended.path, why)

    keeper.announce()
    keeper.update()
    settling = Settling(session, hosts, Asked())
    result = settling.check(
        Repair(session, hosts, list, RepairOptions(sends_edits=True, takes_back=True), on_mended)
    )
    settling.drop(expire=False)
    for at in result.audit.locations:
        if at.verdict != "proven":
            on_file(at.location, b"", "it does not pass an audit now; run `habeas repair`")


def _out_of_reach(session: Session, hosts: list[Copy], entries: list[Entry]) -> list[Entry]:
    """The version that is sealed now must not make way for one that cannot be had."""
    files = [entry for entry in entries if entry.size]
    holders = Counter[bytes]()
    for copy in hosts:
        guesses = [
            (entry, name)
            for entry in files
            for name in (*session.whereabouts.names(entry, copy), entry.path)
        ]
        holders.update(proven_names(copy, guesses).keys())
    return [entry for entry in files if holders[entry.path] < session.receipt.head.layout.data]


def _has_changed_since(receipt: Receipt, turn: Turn, path: bytes) -> bool:
    past, now = receipt.past, receipt.pages.find(path)
    later = (past.rows(other).find(path) for other in past.turns if other.number > turn.number)
    if (left := next(filter(None, later), None)) is None:
        return False
    if not (now and left.mode):
        return bool(now or left.mode)
    return not now.looks_like(left) or (now.size > 0 and receipt.pages.digest(now) != left.tags)


def _with_own_tags(session: Session, row: Entry, own: UndoVault | None) -> Entry | None:
    pages = session.receipt.pages
    if not is_untagged(entry := with_tags(row, session.whereabouts)):
        return pages.taken_from(pages, entry)
    old = own.taken.find(row.path) if own else None
    return pages.taken_from(own.taken, old) if own and old else None
