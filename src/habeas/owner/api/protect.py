"""Making recovery data, from which `repair` and `get` can mend an only copy."""

import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from habeas.errors import HabeasError, UsageError
from habeas.owner import copies, sites
from habeas.owner.api.arguments import Seconds, Size, percent_or_none, session_for, size_of, waits
from habeas.owner.getting.restoring import heed_notes
from habeas.owner.patterns import chosen
from habeas.owner.protecting.outlook import outlook
from habeas.owner.protecting.renewal import Renewal
from habeas.owner.results import OnFinding, OnProgress, ProtectResult
from habeas.owner.sealing.result import SealResult
from habeas.owner.session import Session
from habeas.receipts.kinds import check_kind, kind_of
from habeas.receipts.lock import Lock
from habeas.receipts.receipt import Receipt
from habeas.receipts.recovery_file import RecoveryFile, label_of
from habeas.receipts.recovery_note import RECOVERY_NOTE, RecoveryNote
from habeas.route import Prover
from habeas.schemes.recovery import shape_for
from habeas.storage.failures import trouble
from habeas.text import pasteable, show
from habeas.transport.location import Location
from habeas.transport.parsing import parse
from habeas.transport.settings import DEFAULT_TIMEOUT

DEFAULT_PERCENT = 1.0


@waits
def protect(
    receipt: sites.PathLike,
    recovery: sites.PathLike | None = None,
    *,
    size: Size | None = None,
    sources: sites.Locations = (),
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> ProtectResult:
    """Write recovery data for all that `receipt` sealed, or bring it up to date.

    `size` is a share such as "1%", or a size. Both it and `recovery` are remembered. The sums come
    from `sources`, or else from the last source and the recorded locations, and each is checked.
    """
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    return _protect(session, receipt, recovery, size, sources)


def check_has_recovery(receipt: sites.PathLike) -> None:
    """For `protect=True`, before anything is done."""
    if kind_of(receipt) == "receipt":
        with Receipt(receipt, verify=False) as opened:
            if RECOVERY_NOTE.read(opened.vault):
                return
    raise UsageError(
        f"{show(receipt)} has no recovery file yet; run this without --protect, and then once "
        f"`{pasteable('protect', os.fspath(receipt), 'FILE')}`, with a FILE on another disk"
    )


def protected_after(ended: Session, sealed: SealResult) -> SealResult:
    """Its failure must not hide what was done before."""
    session = Session(ended.reach, ended.observer.for_progress())
    try:
        return replace(sealed, protected=_protect(session, ended.opened.vault.given))
    except HabeasError as error:
        return replace(sealed, protect_error=str(error))


def _protect(
    session: Session,
    receipt: sites.PathLike,
    recovery: sites.PathLike | None = None,
    size: Size | None = None,
    sources: sites.Locations = (),
) -> ProtectResult:
    with session:
        opened = session.use(Receipt(receipt))
        chosen(opened, ())
        opened.check_no_staged()
        note = _note(opened, recovery, size)
        path = os.fsdecode(note.path)
        hosts = sites.nearest_first(opened, sources)
        _check_apart(opened, path, [location for location, _ in hosts])
        check_kind(path, "recovery file")
        session.enter_context(closing(Lock(path, exclusive=True)))
        old = None
        if recovery is None or os.path.lexists(path):
            old = session.enter_context(RecoveryFile(path, label_of(opened.head.secret)))
        origins = session.enter_context(session.copies(hosts))
        copies.check_some_there(origins)
        work = Renewal(session, origins, note.debt)
        work.warnings += heed_notes(session, origins)
        pages = opened.pages
        budget = min(note.size or int(pages.size * note.percent / 100), 2 * pages.size)
        try:
            work.run(path, old, shape_for(budget, opened.head.block_size, pages.size, pages.files))
        except OSError as error:
            raise HabeasError(
                f"cannot write {show(path)} ({trouble(error)}); mend that, and run this again"
            ) from None
        note.cover, note.debt = work.cover, work.debt
        RECOVERY_NOTE.write(opened.vault, note)
        sent, received = copies.traffic(origins)
        return ProtectResult(
            protection=outlook(opened, note, [], remember=True),
            complete=not work.lacking,
            bytes_read=work.bytes_read,
            bytes_sent=sent,
            bytes_received=received,
            stripes_renewed=work.stripes_renewed,
            findings=session.observer.findings,
            warnings=tuple(work.warnings),
        )


def _note(receipt: Receipt, recovery: sites.PathLike | None, size: Size | None) -> RecoveryNote:
    note = RECOVERY_NOTE.read(receipt.vault) or RecoveryNote(b"", DEFAULT_PERCENT, 0)
    if recovery is not None:
        if not (location := parse(recovery)).is_local:
            raise UsageError(
                "a recovery file lies on this machine; name a path, on any mounted disk"
            )
        note.path = os.path.realpath(location.path)
    if not note.path:
        raise UsageError(f"{receipt.vault.name} has no recovery file yet; name one after it")
    if isinstance(size, str) and size.strip().endswith("%"):
        note.percent = percent_or_none(size) or 0
        note.size = 0
    elif size is not None:
        note.percent, note.size = 0, size_of(size)
        if note.size < 1024:
            raise UsageError("--size is a share such as 1%, or a size such as 500M")
    if not (note.percent > 0 or note.size > 0):
        raise UsageError("--size must be more than 0")
    return note


def _check_apart(receipt: Receipt, path: str, sources: Iterable[Location]) -> None:
    folders = [at.path for at in (*sources, *sites.recorded(receipt.head.locations)) if at.is_local]
    for folder in [*folders, *filter(os.path.isabs, [receipt.head.source])]:
        if sites.contains(folder, path):
            raise UsageError(
                f"{show(path)} lies inside {show(folder)}, and would be lost with the data that it "
                "protects; keep it somewhere else"
            )
