"""Sealing a source into a receipt."""

from contextlib import ExitStack, closing
from dataclasses import replace

from habeas.owner import places
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    Size,
    exclusions,
    reach_for,
    size_or_none,
)
from habeas.owner.observer import Observer
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.sealing.opening import open_for
from habeas.owner.sealing.result import SealResult, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.sealing.tagger import Tagger
from habeas.owner.source import Source
from habeas.transport.connect import DEFAULT_TIMEOUT


def seal(
    source: places.PathLike,
    receipt: places.PathLike,
    *,
    at: places.Locations = (),
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    block_size: Size | None = None,
    accept_changes: bool = False,
    check_against: places.PathLike | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> SealResult:
    """Read the new and changed files of `source`, and keep their tags in `receipt`.

    `at` adds locations for `audit` to use. Files gone from the source stay sealed unless `prune`
    is set. `source` may be a remote location; a file that changed there stays as sealed unless
    `accept_changes` is set. With `on_finding`, findings go there as they come and are not kept.

    `check_against` is a manifest, a BagIt bag or "names". What differs from it is left out.
    """
    reach = replace(reach_for(ssh, remote_command, timeout, jobs), cluster=cluster)
    exclude, block_size = exclusions(exclude, exclude_from), size_or_none(block_size)
    observer = Observer(on_finding, progress)
    locations = places.typed(at)
    with ExitStack() as stack:
        data = stack.enter_context(closing(Source(source, exclude, receipt, reach)))
        check = None
        if check_against is not None:
            from habeas.owner.sealing.manifest_check import Check
            from habeas.owner.sealing.manifest_tagger import HashingTagger

            check = Check(check_against, data)
        opened = stack.enter_context(open_for(data, receipt, locations, block_size))
        opened.abandon_upload()
        known = places.recorded(opened.head.locations)
        for new in locations if data.location.is_local else [data.location, *locations]:
            if not any(map(new.same_as, known)):
                known.append(new)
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
