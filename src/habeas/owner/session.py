"""The running command."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

from habeas.errors import HabeasError, HostError, NotEscrowed
from habeas.owner import routes
from habeas.owner.copies import Copy, OpenLocation
from habeas.owner.observer import Observer, at_once
from habeas.owner.sites import Site
from habeas.owner.undo_log import UndoLog
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Head, Receipt
from habeas.receipts.slots import Role
from habeas.storage.base import Meter, Storage
from habeas.storage.workers import in_order
from habeas.transport.channel import Cancelled
from habeas.transport.connect import Reach
from habeas.transport.location import Location

if TYPE_CHECKING:  # an audit starts without these
    from habeas.owner.reading.block_reader import BlockReader, LastResort, Need
    from habeas.owner.reading.whereabouts import Whereabouts
    from habeas.owner.reading.witness import Witness
    from habeas.owner.writing.gate import Gate
    from habeas.owner.writing.writer import Writer
    from habeas.receipts.keeping import Keeping
    from habeas.receipts.undo_file import Action

F = TypeVar("F", bound=OwnerFile)
L = TypeVar("L", bound=OpenLocation)
T = TypeVar("T")
R = TypeVar("R")


class Session(ExitStack):
    """It hands out copies, readers and gates, and saves what they learn before it closes them."""

    opened: OwnerFile
    undo: UndoLog

    def __init__(self, reach: Reach, observer: Observer, *, dry_run: bool = False) -> None:
        super().__init__()
        self.reach, self.observer, self.dry_run = reach, observer, dry_run
        self._writers: dict[OpenLocation, Writer] = {}
        self._gates: dict[Copy, Gate] = {}
        self._witness: Witness | None = None
        self._lock = threading.Lock()
        self._is_latest = False

    def use(self, opened: F, *, escrows: bool = True) -> F:
        """The receipt or book that the command works on. Its hosts are reached as it remembers."""
        self.opened = self.enter_context(opened)
        self.reach.anonymous = opened.is_foreign
        routes.use(opened, self.reach)
        vault = opened.vault
        if escrows and vault.is_exclusive and not self.dry_run and vault.checksum(Role.ESCROW):
            self.push(partial(self._escrow, vault.state))
        self.push(self._remember)
        return opened

    @property
    def receipt(self) -> Receipt:
        assert isinstance(self.opened, Receipt)
        return self.opened

    def check_is_latest(self, among: Sequence[Location] = ()) -> None:
        """An old receipt takes later edits for damage, and archived files for deleted ones.

        No gate is handed out without this. A command calls it first, so that a refusal leaves the
        receipt unchanged too. `among` limits the places that are asked.
        """
        if self._is_latest or not self.opened.vault.checksum(Role.ESCROW):
            self._is_latest = True
            return
        from habeas.owner.escrowing.lateness import find_later, later

        receipt = self.receipt
        if found := find_later(
            receipt, self.reach, lambda at: not among or any(map(at.same_as, among))
        ):
            raise HabeasError(later(receipt, *found, "was not used, and nothing was changed"))
        self._is_latest = not among

    def log_undo(self, action: "Action", *, enabled: bool) -> None:
        self.undo = self.enter_context(UndoLog(self.opened, action, enabled and not self.dry_run))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """What goes into the undo file is on the disk first. A dry run commits nothing."""
        with self.opened.transaction(rehearsal=self.dry_run):
            yield
            self.undo.commit()

    def keep_routes(self, used: Iterable[Location]) -> None:
        routes.keep(self.opened, used, self.reach)

    def copy(self, site: Site, storage: Storage | None = None) -> Copy:
        """It is not opened: an audit connects for itself."""
        return Copy(*site, self.receipt.head.file, self.reach, storage, receipt=self.receipt)

    def copies(
        self, wanted: Iterable[Site], *, write: bool = False, existing: Collection[Location] = ()
    ) -> AbstractContextManager[list[Copy]]:
        """Opened all at once. Those in `existing` are not created if they are not there."""
        return self._opened(list(map(self.copy, wanted)), write, existing)

    def locations(
        self, wanted: Iterable[Location], file: bytes, *, write: bool = False
    ) -> AbstractContextManager[list[OpenLocation]]:
        """As `copies`, for places of which the receipt expects nothing."""
        return self._opened([OpenLocation(at, 0, file, self.reach) for at in wanted], write, ())

    def gate(self, copy: Copy) -> "Gate":
        """The writer of a copy."""
        from habeas.owner.writing.gate import Gate

        with self._lock:
            self.check_is_latest()
            if copy not in self._gates:
                self._writers[copy] = self._gates[copy] = Gate(
                    copy, self.undo, self.lot, self.keeping
                )
            return self._gates[copy]

    @cached_property
    def lot(self) -> bytes:
        """The name of the folder for what this command moves aside."""
        began = time.gmtime(self.receipt.opened_at // 10**9)
        return f"{time.strftime('%Y%m%dT%H%M%SZ', began)}-{os.urandom(3).hex()}".encode()

    @cached_property
    def keeping(self) -> "Keeping":
        from habeas.receipts.keeping import keeping_now

        return keeping_now(self.receipt.vault)

    @cached_property
    def whereabouts(self) -> "Whereabouts":
        from habeas.owner.reading.whereabouts import Whereabouts

        return self.enter_context(Whereabouts(self.receipt))

    def writer_at(self, at: OpenLocation, label: bytes, head: Head | None = None) -> "Writer":
        from habeas.owner.writing.writer import Writer

        assert not isinstance(at, Copy)
        return self._writers.get(at) or self._writers.setdefault(at, Writer(at, label, head))

    @property
    def witness(self) -> "Witness":
        from habeas.owner.reading.witness import Witness

        self._witness = self._witness or Witness(self.receipt, enabled=not self.dry_run)
        return self._witness

    def reader(
        self,
        copies: Sequence[Copy],
        meter: Meter | None = None,
        last_resort: "LastResort | None" = None,
        *,
        known_bad: Copy | None = None,
    ) -> "BlockReader":
        """The damage that it comes upon is recorded, but for that of `known_bad`."""
        from habeas.owner.reading.block_reader import BlockReader

        saw = self.witness.saw

        def on_fault(copy: Copy, piece: int, needs: "list[Need]") -> None:
            if copy is not known_bad:
                saw(copy, piece, needs)

        return BlockReader(
            self.receipt, copies, meter or Meter(), on_fault, last_resort, self.whereabouts
        )

    def save_findings(self) -> None:
        if self._witness:
            self._witness.save()

    def at_once(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return at_once(work, items, self.reach.cancel)

    def on_all(self, work: Callable[[Copy], R], copies: Sequence[Copy]) -> list[R]:
        """As `at_once`, and a failure names the location that could not be written to."""

        def on(copy: Copy) -> R:
            with copy.writing():
                return work(copy)

        return self.at_once(on, copies)

    def in_order(
        self, work: Callable[[T], R], items: Iterable[T], jobs: int, meter: Meter, ahead: int = 2
    ) -> AbstractContextManager[Iterator[tuple[T, R]]]:
        return closing(in_order(work, items, jobs, meter, ahead, self.reach.cancel))

    def go_on(self) -> None:
        """With the other hosts, after one has failed."""
        self.reach.cancel.clear()

    @contextmanager
    def _opened(
        self, wanted: list[L], write: bool, existing: Collection[Location]
    ) -> Iterator[list[L]]:
        try:
            self.at_once(lambda at: at.open(write=write, existing=at.location in existing), wanted)
            yield wanted
        finally:
            for at in wanted:
                if writer := self._writers.pop(at, None):
                    with suppress(HostError, OSError, Cancelled):
                        writer.relock()
                at.close()

    def _escrow(self, before: bytes, _: object, failure: object, __: object) -> None:
        """Comes last. A command that could not go on may still have changed what is sealed."""
        changed = self.opened.vault.state != before
        if failure is None or (changed and isinstance(failure, HabeasError | OSError)):
            from habeas.owner.escrowing.depositing import after_command

            for trouble in after_command(self.receipt, self.reach, changed=changed):
                warnings.warn(trouble, NotEscrowed, stacklevel=1)

    def _remember(self, failure: object, *_: object) -> None:
        """A file on read-only media just remembers nothing."""
        self.opened.vault.rollback()  # what was not committed is not meant to be
        self.save_findings()
        if not (failure or self.dry_run):
            with suppress(HabeasError):
                routes.keep_provers(self.opened, self.reach)
