"""Checking local files, having their copies proven, and marking them. It is all or nothing."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from habeas.batches import batched
from habeas.entries import Entry, draft_of, folders_above, parent_of
from habeas.errors import HostError, UsageError
from habeas.owner import sites
from habeas.owner.archiving.removing import remove_local, take_back_leftovers
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.receipt_audit import audit_receipt
from habeas.owner.copies import Copy
from habeas.owner.habits import exclusions
from habeas.owner.patterns import Patterns
from habeas.owner.removable import Absentees
from habeas.owner.results import AuditResult, Finding, Kind
from habeas.owner.sealing.contents import Contents
from habeas.owner.sealing.steps import Step, Steps, Which
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.receipts.absences import Absence
from habeas.receipts.receipt import Habits
from habeas.receipts.slots import Role
from habeas.receipts.staleness import note_archive
from habeas.storage.base import Part
from habeas.storage.failures import in_words
from habeas.text import show

_PROBE = b"look"
_DIFFERS = "it is not as sealed; if that was you, put it first"


@dataclass(frozen=True, kw_only=True)
class ArchiveResult:
    """True only if the files are archived, or in a dry run would be, and none was left behind."""

    archived: bool
    files: int
    size: int
    files_absent: int  # of those, the ones that had left the source already
    files_removed: int
    files_left: int  # that were to be removed, and have changed or could not be
    copies: int  # that were proven, and are neither the source nor one another
    copies_needed: int
    audit: AuditResult | None  # None if the local files were not as sealed
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    has_escrow: bool = False

    def __bool__(self) -> bool:
        return self.archived and not self.files_left


class Archiver:
    def __init__(self, session: Session, source: Source, wanted: Callable[[bytes], bool]) -> None:
        self._session, self._receipt, self._source = session, session.receipt, source
        self._wanted = wanted
        self._local = session.enter_context(
            Steps()
        )  # the chosen files and links, as they were read
        self._is_as_sealed = True
        self._warnings: list[str] = []

    def run(
        self, copies: int | None, remove: bool, on_path: Callable[[bytes], None] | None
    ) -> ArchiveResult:
        session, receipt = self._session, self._receipt
        recorded = sites.to_use(receipt, ())
        layout = receipt.head.layout
        most = layout.parity + 1 if layout.is_spread else len(recorded)
        if copies is not None and not 1 <= copies <= most:
            raise UsageError(
                f"--copies must be from 1 to {most}, as many as {receipt.vault.name} has"
            )
        take_back_leftovers(self._source, self._chosen())
        self._read()
        audit, proven, removed, left = None, 0, 0, 0
        if self._is_as_sealed:
            absentees = Absentees(session)
            with session.copies(absentees.present(recorded)) as hosts:
                audit = audit_receipt(session, hosts, AuditOptions(self._wanted)).result
                passed = [
                    c
                    for c, at in zip(hosts, audit.locations, strict=True)
                    if at.verdict == "proven"
                ]
                audit = absentees.added_to(audit)
                good = self._apart(passed)
                proven = max(len(good) - layout.data + 1, 0)
                if proven >= (copies or most) and not session.dry_run:
                    self._mark(Absence.AWAY if remove else Absence.LEAVING)
                    if remove:
                        removed, left = remove_local(
                            session, self._source, self._local, self._wanted, good
                        )
        archived = proven >= (copies or most)
        files = size = 0
        for entry in self._chosen():
            files, size = files + entry.is_file, size + entry.size
            if on_path and archived and not entry.is_folder:
                on_path(entry.path)
        return ArchiveResult(
            archived=archived,
            files=files,
            size=size,
            files_absent=files - sum(step.entry.is_file for step in self._local.where())
            if archived
            else 0,
            files_removed=removed,
            files_left=left,
            copies=proven,
            copies_needed=copies or most,
            audit=audit,
            findings=session.observer.findings,
            warnings=tuple(self._warnings),
            has_escrow=bool(receipt.vault.checksum(Role.ESCROW)),
        )

    def _chosen(self) -> Iterator[Entry]:
        return (entry for entry in self._receipt.pages.entries() if self._wanted(entry.path))

    def _read(self) -> None:
        """A file that matches and is not sealed stops all: the user takes its folder to be safe."""
        pages = self._receipt.pages
        excluded = Patterns(exclusions(self._receipt.head.habits or Habits()))

        def skipped(kind: Kind, path: bytes, detail: str) -> None:
            sealed = (
                pages.inside(path) if path[-1:] in (b"", b"/") else filter(None, [pages.find(path)])
            )
            is_meant = self._wanted(path) and not excluded.covers(path)
            if kind != "extra" and (is_meant or any(self._wanted(e.path) for e in sealed)):
                self._refuse(kind, path, detail)

        for entry in self._source.entries(skipped):
            if entry.is_folder or not self._wanted(entry.path):
                continue
            if not (sealed := pages.find(entry.path)):
                if not excluded.covers(entry.path):
                    self._refuse("unproven", entry.path, "it is not sealed; put it first")
            elif not sealed.looks_like(entry):
                self._refuse("resized", entry.path, _DIFFERS)
            else:
                self._local.put(Step(entry, "restamp"))
        for step, content in Contents(self._session, self._source).read(
            self._local, Which.TOUCHED_FILES
        ):
            sealed = pages.find(step.entry.path)
            if content.error:
                self._refuse("unreadable", step.entry.path, in_words(content.error))
            elif not sealed or content.digest != pages.digest(sealed):
                self._refuse("damaged", step.entry.path, _DIFFERS)

    def _refuse(self, kind: Kind, path: bytes, detail: str) -> None:
        self._is_as_sealed = False
        self._session.observer.found(
            Finding(kind, self._source.given, path.rstrip(b"/"), (), detail)
        )

    def _apart(self, hosts: list[Copy]) -> list[Copy]:
        """Without those that are the source, or another of them, under another name."""
        sample = next((step.entry for step in self._local.where(Which.TOUCHED_FILES)), None)
        path = (
            sample or next((e for e in self._chosen() if e.is_file), None) or Entry(b"", 0)
        ).path
        stamps = {sample.stamp} if sample else set()
        mirrors = self._showing_probes(hosts)
        pairs = self._seeing_each_other(hosts, parent_of(path))
        apart: list[Copy] = []
        for copy in hosts:
            there = (
                copy.look([path])[0]
                if path and copy.location.has_prover and not copy.storage.files_only
                else None
            )
            stamp = there.stamp if isinstance(there, Entry) else 0
            is_alias = copy in mirrors or any({copy, other} in pairs for other in apart)
            if stamp in stamps or is_alias or copy.location.same_as(self._source.location):
                self._warnings.append(
                    f"{show(copy.location.given)} is the source or another location under "
                    "another name, so it is no second copy"
                )
            else:
                apart.append(copy)
            stamps.update([stamp] if stamp else [])
        return apart

    def _seeing_each_other(self, hosts: list[Copy], folder: bytes) -> list[set[Copy]]:
        """As when one is a pool that has the other's disk. A read-only key shows nothing."""
        pairs: list[set[Copy]] = []
        if len(hosts) == 1 or self._source.file or self._session.dry_run:
            return pairs
        for copy in hosts:
            gate = self._session.gate(copy)
            with suppress(HostError, OSError):
                gate.begin()
                with gate.probe(folder) as probe:
                    seen = (c for c in hosts if isinstance(c.storage.describe([probe])[0], Entry))
                    pairs += [{copy, other} for other in seen if other is not copy]
        return pairs

    def _showing_probes(self, hosts: list[Copy]) -> set[Copy]:
        """Each local folder gets an empty draft for a moment, which must not show at a host."""
        source, session = self._source, self._session
        if source.file or session.dry_run:
            return set()
        found = set[Copy]()
        name = draft_of(os.urandom(16).hex().encode(), _PROBE)
        folders = (
            folder
            for folder, _ in groupby(parent_of(step.entry.path) for step in self._local.where())
        )
        with session.locations([source.location], b"", write=True) as (here,):
            writer = session.writer_at(here, _PROBE)
            for batch in batched(folders if here.is_there else (), 1024):
                probes = [folder + name for folder in dict.fromkeys(batch)]
                try:
                    for probe in probes:
                        with suppress(OSError):  # nothing can be removed there either
                            writer.write_all([Part(probe, 0, b"", 0, 0o600, 0)])
                    found.update(
                        c
                        for c in hosts
                        if any(isinstance(e, Entry) for e in c.storage.describe(probes))
                    )
                finally:
                    for probe in probes:
                        with suppress(OSError):
                            writer.remove_drafts([probe])
        return found

    def _mark(self, state: Absence) -> None:
        """With the folders above them, which must stay sealed too."""
        receipt = self._receipt

        def states() -> Iterator[tuple[bytes, Absence]]:
            above: list[bytes] = []
            for entry in self._chosen():
                folders = folders_above(entry.path)
                yield from ((f, Absence.BACK) for f in folders if f not in above)
                above = folders
                if not entry.is_folder:
                    yield entry.path, state if self._local.find(entry.path) else Absence.AWAY

        with receipt.transaction():
            receipt.absences.set(states())
            receipt.shut_out_older()
            receipt.head.last_archive = max(time.time_ns(), receipt.head.last_archive + 1)
        note_archive(receipt)
