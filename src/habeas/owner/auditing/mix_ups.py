"""Mistakes on the owner's side that look like damage, and that another look at the host shows."""

import os
from collections.abc import Iterator
from itertools import islice

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner import copies, notes
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.results import AuditResult
from habeas.receipts.receipt import Receipt
from habeas.text import pasteable, show
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

_SAMPLE = 16


def mix_ups(
    receipt: Receipt, hosts: list[Copy], result: AuditResult, reach: Reach
) -> tuple[str, ...]:
    pairs = [
        (c, at) for c, at in zip(hosts, result.locations, strict=True) if at.verdict == "failed"
    ]
    found = [
        one for copy, at in pairs if not at.bytes_proven for one in _above(receipt, copy, reach)
    ]
    if receipt.head.layout.is_spread:
        failed = [(copy.location, copy.piece) for copy, _ in pairs]
        with copies.opened(reach, failed, receipt.head.file) as opened:
            for copy in opened:
                note = notes.read(copy, receipt.head)
                if note and (objection := notes.objection(copy, note, receipt)):
                    found.append(objection)
    return tuple(found)


def _above(receipt: Receipt, copy: Copy, reach: Reach) -> Iterator[str]:
    """As after an rsync whose source had a slash too many."""
    given = copy.location.given.rstrip("/")
    expected = Expected(receipt, copy.piece)
    above = given[: given.rfind("/")] if "/" in given else given[: given.find(":") + 1] or "."
    files = list(islice((entry for entry in expected.entries() if entry.size), _SAMPLE))
    try:
        location = parse(above)
        if receipt.head.file or not files or os.path.realpath(location.path) == receipt.head.source:
            return
        reach.routes.append((location, reach.route_to(copy.location)))
        with copies.opened(reach, [(location, copy.piece)], b"") as (parent,):
            found = parent.storage.describe([entry.path for entry in files])
    except (HostError, OSError, UsageError):
        return
    sizes = [there.size if isinstance(there, Entry) else None for there in found]
    if sizes == [expected.size(entry) for entry in files]:
        command = pasteable(
            "repair", receipt.vault.given, "--replace", f"{copy.location.given}={above}"
        )
        yield f"the copy is one folder up, at {show(above)}; move it, or run `{command}`"
