"""The locations that a command works on: those typed, or those recorded."""

import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

from habeas.errors import UsageError
from habeas.receipts.kinds import kind_of, with_article
from habeas.receipts.owner_file import OwnerFile, Recorded
from habeas.receipts.receipt import Receipt
from habeas.receipts.slots import Role, Slot
from habeas.schemes.spread import Layout
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.parsing import parse

PathLike = str | os.PathLike[str]
Locations = PathLike | Iterable[PathLike]


ORIGINAL = -1  # in place of a piece's number: the whole file
REMOVABLE = Slot(Role.REMOVABLE, list[Recorded])


class Site(NamedTuple):
    """A location, and the number of the piece that it holds."""

    location: Location
    piece: int = 0


def parsed(given: Locations) -> list[Location]:
    return list(map(parse, [given] if isinstance(given, str | os.PathLike) else given))


def typed(given: Locations) -> list[Location]:
    """Parsed, and each place only once."""
    locations: list[Location] = []
    for location in parsed(given):
        if not any(map(location.same_as, locations)):
            locations.append(location)
    return locations


def recorded(rows: Iterable[Recorded]) -> list[Location]:
    return [parse(os.fsdecode(row.address))._replace(given=os.fsdecode(row.given)) for row in rows]


def all_recorded(opened: OwnerFile) -> list[Site]:
    return in_turn(recorded(opened.head.locations), opened.head.layout)


def all_removable(opened: OwnerFile) -> list[Location]:
    return recorded(REMOVABLE.read(opened.vault) or ())


def in_turn(locations: Iterable[Location], layout: Layout) -> list[Site]:
    return [Site(location, number % layout.hosts) for number, location in enumerate(locations)]


def record(locations: Iterable[Location], earlier: Iterable[Recorded] = ()) -> list[Recorded]:
    written = {row.address for row in earlier if row.written}
    return [Recorded(os.fsencode(at.given), at.address, at.address in written) for at in locations]


def index_of(location: Location, known: list[Location]) -> int | None:
    """By the place that it names, or else by how it was typed."""
    matches = [i for i, other in enumerate(known) if other.same_as(location)]
    matches += [i for i, other in enumerate(known) if other.given == location.given]
    return matches[0] if matches else None


def to_use(receipt: OwnerFile, given: Locations) -> list[Site]:
    """The typed or else the recorded locations, each with the number of the piece that it holds."""
    known = recorded(receipt.head.locations)
    layout = receipt.head.layout
    locations = typed(given) or known
    if not locations and receipt.is_public:
        raise UsageError(f"{receipt.vault.name} is a public receipt, which names no copy; name one")
    if not locations:
        raise UsageError(
            f"{receipt.vault.name} records no location; name one after it, or record one with --at"
        )
    for location in locations:
        _check_is_no_file_of_ours(location, receipt.head.file)
    if not layout.is_spread:
        return in_turn(locations, layout)
    numbers = [index_of(location, known) for location in locations]
    for at, number in enumerate(numbers):
        if number is not None and number in numbers[:at]:
            raise UsageError(
                f"{show(locations[numbers.index(number)].given)} and {show(locations[at].given)} "
                "both stand for one host of this spread; name each host once, by its full path"
            )
    if None not in numbers:
        return [Site(at, number or 0) for at, number in zip(locations, numbers, strict=True)]
    if len(locations) == layout.hosts and all(n in (None, i) for i, n in enumerate(numbers)):
        return in_turn(locations, layout)
    raise UsageError(
        f"{show(locations[numbers.index(None)].given)} is not a host of this spread; "
        f"name recorded hosts, or all {layout.hosts} in their order"
    )


def _check_is_no_file_of_ours(location: Location, sealed_file: bytes) -> None:
    """It would be taken for a copy that has lost everything."""
    kind = kind_of(os.fsdecode(location.path)) if location.is_local else None
    if kind and os.path.basename(location.path) != sealed_file:
        raise UsageError(
            f"{show(location.given)} is {with_article(kind)}, and not a location; name a copy "
            "of the data there, and run the command once for each receipt or book"
        )


def contains(folder: bytes | PathLike, path: bytes | PathLike) -> bool:
    """By identity, so that links, bind mounts and case-blind disks do not hide it."""
    try:
        target = os.stat(folder)
    except OSError:
        target = None
    wanted = os.path.realpath(os.fsencode(folder))
    current = os.path.realpath(os.fsencode(path))
    while True:
        try:
            if current == wanted or (target and os.path.samestat(target, os.stat(current))):
                return True
        except OSError:
            pass
        parent = os.path.dirname(current)
        if parent == current:
            return False
        current = parent


def keep_apart(secret: PathLike, locations: Iterable[Location]) -> None:
    for location in locations:
        if location.is_local and contains(location.path, secret):
            raise UsageError(
                f"{show(secret)} lies inside {show(location.given)}, where the host could read "
                "its secret; keep it somewhere else"
            )


def check_distinct(locations: list[Location]) -> None:
    """Two pieces in one place would overwrite each other."""
    for a, b in permutations(locations, 2):
        if a.is_local and b.is_local:
            overlap = contains(a.path, b.path)
        else:
            inside = (b.plain_path + b"/").startswith(a.plain_path + b"/")
            overlap = inside and a.server == b.server
        if overlap:
            raise UsageError(
                f"{show(b.given)} is, or lies inside, {show(a.given)}; give each a place of its own"
            )


def key(location: Location) -> bytes:
    """Under which a location's history is kept."""
    return os.path.realpath(location.path) if location.is_local else location.address


def own_source_alerts(opened: OwnerFile, locations: Iterable[Location]) -> tuple[str, ...]:
    """For the locations that are the source itself: by a link, a mount, or hard links."""
    source = opened.head.source
    local = [at for at in locations if at.is_local and source.startswith(b"/")]
    file = next((e.path for e in opened.pages.entries() if e.is_file), b"") if local else b""
    below = b"" if opened.head.file else b"/" + file
    alerts = []
    for location in local:
        with suppress(OSError):
            if os.path.realpath(location.path) == source or os.path.samefile(
                location.path + below, source + below
            ):
                given = show(location.given)
                alerts.append(f"{given} is the source itself, so this shows no second copy")
    return tuple(alerts)


def nearest_first(receipt: Receipt, given: Locations) -> list[Site]:
    """Those given; or else the last source if it is still there, and the recorded locations."""
    head = receipt.head
    given = [given] if isinstance(given, str | os.PathLike) else list(given)
    if given:
        return to_read(receipt, given)
    found = to_use(receipt, ()) if head.locations else []
    if head.source.startswith(b"/") and os.path.exists(head.source):
        source = parse(os.fsdecode(head.source))
        if not any(source.same_as(site.location) for site in found):
            found.insert(0, Site(source, ORIGINAL))
    return found or to_use(receipt, ())


def to_read(receipt: Receipt, given: Locations) -> list[Site]:
    """As `to_use`, but a stranger to a spread is taken for a copy of the whole files."""
    try:
        return to_use(receipt, given)
    except UsageError:
        if not (locations := typed(given)):
            raise
    known = recorded(receipt.head.locations)
    numbers = [index_of(location, known) for location in locations]
    return [
        Site(at, ORIGINAL if n is None else n) for at, n in zip(locations, numbers, strict=True)
    ]
