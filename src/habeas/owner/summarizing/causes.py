"""What most likely lies behind a finding, going by what the source has now."""

import os
from typing import Literal

from habeas.entries import is_kept, is_leftover, same_time
from habeas.owner import sites
from habeas.owner.holdings import Holdings
from habeas.owner.ledger import Ledger
from habeas.owner.results import GREW, Finding
from habeas.receipts.receipt import Receipt

Cause = Literal[
    "damage",  # the host has lost or changed it
    "deleted",  # it is gone from the source too
    "edited",  # it has changed at the source too
    "grown",  # it was appended to, at a location that is the source
    "unfinished",  # a put was cut short while it renamed it
    "unsent",  # the sealed version has never been seen there
    "unsealed",  # it is extra, and the source has it
    "pruned",  # it is extra, and we left it there
    "unknown",  # it is extra, and not ours
]


class Causes:
    def __init__(self, receipt: Receipt) -> None:
        self._receipt, head = receipt, receipt.head
        self._source = (
            head.source if head.source.startswith(b"/") and os.path.exists(head.source) else b""
        )
        self._holdings: dict[str, Holdings] = {}
        self._known = sites.all_recorded(receipt)

    def of(self, finding: Finding) -> Cause | None:
        path, pages = finding.path, self._receipt.pages
        if path is None:
            return "damage" if finding.kind == "wrong-answer" else None
        holdings = self._holdings_at(finding.location)
        there = self._at_source(path)
        if finding.kind == "extra" and (is_kept(path + b"/") or is_leftover(path)):
            return None  # ours, and never sealed
        if finding.kind == "extra":
            left = holdings and holdings.pruned(path)
            return "unsealed" if there else "pruned" if left and left.is_ours else "unknown"
        sealed = pages.find(path) or pages.find(path + b"/")
        if path in self._receipt.staged:
            return "unfinished"
        if sealed and finding.kind == "unreadable" and holdings:
            return "damage"
        if sealed is None or finding.kind not in ("damaged", "missing", "resized"):
            return None
        if finding.behind:
            return "unsent"
        if finding.detail.endswith(GREW) and self._is_source(finding.location):
            return "grown"
        if self._receipt.absences.is_archived(sealed.path):
            return "damage"
        if self._source and not there:
            return "deleted" if finding.kind == "missing" else "damage"
        if there and sealed.is_file and not same_time(sealed.mtime, there.st_mtime_ns):
            return "edited"
        unseen = finding.kind == "missing" and holdings and not holdings.version(sealed.path)
        return "unsent" if unseen else "damage"

    def _is_source(self, given: str) -> bool:
        source = self._receipt.head.source
        return any(at.given == given and at.address == source for at, _ in self._known)

    def _at_source(self, path: bytes) -> os.stat_result | None:
        try:
            if self._source:
                return os.lstat(
                    self._source if self._receipt.head.file else os.path.join(self._source, path)
                )
        except OSError:
            pass
        return None

    def _holdings_at(self, given: str) -> Holdings | None:
        site = next((site for site in self._known if site.location.given == given), None)
        if site and given not in self._holdings:
            self._holdings[given] = Ledger(self._receipt, *site).holdings()
        return self._holdings.get(given)
