"""Ending a run at its hosts: the last changes, then the check, and only then the drop."""

from collections import Counter
from collections.abc import Iterator

from habeas.owner.copies import Copy
from habeas.owner.repairing.clearing import Asked, Clearing
from habeas.owner.repairing.dropping import drop_due, passed
from habeas.owner.repairing.repair import Repair, RepairResult
from habeas.owner.results import Finding
from habeas.owner.session import Session
from habeas.owner.writing.terms import term_of
from habeas.receipts.keeping import Term
from habeas.text import count, pasteable, show


class Settling:
    def __init__(self, session: Session, hosts: list[Copy], asked: Asked) -> None:
        self.warnings: list[str] = []
        self.expired = 0
        self._session, self._hosts = session, hosts
        self._clearings = {copy: Clearing(session.gate(copy), asked) for copy in hosts}
        self._asked = asked
        self._passed: list[Copy] = []
        self._unproven: set[bytes] = set()

    @property
    def deleted(self) -> int:
        return sum(clearing.deleted for clearing in self._clearings.values())

    def check(self, repair: Repair) -> RepairResult:
        """It comes after the last change that a sealed name can feel, and mends what is wrong."""
        self._session.on_all(lambda copy: self._clearings[copy].set_aside(), self._hosts)
        result = repair.run(self._is_moot)
        self._passed = passed(self._hosts, result.audit)
        self._unproven = set(repair.misfits)
        return result

    def drop(self, *, expire: bool) -> None:
        def drop(copy: Copy) -> int:
            self._clearings[copy].drop_the_rest(self._unproven)
            return drop_due(self._session, copy, expire=expire)

        self.expired = sum(self._session.on_all(drop, self._passed))
        for copy, clearing in self._clearings.items():
            where = show(copy.location.given)
            self.warnings += [
                f"{where}: {show(path)} was not deleted, as it is not what we left there"
                for path in clearing.changed
            ]
            if clearing.is_stuck and "delete" in copy.storage.offers:
                self.warnings.append(
                    f"{where} could not move some files aside, so they stay where they are; "
                    "check its permissions and its room"
                )
            elif clearing.is_stuck and self._asked.delete:
                self.warnings.append(
                    f"{where} cannot delete; update Habeas there, or add --prover sent"
                )

    def alerts(self) -> Iterator[str]:
        """A line for what this run keeps longer than the user has asked for."""
        session, keeping = self._session, self._session.keeping
        for copy in self._hosts:
            lots = [lot for lot in copy.shelf.lots if lot.startswith(session.lot)]
            longer = [
                term
                for term in (Term.DOUBTFUL, Term.ONLY_COPY)
                if keeping.left(term, keeping.clock) != keeping.duration
            ]
            terms = (
                Counter(term_of(row.former.why) for lot in lots for row in copy.shelf.rows(lot))
                if longer
                else Counter[Term]()
            )
            for term in (term for term in longer if terms[term]):
                how_long = (
                    "for 30 days, in case of a mistake"
                    if term is Term.DOUBTFUL
                    else "until you drop them, as they may be only copies"
                )
                yield (
                    f"{show(copy.location.given)} keeps "
                    f"{count(terms[term], 'replaced or deleted file')} aside, {how_long}; "
                    f"`{pasteable('ls', session.receipt.vault.given, '--kept')}` says which and why"
                )

    def _is_moot(self, finding: Finding) -> bool:
        return finding.kind == "extra" and any(
            copy.location.given == finding.location and clearing.is_waiting(finding.path or b"")
            for copy, clearing in self._clearings.items()
        )
