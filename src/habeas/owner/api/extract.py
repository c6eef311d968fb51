"""Rebuilding data from a host's answers to challenges alone."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    reach_for,
)
from habeas.owner.extracting.from_book import extract_book
from habeas.owner.extracting.from_proofs import Extractor
from habeas.owner.getting.restoring import restore
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.observer import Observer
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.routes import use_routes
from habeas.receipts.book import Book
from habeas.receipts.kinds import is_book
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class ExtractResult:
    restored: GetResult
    challenges: int

    def __bool__(self) -> bool:
        return bool(self.restored)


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
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_estimate: Callable[[str], None] | None = None,
) -> ExtractResult:
    """As `get`, from a host that refuses reads and is often wrong. `receipt` may be a book.

    `on_estimate` hears, in a sentence, how much work lies ahead.
    """
    reach = reach_for(ssh, remote_command, prover, timeout, jobs)
    observer = Observer(on_finding, progress)
    if is_book(receipt):
        with Book(receipt) as book:
            use_routes(book, reach)
            _need_provers(sites.chosen(book, sources)[:1])
            restored, asked = extract_book(
                book,
                destination,
                sources,
                overwrite,
                observer,
                reach,
                on_estimate or (lambda text: None),
            )
        return ExtractResult(restored=restored, challenges=asked)
    with Receipt(receipt) as opened:
        use_routes(opened, reach)
        hosts = sites.chosen(opened, sources)
        _need_provers(hosts)
        restored, extractor = restore(
            opened, destination, hosts, (), overwrite, observer, reach, Extractor
        )
        return ExtractResult(restored=restored, challenges=extractor.challenges)


def _need_provers(hosts: list[tuple[Location, int]]) -> None:
    for location, _ in hosts:
        location.check_is_not_rsync()
        if not location.has_prover:
            raise UsageError(
                f"no prover runs at {show(location.given)}; download it with `habeas get`"
            )
