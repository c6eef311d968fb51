"""What a receipt or book remembers of how each location is reached."""

from collections.abc import Iterable

from habeas.owner import sites
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.slots import Role, Slot
from habeas.route import Route
from habeas.transport.connect import Reach
from habeas.transport.location import Location

# The SSH hosts that run the sent prover. Audits may note one, as it is not in the head.
_SENT = Slot(Role.SENT_PROVERS, set[str])
_PLACES = Slot(Role.PLACES, dict[bytes, bytes])  # as in `Settings.places`


def use(opened: OwnerFile, reach: Reach) -> None:
    head = opened.head
    for host in _SENT.read(opened.vault) or ():
        reach.sent.setdefault(host, True)
    for key, place in (_PLACES.read(opened.vault) or {}).items():
        reach.places.setdefault(key, place)
    for row, location in zip(head.locations, sites.recorded(head.locations), strict=True):
        # An endpoint would be sent requests that are signed with the user's keys.
        if (route := head.routes.get(row.address)) and not opened.is_foreign:
            reach.routes.append((location, route))


def keep(opened: OwnerFile, used: Iterable[Location], reach: Reach) -> None:
    """For the recorded locations among those that the command used."""
    head = opened.head
    remote = [location for location in used if not location.is_local]
    routes = {}
    for row, location in zip(head.locations, sites.recorded(head.locations), strict=True):
        route = head.routes.get(row.address) or reach.route_to(location)
        if any(map(location.same_as, remote)):
            from habeas.transport.routes import as_typed

            route = as_typed(location, route, reach.ssh, reach.remote_command)
        if route != Route():
            routes[row.address] = route
    head.routes = routes
    _keep_places(opened, reach)  # before anything is written there


def keep_provers(opened: OwnerFile, reach: Reach) -> None:
    def known() -> set[str]:
        return _SENT.read(opened.vault) or set()

    def wanted() -> set[str]:
        return known().difference(reach.sent) | {host for host, sent in reach.sent.items() if sent}

    if wanted() != known():
        with opened.vault.transaction():  # and read again, as another audit may have changed them
            _SENT.write(opened.vault, wanted())
    _keep_places(opened, reach)


def _keep_places(opened: OwnerFile, reach: Reach) -> None:
    keys = {location.relative_key for location in sites.recorded(opened.head.locations)}
    wanted = {key: place for key, place in reach.places.items() if key in keys}
    if wanted != (_PLACES.read(opened.vault) or {}):
        _PLACES.write(opened.vault, wanted)
