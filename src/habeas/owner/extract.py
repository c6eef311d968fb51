"""Rebuilding data from a host's answers to challenges alone."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.field import kernels
from habeas.owner import places
from habeas.owner.extract_book import extract_book
from habeas.owner.extract_proofs import Extractor
from habeas.owner.get import restore
from habeas.owner.observer import Observer
from habeas.owner.restore import GetResult
from habeas.owner.results import OnFinding, OnProgress
from habeas.receipts.book import Book, is_book
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location


@dataclass(frozen=True, kw_only=True)
class ExtractResult:
    restored: GetResult
    challenges: int


def extract(
    record: places.PathLike,
    destination: places.PathLike,
    *,
    sources: places.Locations = (),
    overwrite: bool = False,
    reach: Reach,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_estimate: Callable[[str], None] = lambda text: None,
) -> ExtractResult:
    kernels.ready()
    observer = Observer(on_finding, progress)
    if is_book(record):
        with Book(record) as book:
            _need_provers(places.hosts(book, sources)[:1])
            restored, asked = extract_book(
                book, destination, sources, overwrite, observer, reach, on_estimate
            )
        return ExtractResult(restored=restored, challenges=asked)
    with Receipt(record) as receipt:
        hosts = places.hosts(receipt, sources)
        _need_provers(hosts)
        restored, extractor = restore(
            receipt, destination, hosts, (), overwrite, observer, reach, Extractor
        )
        return ExtractResult(restored=restored, challenges=extractor.challenges)


def _need_provers(hosts: list[tuple[Location, int]]) -> None:
    for location, _ in hosts:
        if not location.has_prover:
            raise UsageError(
                f"no prover runs at {show(location.given)}; download it with `habeas get`"
            )
