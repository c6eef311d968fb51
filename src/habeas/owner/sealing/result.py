"""What a seal did."""

import os
from dataclasses import dataclass

from habeas.owner.results import Finding
from habeas.owner.sealing.revision import Revision


@dataclass(frozen=True, kw_only=True)
class SealResult:
    """`complete` is false if anything was left out; `findings` then says what and why."""

    complete: bool
    files: int  # in the receipt now
    bytes_sealed: int  # likewise
    files_read: int
    bytes_read: int
    files_gone: int  # from the source, and still sealed
    files_pruned: int
    files_changed: int  # on a remote source; they stay as sealed
    locations: tuple[str, ...]  # recorded
    findings: tuple[Finding, ...]
    # With `check_against`:
    files_checked: int = 0  # read now, and as listed
    files_differing: int = 0  # damaged, resized or missing
    files_unchecked: int = 0  # the other files of the source
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.complete and not self.files_changed


def result_of(revision: Revision, bytes_read: int) -> SealResult:
    receipt = revision.receipt
    return SealResult(
        complete=receipt.head.complete,
        files=receipt.pages.files,
        bytes_sealed=receipt.pages.size,
        files_read=revision.files_sealed,
        bytes_read=bytes_read,
        files_gone=revision.files_gone,
        files_pruned=revision.files_pruned,
        files_changed=revision.not_as_sealed,
        locations=tuple(os.fsdecode(place.given) for place in receipt.head.locations),
        findings=revision.observer.findings,
    )
