"""What a seal did."""

import os
from dataclasses import dataclass, field

from habeas.owner.results import Changes, Finding, ProtectResult, UndoFile
from habeas.owner.sealing.plan import Plan


@dataclass(frozen=True, kw_only=True)
class SealResult:
    """`complete` is false if anything was left out; `findings` then says what and why.

    After a dry run, `files` and `bytes_sealed` are as they were, and the rest is as it would be.
    """

    complete: bool
    files: int  # in the receipt now
    bytes_sealed: int  # likewise
    files_read: int
    bytes_read: int
    files_gone: int  # from the source, and still sealed
    files_pruned: int
    files_changed: int  # suspect, or changed on a remote source; they stay as sealed
    locations: tuple[str, ...]  # recorded
    findings: tuple[Finding, ...]
    # With `check_against`:
    files_checked: int = 0  # read now, and as listed
    files_differing: int = 0  # damaged, resized or missing
    files_unchecked: int = 0  # the other files of the source
    warnings: tuple[str, ...] = ()
    changes: Changes = field(default_factory=Changes)
    undo: UndoFile | None = None
    source: str = ""
    files_excluded: int = 0  # those of `files_gone` that a pattern now leaves out
    alerts: tuple[str, ...] = ()  # warnings that must not go unseen
    checked_against: str | None = None  # as given, or as remembered
    protected: ProtectResult | None = None  # if that was asked for
    files_tapped: int = 0  # sealed as a tapped command wrote them, and not read
    bytes_tapped: int = 0
    protect_error: str = ""  # why that could not be done
    files_vanished: int = 0  # those of `files_gone` that `delete` spared, as no one deleted them

    def __bool__(self) -> bool:
        is_protected = not self.protect_error and (self.protected is None or bool(self.protected))
        return self.complete and not self.files_changed and is_protected


def result_of(plan: Plan, files_read: int, bytes_read: int) -> SealResult:
    receipt = plan.receipt
    return SealResult(
        complete=not plan.omissions.count,
        files=receipt.pages.files,
        bytes_sealed=receipt.pages.size,
        files_read=files_read,
        bytes_read=bytes_read,
        files_gone=plan.files_gone,
        files_pruned=plan.files_pruned,
        files_changed=plan.files_held,
        locations=tuple(os.fsdecode(row.given) for row in receipt.head.locations),
        findings=plan.observer.findings,
        changes=plan.changes,
        undo=plan.session.undo.result,
        source=plan.source.given,
        files_excluded=plan.files_excluded,
        files_vanished=plan.files_vanished,
        alerts=plan.alerts,
    )


def rehearse(plan: Plan) -> SealResult:
    """Goes through a plan, and does nothing."""
    for step in plan.to_take():
        if step.act == "hold":
            plan.refuse(step)
    return result_of(plan, 0, plan.bytes_read)
