"""What tokens are minted from: a source as it is, or the data that a receipt vouches for."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Protocol, cast

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner import copies, pieces, sites
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.patterns import chosen
from habeas.owner.pieces import Cut
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.reading.witness import Witness
from habeas.owner.routes import use_routes
from habeas.owner.source import Skipped, Source
from habeas.owner.stripes import FixedGeometry, Geometry, Run
from habeas.receipts.kinds import kind_of
from habeas.receipts.receipt import Receipt
from habeas.schemes.proofs import MAX_BLOCK
from habeas.schemes.spread import Layout
from habeas.storage.base import Meter, Storage
from habeas.text import show
from habeas.transport.connect import Reach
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
        self,
        receipt: Receipt,
        location: Location,
        origins: list[Copy],
        reach: Reach,
        witness: Witness,
    ) -> None:
        self.location, self.file = location, receipt.head.file
        self.source = receipt.head.source
        self.geometry: Geometry = receipt.head
        self.recorded = sites.recorded(receipt.head.locations)
        self.jobs = reach.jobs or max(copy.opened.jobs for copy in origins if copy.opened)
        self.complete = receipt.head.complete
        self._receipt, self._origins = receipt, origins
        self._reader = BlockReader(receipt, origins, Meter(), reach, witness.saw)

    def entries(self, skipped: Skipped) -> Iterator[Entry]:
        return self._receipt.pages.entries()

    def read(self, portion: list[Run], meter: Meter) -> list[Cut]:
        hosts = range(self.geometry.layout.data)
        cuts = []
        for run, found in zip(portion, self._reader.recover(portion, hosts), strict=True):
            if any(None in found[piece].blocks for piece in hosts):
                _check_reach(self._origins, all_of_them=True)
                cuts.append(Cut(run, [memoryview(b"")] * len(hosts), NOT_AS_SEALED))
            else:
                datas = [next((d for _, d, _ in found[piece].good_bytes()), b"") for piece in hosts]
                cuts.append(Cut(run, [memoryview(data) for data in datas]))
        return cuts

    def again(self, path: bytes, skipped: Skipped) -> Iterable[Entry]:
        return ()


@contextmanager
def opened(
    source: sites.PathLike,
    book: sites.PathLike,
    receipt: sites.PathLike | None,
    exclude: Iterable[str],
    file: bytes,
    reach: Reach,
    rsync: bool,
) -> Iterator[MintSource]:
    """`file` is the name that the book already has for a single file.

    With `rsync`, an SSH host is taken to run nothing else.
    """
    location = parse(source)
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
    with Receipt(receipt) as sealed, ExitStack() as stack:
        chosen(sealed, ())
        use_routes(sealed, reach)
        sealed.check_no_staged()
        hosts = [(location, ORIGINAL)]
        known = sites.recorded(sealed.head.locations)
        if sealed.head.layout.is_spread and sites.index_of(location, known) is not None:
            hosts = sites.chosen(sealed, ())  # one host of a spread stands for them all
        by_rsync = [(at, n) for at, n in hosts if rsync and at.host and at.scheme in ("", RSYNC)]
        others = [piece for piece in hosts if piece not in by_rsync]
        origins = stack.enter_context(copies.opened(reach, others, sealed.head.file))
        origins = origins + [_through_rsync(*piece, sealed, reach, stack) for piece in by_rsync]
        _check_reach(origins, all_of_them=False)
        witness = stack.enter_context(Witness(sealed))
        yield AsSealed(
            sealed, location, origins, replace(reach, jobs=1) if by_rsync else reach, witness
        )


def _through_rsync(
    location: Location, piece: int, receipt: Receipt, reach: Reach, stack: ExitStack
) -> Copy:
    from habeas.transport.rsync.reader import RsyncReader

    try:
        source = stack.enter_context(closing(RsyncReader(location, receipt.head.file, reach)))
    except HostError as error:
        return Copy(location, piece, error=str(error))
    return Copy(location, piece, cast(Storage, source))  # nothing here lists it or writes to it


def _check_reach(origins: list[Copy], *, all_of_them: bool) -> None:
    down = [copy for copy in origins if copy.error]
    if down and (all_of_them or len(down) == len(origins)):
        raise HostError(f"cannot read {show(down[0].location.given)}: {down[0].error}")
