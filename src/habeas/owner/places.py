"""The locations that a command works on: those typed, or those recorded."""

import os
from collections.abc import Iterable

from habeas.receipts.receipt import Place
from habeas.transport.location import Location, parse

PathLike = str | os.PathLike[str]
Locations = PathLike | Iterable[PathLike]


def typed(given: Locations) -> list[Location]:
    """Parsed, and each place only once."""
    locations: list[Location] = []
    for location in map(parse, [given] if isinstance(given, str | os.PathLike) else given):
        if not any(map(location.same_as, locations)):
            locations.append(location)
    return locations


def recorded(places: Iterable[Place]) -> list[Location]:
    return [
        parse(os.fsdecode(place.address))._replace(given=os.fsdecode(place.given))
        for place in places
    ]


def record(locations: Iterable[Location]) -> list[Place]:
    return [Place(os.fsencode(location.given), location.address) for location in locations]


def contains(folder: bytes | PathLike, path: bytes | PathLike) -> bool:
    """By identity, so that links, bind mounts and case-blind disks do not hide it."""
    try:
        target = os.stat(folder)
    except OSError:
        target = None
    wanted, current = os.path.realpath(os.fsencode(folder)), os.path.realpath(os.fsencode(path))
    while True:
        try:
            if current == wanted or (target and os.path.samestat(target, os.stat(current))):
                return True
        except OSError:
            pass
        if current == (current := os.path.dirname(current)):
            return False
