"""Having hosts prove the escrow, as a part of an audit. Nothing is written to them."""

from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from habeas.errors import HabeasError, HostError
from habeas.owner.copies import cause, traffic
from habeas.owner.escrowing.berths import Harm, Keeper, check_open, name_in
from habeas.owner.escrowing.index import Index, parsed
from habeas.owner.escrowing.lateness import later
from habeas.owner.escrowing.places import Place, knows, places_of, standing_at
from habeas.owner.observer import Observer, at_once
from habeas.owner.results import AuditResult, Finding, LocationResult, Verdict, worst
from habeas.receipts.escrow import Held, changing, escrow_of, gist_of
from habeas.receipts.receipt import Receipt
from habeas.text import pasteable, show
from habeas.transport.connect import Reach
from habeas.transport.location import Location

_NOT_CURRENT = {
    "behind": "is behind",
    "absent": "has not been written yet",
    "unknown": "is not known to be current",
    "damaged": "is damaged",
}


class _Outcome(NamedTuple):
    verdict: Verdict = "proven"  # where there is nothing to prove, only the alert speaks
    alert: str = ""
    traffic: tuple[int, int] = (0, 0)


def audit_escrow(
    receipt: Receipt,
    reach: Reach,
    observer: Observer,
    audit: AuditResult,
    locations: list[Location],
    *,
    everywhere: bool,
    download: bool,
) -> AuditResult:
    """The audit of `locations`, with this added. `everywhere` adds folders that are no copy."""
    results = list(audit.locations)
    work: list[tuple[Place, int | None]] = []
    for place in places_of(receipt, escrow_of(receipt.vault)):
        nth = next((n for n, at in enumerate(locations) if at.same_as(place.location)), None)
        is_other = everywhere and place.piece is None
        if is_other if nth is None else results[nth].verdict != "unchecked":
            work.append((place, nth))

    def check(pair: tuple[Place, int | None]) -> _Outcome:
        place, nth = pair
        where = place.location.given if nth is None else results[nth].location
        return _Check(receipt, reach, observer, place, where).run(download, is_copy=nth is not None)

    outcomes = at_once(check, work, reach.cancel)
    for (place, nth), (verdict, _, (sent, received)) in zip(work, outcomes, strict=True):
        if nth is not None:
            old = results[nth]
            results[nth] = replace(
                old,
                verdict=worst([old.verdict, verdict]),
                bytes_sent=old.bytes_sent + sent,
                bytes_received=old.bytes_received + received,
            )
        elif verdict == "failed":
            results.append(
                LocationResult(
                    location=place.location.given,
                    verdict=verdict,
                    files_proven=0,
                    bytes_proven=0,
                    bytes_sent=sent,
                    bytes_received=received,
                )
            )
    alerts = tuple(outcome.alert for outcome in outcomes if outcome.alert)
    return replace(
        audit,
        verdict=worst([audit.verdict, *(at.verdict for at in results)]),
        locations=tuple(results),
        findings=observer.findings,
        warnings=(*audit.warnings, *alerts),
        alerts=(*audit.alerts, *alerts),
    )


class _Check:
    def __init__(
        self, receipt: Receipt, reach: Reach, observer: Observer, place: Place, where: str
    ) -> None:
        self._receipt, self._observer, self._where = receipt, observer, where
        self._escrow = escrow_of(receipt.vault)
        self._keeper = Keeper(receipt, self._escrow, place, reach)

    def run(self, download: bool, *, is_copy: bool) -> _Outcome:
        with closing(self._keeper) as keeper:
            try:
                keeper.copy.open()
                if keeper.copy.error or not is_copy:  # an absent copy has had its findings
                    check_open(keeper.copy)
                outcome = self._judge(download)
            except (HostError, OSError) as error:
                why = f"the escrow was not checked: {cause(error)}"
                if is_copy:
                    self._observer.found(Finding("unreachable", self._where, detail=why))
                outcome = _Outcome("unchecked", "" if is_copy else f"at {show(self._where)}, {why}")
            return outcome._replace(traffic=traffic([keeper.copy]))

    def _judge(self, download: bool) -> _Outcome:
        keeper, escrow = self._keeper, self._escrow
        held = keeper.held if keeper.held and keeper.held.is_sure else None
        harms = keeper.harms(held, parsed(held.index), download=download) if held else {}
        if harms or not held:
            # A host that has something newer than we know of has lost nothing.
            since = parsed(held.index).generation if held else -1
            for found in keeper.indexes():
                if not isinstance(index := found.index, Index):
                    continue
                if keeper.is_later(index):
                    at = keeper.place.location
                    return _Outcome(alert=later(self._receipt, at, index, "may judge it wrongly"))
                # Another copy of the receipt may have written the same generation anew.
                is_twin = held and index.generation == since and found.text != held.index
                if index.generation > since or is_twin:
                    since, held, harms = index.generation, None, {}
                    if not found.is_draft and knows(escrow, index):
                        gist = escrow.gist if since == escrow.generations.number else b""
                        held = Held(found.berth, found.text, gist, is_sure=True)
                        harms = keeper.harms(held, index, download=download)
        if held:
            is_read = download or keeper.place.location.has_prover
            held.is_harmed = bool(harms) or (held.is_harmed and not is_read)
            self._record(held, harms)
        elif keeper.held:
            keeper.held.is_sure = False
        state = standing_at(keeper.place.location, escrow, gist_of(self._receipt)).state
        if state == "current":
            return _Outcome()
        command = pasteable("escrow", self._receipt.vault.given)
        alert = f"the escrow at {show(self._where)} {_NOT_CURRENT[state]}; run `{command}`"
        return _Outcome("failed" if harms else "proven", alert)

    def _record(self, held: Held, harms: dict[str, Harm]) -> None:
        keeper, vault = self._keeper, self._receipt.vault
        self._escrow.held[keeper.address] = held
        if escrow_of(vault).held.get(keeper.address) != held:
            with suppress(HabeasError), changing(vault) as stored:  # it may be read-only
                stored.held[keeper.address] = held
        for name, harm in harms.items():
            path = name_in(keeper.copy, held.berth, name)
            self._observer.found(Finding(harm, self._where, path, detail="the escrow"))
