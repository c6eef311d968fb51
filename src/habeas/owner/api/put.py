"""Sealing a source while copying or spreading it, and proving the result."""

from contextlib import closing
from dataclasses import dataclass

from habeas.owner import copies, places
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    Size,
    exclusions,
    reach_for,
    size_or_none,
)
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.observer import Observer
from habeas.owner.restoring.repairing import OnMended, audit_and_mend
from habeas.owner.results import AuditResult, Finding, OnFinding, OnProgress
from habeas.owner.sealing.opening import open_for
from habeas.owner.sealing.result import SealResult, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.source import Source
from habeas.owner.uploading.targets import begin, layout_for, targets_for
from habeas.owner.uploading.uploader import Uploader
from habeas.transport.connect import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class PutResult:
    """True only if all of the source, but for what is excluded, is proven on the hosts."""

    sealed: SealResult
    audit: AuditResult  # the closing one
    files_repaired: int  # sealed earlier, and sent again because a host lacked them

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Of the source and of the hosts."""
        return self.audit.findings

    def __bool__(self) -> bool:
        return bool(self.sealed and self.audit)


def put(
    source: places.PathLike,
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    parity: int | None = None,
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    block_size: Size | None = None,
    accept_changes: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended | None = None,
) -> PutResult:
    """Seal `source` into `receipt`, upload it, and audit the result.

    One location gets a plain copy. Several each get a piece of every file, and the last `parity`
    of them get parity. Without `locations`, the recorded ones are used. The rest is as for `seal`.
    """
    reach = reach_for(ssh, remote_command, timeout, jobs)
    exclude, block_size = exclusions(exclude, exclude_from), size_or_none(block_size)
    observer = Observer(on_finding, progress)
    targets = places.parsed(locations)
    layout = layout_for(targets, parity, receipt)
    with closing(Source(source, exclude, receipt, reach)) as data:
        places.check_distinct([data.location, *targets])
        with open_for(data, receipt, targets, block_size, layout) as opened:
            targets = targets_for(opened, targets, parity)
            places.check_distinct([data.location, *targets])
            numbered = [(target, number) for number, target in enumerate(targets)]
            with copies.opened(reach, numbered, opened.head.file, write=True) as hosts:
                begin(opened, hosts, reach)
                revision = Revision(opened, data, observer, prune, accept_changes)
                uploader = Uploader(revision, hosts, observer, reach)
                uploader.run()
                opened.head.upload = None
                revision.commit(complete=not revision.left_out)
                original = Copy(data.location, ORIGINAL, data.storage)
                # Files sealed earlier may be missing or harmed there, and the source is at hand.
                result = audit_and_mend(opened, hosts, [original], observer, reach, on_mended)
            return PutResult(
                sealed=result_of(revision, uploader.bytes_read),
                audit=result.audit,
                files_repaired=result.files_repaired,
            )
