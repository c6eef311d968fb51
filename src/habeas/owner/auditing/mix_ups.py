"""Mistakes on the owner's side that look like damage, and that another look at the host shows."""

import os
from collections.abc import Iterator
from itertools import islice

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner.copies import Copy
from habeas.owner.results import AuditResult
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.owner.spreading import notes
from habeas.text import pasteable, show
from habeas.transport.parsing import parse

_SAMPLE = 16


def mix_ups(session: Session, hosts: list[Copy], result: AuditResult) -> tuple[str, ...]:
    pairs = [
        (c, at) for c, at in zip(hosts, result.locations, strict=True) if at.verdict == "failed"
    ]
    found = [one for copy, at in pairs if not at.bytes_proven for one in _above(session, copy)]
    if session.receipt.head.layout.is_spread:
        failed = [Site(copy.location, copy.piece) for copy, _ in pairs]
        with session.copies(failed) as opened:
            for copy in opened:
                note = notes.read(copy)
                if note and (objection := notes.objection(copy, note)):
                    found.append(objection)
    return tuple(found)


def _above(session: Session, copy: Copy) -> Iterator[str]:
    """As after an rsync whose source had a slash too many."""
    given = copy.location.given.rstrip("/")
    receipt, expected, reach = copy.receipt, copy.expected, session.reach
    above = given[: given.rfind("/")] if "/" in given else given[: given.find(":") + 1] or "."
    files = list(islice((entry for entry in expected.entries() if entry.size), _SAMPLE))
    try:
        location = parse(above)
        if receipt.head.file or not files or os.path.realpath(location.path) == receipt.head.source:
            return
        reach.routes.append((location, reach.route_to(copy.location)))
        with session.locations([location], b"") as (parent,):
            found = parent.storage.describe([entry.path for entry in files])
    except (HostError, OSError, UsageError):
        return
    sizes = [there.size if isinstance(there, Entry) else None for there in found]
    if sizes == [expected.size(entry) for entry in files]:
        command = pasteable(
            "repair", receipt.vault.given, "--replace", f"{copy.location.given}={above}"
        )
        yield f"the copy is one folder up, at {show(above)}; move it, or run `{command}`"
