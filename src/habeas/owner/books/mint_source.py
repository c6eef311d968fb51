"""What tokens are minted from: a source as it is, or the data that a receipt vouches for."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol, cast

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner import pieces, sites
from habeas.owner.copies import Copy
from habeas.owner.patterns import chosen
from habeas.owner.pieces import Cut
from habeas.owner.session import Session
from habeas.owner.sites import ORIGINAL, Site
from habeas.owner.source import Skipped, Source
from habeas.owner.stripes import FixedGeometry, Geometry, Run
from habeas.receipts.kinds import kind_of
from habeas.receipts.receipt import Receipt
from habeas.schemes.proofs import MAX_BLOCK
from habeas.schemes.spread import Layout
from habeas.storage.base import Meter, Storage
from habeas.text import show
from habeas.transport.location import RSYNC, Location
from habeas.transport.parsing import parse

NOT_AS_SEALED = -101  # a failure's code


class MintSource(Protocol):
    location: Location
    source: bytes  # the data's first place, which is no second copy
    file: bytes
    geometry: Geometry
    recorded: list[Location]
    jobs: int

    def entries(self, skipped: Skipped) -> Iterator[Entry]: ...

    def read(self, portion: list[Run], meter: Meter) -> list[Cut]: ...

    def again(self, path: bytes, skipped: Skipped) -> Iterable[Entry]:
        """A file that changed while it was read, as it is now."""


class AsItIs:
    def __init__(self, source: Source, jobs: int | None) -> None:
        self.tree, self.source = source, source.path
        self.location, self.file = source.location, source.file
        self.jobs = jobs or source.storage.jobs
        self.geometry: Geometry = FixedGeometry(Layout(), MAX_BLOCK)
        self.recorded: list[Location] = []

    def entries(self, skipped: Skipped) -> Iterator[Entry]:
        return self.tree.entries(skipped)

    def read(self, portion: list[Run], meter: Meter) -> list[Cut]:
        return pieces.read(self.geometry, self.tree.storage, portion, meter)

    def again(self, path: bytes, skipped: Skipped) -> Iterable[Entry]:
        return self.tree.describe([path], skipped)


class AsSealed:
    def __init__(
        self, session: Session, location: Location, origins: list[Copy], jobs: int | None
    ) -> None:
        receipt = session.receipt
        self.location, self.file = location, receipt.head.file
        self.source = receipt.head.source
        self.geometry: Geometry = receipt.head
        self.recorded = sites.recorded(receipt.head.locations)
        self.jobs = jobs or max(copy.opened.jobs for copy in origins if copy.opened)
        self.complete = receipt.head.complete
        self._receipt, self._origins = receipt, origins
        self._reader = session.reader(origins)

    def entries(self, skipped: Skipped) -> Iterator[Entry]:
        return self._receipt.pages.entries()

    def read(self, portion: list[Run], meter: Meter) -> list[Cut]:
        numbers = range(self.geometry.layout.data)
        cuts = []
        for run, found in zip(portion, self._reader.recover(portion, numbers), strict=True):
            if any(None in found[piece].blocks for piece in numbers):
                _check_reach(self._origins, all_of_them=True)
                self._reader.check_unhindered("not all could be read, so nothing was minted")
                cuts.append(Cut(run, [memoryview(b"")] * len(numbers), NOT_AS_SEALED))
            else:
                datas = [
                    next((d for _, d, _ in found[piece].good_bytes()), b"") for piece in numbers
                ]
                cuts.append(Cut(run, [memoryview(data) for data in datas]))
        return cuts

    def again(self, path: bytes, skipped: Skipped) -> Iterable[Entry]:
        return ()


@contextmanager
def opened(
    session: Session,
    source: sites.PathLike,
    book: sites.PathLike,
    receipt: sites.PathLike | None,
    exclude: Iterable[str],
    file: bytes,
    rsync: bool,
) -> Iterator[MintSource]:
    """`file` is the name that the book already has for a single file.

    With `rsync`, an SSH host is taken to run nothing else.
    """
    location, reach = parse(source), session.reach
    if location.is_local and kind_of(os.fsdecode(location.path)) == "receipt":
        raise UsageError(
            f"{show(location.given)} is a receipt, and tokens are minted from the data; "
            f"name that as the SOURCE, with --receipt {show(location.given)}"
        )
    if receipt is None:
        if not location.is_local:
            raise UsageError(
                f"what {show(location.given)} sends cannot be trusted as it is; "
                "add --receipt RECEIPT to check it against"
            )
        with closing(Source(source, exclude, book, reach)) as data:
            data.call_file(data.file and (file or data.file))
            data.check_has_files()
            yield AsItIs(data, reach.jobs)
        return
    if list(exclude):
        raise UsageError("a book from a receipt covers all that is sealed; drop --exclude")
    sites.keep_apart(book, [location])
    with Session(reach, session.observer) as reading:
        sealed = reading.use(Receipt(receipt))
        chosen(sealed, ())
        sealed.check_no_staged()
        hosts = [Site(location, ORIGINAL)]
        known = sites.recorded(sealed.head.locations)
        if sealed.head.layout.is_spread and sites.index_of(location, known) is not None:
            hosts = sites.to_use(sealed, ())  # one host of a spread stands for them all
        by_rsync = [
            Site(at, n) for at, n in hosts if rsync and at.host and at.scheme in ("", RSYNC)
        ]
        others = [site for site in hosts if site not in by_rsync]
        origins = reading.enter_context(reading.copies(others))
        origins = origins + [_through_rsync(reading, site) for site in by_rsync]
        _check_reach(origins, all_of_them=False)
        yield AsSealed(reading, location, origins, 1 if by_rsync else reach.jobs)


def _through_rsync(session: Session, site: Site) -> Copy:
    from habeas.transport.rsync.reader import RsyncReader

    copy = session.copy(site)
    try:
        reader = session.enter_context(
            closing(RsyncReader(site.location, copy.file, session.reach))
        )
        copy.opened = cast(Storage, reader)  # nothing here writes to it
    except HostError as error:
        copy.error = str(error)
    return copy


def _check_reach(origins: list[Copy], *, all_of_them: bool) -> None:
    down = [copy for copy in origins if copy.error]
    if down and (all_of_them or len(down) == len(origins)):
        raise HostError(f"cannot read {show(down[0].location.given)}: {down[0].error}")
