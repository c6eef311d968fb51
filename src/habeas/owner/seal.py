"""Sealing a source into a receipt."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from habeas.errors import UsageError
from habeas.field import ELEMENT, kernels
from habeas.owner import places
from habeas.owner.observer import Observer
from habeas.owner.results import Finding, OnFinding, OnProgress
from habeas.owner.revision import Revision
from habeas.owner.source import Source
from habeas.owner.tagger import Tagger
from habeas.receipts.receipt import Receipt, new_head
from habeas.schemes.proofs import MAX_BLOCK, MIN_BLOCK
from habeas.schemes.spread import Layout
from habeas.text import show, show_size
from habeas.transport.connect import DEFAULT_TIMEOUT, Reach
from habeas.transport.location import Location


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


def seal(
    source: places.PathLike,
    receipt: places.PathLike,
    *,
    at: places.Locations = (),
    exclude: Iterable[str] = (),
    prune: bool = False,
    block_size: int | None = None,
    accept_changes: bool = False,
    check_against: places.PathLike | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> SealResult:
    """Read the new and changed files of `source`, and keep their tags in `receipt`.

    `at` adds locations for `audit` to use. Files gone from the source stay sealed unless `prune`
    is set. `source` may be a remote location; a file that changed there stays as sealed unless
    `accept_changes` is set. With `on_finding`, findings go there as they come and are not kept.

    `check_against` is a manifest, a BagIt bag or "names". What differs from it is left out.
    """
    kernels.ready()
    reach = Reach(ssh, remote_command, timeout, jobs, cluster=cluster)
    observer = Observer(on_finding, progress)
    locations = places.typed(at)
    with ExitStack() as stack:
        data = stack.enter_context(closing(Source(source, exclude, receipt, reach)))
        check = None
        if check_against is not None:
            from habeas.owner.checking import Check
            from habeas.owner.hashing import HashingTagger

            check = Check(check_against, data)
        opened = stack.enter_context(open_for(data, receipt, locations, block_size))
        opened.abandon_upload()
        known = places.recorded(opened.head.locations)
        for new in locations if data.location.is_local else [data.location, *locations]:
            known += [new] * (not any(map(new.same_as, known)))
        opened.head.locations = places.record(known, opened.head.locations)
        revision = Revision(opened, data, observer, prune, accept_changes, check)
        tagger = HashingTagger(revision, reach, check) if check else Tagger(revision, reach)
        tagger.run()
        revision.commit(complete=not revision.left_out)
        result = result_of(revision, tagger.bytes_read)
        if check is None:
            return result
        return replace(
            result,
            files_checked=check.checked,
            files_differing=check.differing,
            files_unchecked=check.unchecked,
            warnings=check.warnings(),
        )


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


def open_for(
    source: Source,
    path: places.PathLike,
    locations: list[Location],
    block_size: int | None,
    layout: Layout | None = None,
) -> Receipt:
    """The receipt, new or old, ready to take this source."""
    if block_size is not None and (
        not MIN_BLOCK <= block_size <= MAX_BLOCK or block_size % ELEMENT
    ):
        raise UsageError(f"a block size is a multiple of 16 from {MIN_BLOCK} to 256K; choose one")
    places.keep_apart(path, locations)
    source.check_has_files()
    receipt = Receipt(path, write=True, new=new_head(block_size or MAX_BLOCK, source.file, layout))
    head, mismatch = receipt.head, None
    if block_size not in (None, head.block_size):
        mismatch = f"has blocks of {show_size(head.block_size)}"
    elif bool(head.file) != bool(source.file):
        mismatch = f"is for a {'single file' if head.file else 'folder'}"
    elif layout is None and head.layout.hosts > 1:
        mismatch = "is for a spread that only `habeas put` adds to"
    if mismatch:
        receipt.vault.close()
        raise UsageError(f"{show(path)} {mismatch}, which cannot change; use a new receipt")
    try:
        source.call_file(head.file)
        head.source, head.top = source.path, source.top()
    except BaseException:
        receipt.vault.close()
        raise
    return receipt
