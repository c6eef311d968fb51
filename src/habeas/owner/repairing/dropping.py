"""The last step of a run: dropping from the kept folder what the check has shown to be plain."""

from habeas.batches import batched
from habeas.owner.copies import Copy
from habeas.owner.proving.stretches import parts
from habeas.owner.results import AuditResult
from habeas.owner.session import Session
from habeas.owner.writing.terms import Evidence, confirmed, term_for
from habeas.receipts.formers import Former
from habeas.receipts.keeping import Term
from habeas.receipts.path_set import PathSet

_AT_ONCE = 8192


def passed(hosts: list[Copy], audit: AuditResult) -> list[Copy]:
    """A spread's hosts pass together, or not at all."""
    proven = [
        copy for copy, at in zip(hosts, audit.locations, strict=True) if at.verdict == "proven"
    ]
    return [] if audit.pieces and len(proven) < len(hosts) else proven


def drop_due(session: Session, copy: Copy, *, expire: bool = False, only_own: bool = False) -> int:
    """For a copy that has just passed its check. With `expire`, what has had its time goes too.

    Returns how many those were.
    """
    shelf, keeping = copy.shelf, session.keeping
    lots = [
        (name, lot)
        for name, lot in shelf.lots.items()
        if (name.startswith(session.lot) or not only_own)
        and (lot.shortest is None or (expire and keeping.left(lot.shortest, lot.clock) == 0))
    ]
    if not lots:
        return 0
    gate, judge, expired = session.gate(copy), Judge(copy), 0
    gate.begin()
    for name, lot in lots:
        shortest, is_settled = Term.ONLY_COPY, True
        for rows in batched(shelf.rows(name), _AT_ONCE):
            going, relabelled = [], []
            for row in rows:
                evidence = judge.evidence(row.former, was_judged=lot.shortest is not None)
                term = term_for(evidence)
                is_settled &= not evidence.is_needed
                if keeping.left(term, lot.clock if expire else keeping.clock) == 0:
                    going.append(row)
                    continue
                shortest = min(shortest, term)
                if not evidence.is_needed and confirmed(evidence) is not row.former.why:
                    row.former.why = confirmed(evidence)
                    relabelled.append(row)
            shelf.relabel(relabelled)
            if going:
                dropped = len(gate.drop(going))
                is_settled &= dropped == len(going)
                expired += 0 if lot.shortest is None else dropped
        if is_settled:
            shelf.judged(name, shortest)
    return expired


class Judge:
    """Gathers the evidence, from what the ledger knows of one copy."""

    def __init__(self, copy: Copy) -> None:
        self._pages = copy.receipt.pages
        record = copy.ledger.read()
        held, outline = PathSet(record.held), copy.expected
        self._lacking = {
            entry.path: entry
            for start, end, mark in record.coverage.stretches()
            if mark.state != "proven"
            for entry, _, _ in parts(outline, start, end)
            if entry.is_file and (mark.is_harm or entry.path not in held)
        }
        self._needed = {self._pages.digest(entry) for entry in self._lacking.values() if entry.size}

    def evidence(self, former: Former, *, was_judged: bool = False) -> Evidence:
        pages, entry = self._pages, former.entry
        is_needed = bool(self._lacking) and (
            entry.path in self._lacking if former.is_raw else pages.digest(entry) in self._needed
        )
        if was_judged or is_needed:
            return Evidence(former.why, is_needed=is_needed, has_successor=True)
        moved = pages.find(former.moved_to) if former.moved_to else None
        if moved and not former.is_raw and pages.have_same_bytes(moved, entry):
            return Evidence(former.why, lives_on=True)
        sealed = pages.find(entry.path)
        return Evidence(
            former.why,
            lives_on=sealed is not None
            and not former.is_raw
            and pages.have_same_bytes(sealed, entry),
            has_successor=sealed is not None and entry.path not in self._lacking,
        )
