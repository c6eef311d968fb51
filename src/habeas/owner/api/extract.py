"""Rebuilding data from a host's answers to challenges alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    session_for,
    waits,
)
from habeas.owner.extracting.from_book import extract_book
from habeas.owner.extracting.from_proofs import Extractor
from habeas.owner.getting.restoring import restore
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.sites import Site
from habeas.receipts.any_kind import open_private
from habeas.receipts.book import Book
from habeas.route import Prover
from habeas.text import show
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class ExtractResult:
    restored: GetResult
    challenges: int

    def __bool__(self) -> bool:
        return bool(self.restored)


@waits
def extract(
    receipt: sites.PathLike,
    destination: sites.PathLike,
    *,
    sources: sites.Locations = (),
    overwrite: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_estimate: Callable[[str], None] | None = None,
) -> ExtractResult:
    """As `get`, from a host that refuses reads and is often wrong. `receipt` may be a book.

    `on_estimate` hears, in a sentence, how much work lies ahead.
    """
    with session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding) as session:
        opened = session.use(open_private(receipt, write=False))
        hosts = sites.to_use(opened, sources)
        if isinstance(opened, Book):
            _need_provers(hosts[:1])
            on_estimate = on_estimate or (lambda text: None)
            restored, asked = extract_book(
                session, opened, destination, sources, overwrite, on_estimate
            )
            return ExtractResult(restored=restored, challenges=asked)
        _need_provers(hosts)
        restored, extractor = restore(
            session, destination, hosts, (), overwrite, partial(Extractor, session)
        )
        return ExtractResult(restored=restored, challenges=extractor.challenges)


def _need_provers(hosts: list[Site]) -> None:
    for location, _ in hosts:
        location.check_is_not_rsync()
        if not location.has_prover:
            raise UsageError(
                f"no prover runs at {show(location.given)}; download it with `habeas get`"
            )
