"""Changing part of a sealed file on its hosts, with no local copy."""

import os
from dataclasses import dataclass

from habeas.errors import HostError, UsageError
from habeas.owner import copies, sites
from habeas.owner.api.arguments import Seconds, session_for, waits
from habeas.owner.patching.patcher import Patcher
from habeas.owner.patching.splice import Splice
from habeas.receipts.publication import PUBLICATION
from habeas.receipts.receipt import Receipt
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.route import Prover
from habeas.storage.failures import trouble
from habeas.text import show, show_size
from habeas.transport.settings import DEFAULT_TIMEOUT

MAX_PATCH = 64 * 1024**2


@dataclass(frozen=True, kw_only=True)
class PatchResult:
    """`outdated` has the recovery file and the public receipt, which do not have the new bytes."""

    size: int  # of the file now
    bytes_sent: int = 0
    bytes_received: int = 0
    outdated: tuple[str, ...] = ()


@waits
def patch(
    receipt: sites.PathLike,
    path: str | bytes | os.PathLike[str],
    offset: int,
    data: bytes | bytearray | memoryview,
    *,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
) -> PatchResult:
    """Write `data` at `offset` in the sealed file `path`, at every recorded location.

    It may go beyond the end of the file. It returns once each host has proven the new blocks. The
    bytes that were there are gone for good, unless the receipt keeps versions.

    If it raises, or is killed, either nothing has changed, or the receipt holds the new bytes:
    `get` then gives those, and `repair` sends them to the hosts that lack them.
    """
    session = session_for(ssh, remote_command, prover, timeout, jobs)
    if not (isinstance(offset, int) and isinstance(data, bytes | bytearray | memoryview)):
        raise UsageError("a patch takes a whole number for its offset, and bytes for its data")
    if memoryview(data).nbytes > MAX_PATCH:
        raise UsageError(f"a patch is at most {show_size(MAX_PATCH)}; make several")
    with session:
        opened = session.use(Receipt(receipt, write=True))
        session.check_is_latest()
        opened.check_no_staged()
        session.log_undo("put", enabled=False)
        entry = opened.pages.find(os.fsencode(path).removeprefix(b"./"))
        if not (entry and entry.is_file):
            raise UsageError(
                f"{show(os.fsencode(path))} is no sealed file; name it as `habeas ls` shows it"
            )
        splice = Splice(opened, entry, offset, bytes(data))
        if not len(data):
            return PatchResult(size=entry.size)
        targets = sites.to_use(opened, ())
        there = [location for location, _ in targets]
        with session.copies(targets, write=True, existing=there) as hosts:
            for copy in hosts:
                if not copy.is_there:
                    why = copy.error or "it does not exist; check that its disk is mounted"
                    raise HostError(f"nothing was changed: {show(copy.location.given)}: {why}")
            try:
                Patcher(session, hosts, entry).run(splice)
            except OSError as error:
                raise HostError(f"{trouble(error)}; run `habeas repair`") from None
            sent, received = copies.traffic(hosts)
        notes = (RECOVERY_NOTE.read(opened.vault), PUBLICATION.read(opened.vault))
        outdated = tuple(os.fsdecode(note.path) for note in notes if note and note.path)
        return PatchResult(
            size=splice.size, bytes_sent=sent, bytes_received=received, outdated=outdated
        )
