"""Recording the damage that a read comes upon, as an audit would have."""

import threading

from habeas.entries import Entry, after
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.findings_log import FindingsLog
from habeas.owner.reading.block_reader import Need
from habeas.owner.sites import ORIGINAL
from habeas.receipts.receipt import Receipt
from habeas.storage.failures import ABSENT


class Witness:
    """Only locations that the receipt knows are recorded."""

    def __init__(self, receipt: Receipt, *, enabled: bool) -> None:
        self._receipt, self._enabled = receipt, enabled
        self._logs: dict[str, FindingsLog | None] = {}
        self._lock = threading.Lock()

    def save(self) -> None:
        for log in filter(None, self._logs.values()):
            log.save()

    def saw(self, copy: Copy, piece: int, needs: list[Need]) -> None:
        receipt, block_size = self._receipt, self._receipt.head.block_size
        needs = [need for need in needs if need[0].run.entry.path not in receipt.staged]
        with self._lock:
            if not (self._enabled and (log := self._log_for(copy, piece))):
                return
            found = copy.storage.describe([fetch.run.entry.path for fetch, _, _ in needs])
            for (fetch, first, end), there in zip(needs, found, strict=True):
                path, stop = fetch.run.entry.path, fetch.offset + end * block_size
                if not isinstance(there, Entry):
                    log.mark_file(path, "missing" if there in ABSENT else "unreadable")
                elif there.size != fetch.size:
                    log.mark_file(path, "resized")
                else:
                    last = (path, stop) if stop < fetch.size else (after(path), 0)
                    log.mark((path, fetch.offset + first * block_size), last, "damaged")
            log.save_if_due()

    def _log_for(self, copy: Copy, piece: int) -> FindingsLog | None:
        receipt, location = self._receipt, copy.location
        if location.given not in self._logs:
            log = FindingsLog(receipt, location, piece)
            number = sites.index_of(location, sites.recorded(receipt.head.locations))
            if receipt.head.layout.is_spread:
                known = copy.piece != ORIGINAL and number == piece
            else:
                known = number is not None or log.ledger.exists
            self._logs[location.given] = log if known else None
        return self._logs[location.given]
