"""Taking back a repair, a prune, a forget, or a put that kept what it replaced."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, session_for, waits
from habeas.owner.results import UndoFile
from habeas.owner.session import Session
from habeas.owner.undo_log import owner_of
from habeas.owner.undoing.host_undo import HostUndo
from habeas.owner.undoing.last_put import hosts_of, put_to_undo, restore_hosts, restore_turn
from habeas.owner.undoing.old_names import restore_names
from habeas.owner.undoing.receipt_entries import (
    deleted_from_hosts,
    restore_entries,
    restore_locations,
)
from habeas.receipts.any_kind import open_private
from habeas.receipts.kinds import check_kind
from habeas.receipts.past import Turn
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import UndoVault, beside
from habeas.route import Prover
from habeas.text import show
from habeas.transport.parsing import parse
from habeas.transport.settings import DEFAULT_TIMEOUT

OnEither = Callable[[str | None, bytes, str], None]  # as `OnFile`; with no location, as `OnEntry`


@dataclass(frozen=True, slots=True)
class Undone:
    """A file on a host, or with no `location`, an entry of the receipt.

    If it could not be taken back, `refused` says why.
    """

    location: str | None
    path: bytes
    refused: str = ""


@dataclass(frozen=True, kw_only=True)
class UndoResult:
    """True only if everything was taken back."""

    file: str  # that was used; empty for a put that needed none
    action: str  # the command that wrote it
    time: int  # nanoseconds
    entries_restored: int
    files_restored: int
    locations_restored: tuple[str, ...]
    refused: int
    undo: UndoFile | None  # has what this undo destroyed in turn
    files_deleted: int = 0  # their entries are back, but no host has them any more

    def __bool__(self) -> bool:
        return not self.refused


@waits
def undo(
    receipt: sites.PathLike,
    file: sites.PathLike | None = None,
    *,
    to: sites.PathLike | None = None,
    dry_run: bool = False,
    no_undo: bool = False,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    on_undone: Callable[[Undone], None] | None = None,
) -> UndoResult:
    """Take back what the undo file `file` holds, or else the newest one beside `receipt`.

    If the receipt keeps versions, and a put came after that file, the put is taken back instead.

    Whatever has changed again since then stays. The undo file is deleted once all of it is taken
    back. With `to`, the hosts' old files are written into that folder, and nothing else is done.
    """
    session = session_for(ssh, remote_command, prover, timeout, dry_run=dry_run)
    if to is not None and (dry_run or not parse(to).is_local):
        raise UsageError("--to takes a folder on this machine, and does not go with --dry-run")
    entries = files = refused = deleted = 0

    def report(location: str | None, path: bytes, why: str) -> None:
        nonlocal entries, files, refused
        if why:
            refused += 1
        elif path.endswith(b"/"):
            return
        elif location is None:
            entries += 1
        else:
            files += 1
        if on_undone:
            on_undone(Undone(location, path.rstrip(b"/"), why))

    with session:
        opened = session.use(open_private(receipt, write=True))
        if to is None:
            session.check_is_latest()
        used, turn = _open(session, file), None
        session.log_undo("undo", enabled=not no_undo)
        if isinstance(opened, Receipt):
            opened.past.cancels = True
            turn = put_to_undo(opened, used) if file is None and to is None else None
        if turn:
            used = used if used and used.head.began == turn.time else None
            _take_back_put(session, turn, used, report)
        elif used is None:
            raise HabeasError(
                f"there is nothing to undo: no undo file lies beside {opened.vault.name}"
            )
        elif to is None:
            deleted = sum(1 for _ in deleted_from_hosts(session, used))
            _take_back_file(session, used, report)
        elif used.head.overwritten:
            HostUndo(session, used, report).into(parse(to))
        else:
            raise UsageError(f"{used.vault.name} holds entries, and no bytes of files; drop --to")
        if used and to is None and not (dry_run or refused):
            os.unlink(used.vault.path)
        forgotten = used.head.forgotten if used else ()
        return UndoResult(
            file=used.vault.path if used else "",
            action=used.head.action if used else "put",
            time=used.head.time if used else turn.time if turn else 0,
            entries_restored=entries,
            files_restored=files,
            locations_restored=tuple(os.fsdecode(one.record.given) for one in forgotten),
            refused=refused,
            undo=session.undo.result,
            files_deleted=deleted,
        )


def _open(session: Session, file: sites.PathLike | None) -> UndoVault | None:
    opened = session.opened
    paths = [
        path for _, path in beside(opened.vault.path) if path.rpartition(".")[2].startswith("undo")
    ]
    for path in paths[::-1] if file is None else [os.fspath(file)]:
        check_kind(path, "undo file")
        found = session.enter_context(closing(UndoVault(path)))
        if found.head.owner != owner_of(opened):
            raise HabeasError(
                f"{show(path)} belongs to another {opened.vault.format.noun} than "
                f"{opened.vault.name}; move it away, or name the right one"
            )
        if not found.head.is_empty:
            return found
        os.unlink(path)  # its command was killed before it had destroyed anything
    return None


def _take_back_file(session: Session, used: UndoVault, report: OnEither) -> None:
    opened = session.opened
    if used.head.overwritten:
        HostUndo(session, used, report).on_hosts()
    with session.transaction():
        restore_entries(opened, used, session.undo, partial(report, None))
        restore_locations(opened, used)
        if isinstance(opened, Receipt):
            for turn in opened.past.turns:
                turn.cancels |= turn.time == used.head.began
    if isinstance(opened, Receipt) and not session.dry_run:
        restore_names(session, used, report)


def _take_back_put(session: Session, turn: Turn, own: UndoVault | None, report: OnEither) -> None:
    if own and own.head.overwritten:
        HostUndo(session, own, report).on_hosts()
    with hosts_of(session, report) as (hosts, keeper):
        with session.transaction():
            restore_turn(session, hosts, turn, own, partial(report, None))
        if not session.dry_run:
            restore_hosts(session, hosts, keeper, report)
