"""Writing a public receipt, with which anyone can audit any copy."""

import os
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass

from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner import copies, sites
from habeas.owner.api.arguments import Seconds, session_for, waits
from habeas.owner.patterns import chosen
from habeas.owner.results import Finding, OnFinding, OnProgress
from habeas.receipts import public_file
from habeas.receipts.beside import Replacement
from habeas.receipts.kinds import check_kind, is_public
from habeas.receipts.public_file import Damaged, Header, PublicFile
from habeas.receipts.publication import PUBLICATION, Publication
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.schemes.public import scalars_from
from habeas.storage.base import Meter
from habeas.storage.extras import needing
from habeas.storage.failures import trouble
from habeas.text import show
from habeas.transport.parsing import parse
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class PublishResult:
    """True only if the file was written. If not, `findings` has what no copy has as sealed."""

    fingerprint: str  # the file's SHA-256; empty if it was not written
    files: int
    bytes_covered: int
    bytes_read: int
    public_bytes: int
    findings: tuple[Finding, ...]

    def __bool__(self) -> bool:
        return bool(self.fingerprint)


@waits
def publish(
    receipt: sites.PathLike,
    public: sites.PathLike | None = None,
    *,
    sources: sites.Locations = (),
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> PublishResult:
    """Write a public receipt for all that `receipt` sealed, by default to where the last one went.

    New and changed files are read from `sources`, or else from the last source and the recorded
    locations, and are checked against their tags.
    """
    with needing("public", "a public receipt"):
        from habeas.owner.publishing.publisher import Publisher, generators_for
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    meter = Meter()
    with session:
        opened = session.use(Receipt(receipt, write=True))
        known, path = _begin(opened, public)
        head = opened.head
        scalars = scalars_from(known.seed, head.block_size)
        top = head.top.mode & 0o777 if head.top else 0o755
        header = Header(head.block_size, generators_for(scalars), head.file, head.complete, top)
        publisher = Publisher(opened, known, scalars, _earlier(path, known, header, session))
        origins = session.enter_context(session.copies(sites.nearest_first(opened, sources)))
        copies.check_some_there(origins)
        reader = session.reader(origins, meter)
        records = publisher.records(session, reader, meter, origins[-1].location.given)
        try:
            with closing(records), closing(Replacement(path)) as new:
                fingerprint = public_file.write(new.file, header, opened.pages.entries(), records)
                size = new.file.tell()
                if not publisher.files_lacking:
                    new.publish()
        except OSError as error:
            raise HabeasError(
                f"cannot write {show(path)} ({trouble(error)}); mend that, and run this again"
            ) from None
        if publisher.files_lacking:
            outcome = "not all could be read, so nothing was published"
            reader.check_unhindered(outcome)
            if why := next(filter(None, (copy.error for copy in origins)), None):
                raise HostError(f"{outcome}: {why}")
            fingerprint, size = "", 0
        else:
            known.path = os.fsencode(path)
            known.fingerprint = fingerprint
            with opened.transaction():
                publisher.remember()
                PUBLICATION.write(opened.vault, known)
        return PublishResult(
            fingerprint=fingerprint,
            files=opened.pages.files,
            bytes_covered=opened.pages.size,
            bytes_read=publisher.bytes_read,
            public_bytes=size,
            findings=session.observer.findings,
        )


def _begin(receipt: Receipt, given: sites.PathLike | None) -> tuple[Publication, str]:
    """With the path to write to. The seed is saved before any file is made from it."""
    chosen(receipt, ())
    receipt.check_no_staged()
    if receipt.head.layout.is_spread:
        raise UsageError(
            "a public receipt is for whole copies, and this is a spread; `habeas seal` the files "
            "into a receipt of their own, or have others audit the pieces with `habeas delegate`"
        )
    if not receipt.pages.files:
        raise HabeasError(f"{receipt.vault.name} holds no files; run `habeas seal` first")
    earlier = PUBLICATION.read(receipt.vault)
    known = earlier or Publication(os.urandom(32))
    path = _path(receipt, known, given)
    if earlier is None:
        PUBLICATION.write(receipt.vault, known)
    return known, path


def _path(receipt: Receipt, known: Publication, given: sites.PathLike | None) -> str:
    if given is None and not known.path:
        raise UsageError(f"{receipt.vault.name} was never published; name a PUBLIC file after it")
    if given is not None and not parse(given).is_local:
        raise UsageError("a public receipt is written on this machine; name a path, then copy it")
    path = os.fsdecode(known.path if given is None else os.path.realpath(parse(given).path))
    check_kind(path, "public receipt")
    if os.path.lexists(path) and not is_public(path):
        raise HabeasError(
            f"{show(path)} exists and is no public receipt; it was left as it is, so check the name"
        )
    return path


def _earlier(path: str, known: Publication, header: Header, stack: ExitStack) -> PublicFile | None:
    """The last one, under either name. Another receipt's must not be replaced."""
    earlier = None
    for name in filter(is_public, dict.fromkeys([path, os.fsdecode(known.path)])):
        file = None
        with suppress(Damaged):  # a damaged one is of no use to anyone
            file = stack.enter_context(PublicFile(name))
        if file and name == path and file.header.generators != header.generators:
            raise HabeasError(
                f"{show(path)} was published from another receipt; delete it, or choose a new name"
            )
        if file and file.fingerprint == known.fingerprint:
            earlier = file
    return earlier
