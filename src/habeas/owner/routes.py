"""What a receipt or book remembers of how each location is reached."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from habeas.errors import HabeasError
from habeas.owner import sites
from habeas.receipts import sent_provers
from habeas.receipts.receipt import Receipt
from habeas.route import Route
from habeas.transport.connect import Reach
from habeas.transport.location import Location

if TYPE_CHECKING:
    from habeas.receipts.book import Book


def use_routes(opened: "Receipt | Book", reach: Reach) -> None:
    head = opened.head
    for host in sent_provers.read(opened.vault):
        reach.sent.setdefault(host, True)
    for row, location in zip(head.locations, sites.recorded(head.locations), strict=True):
        if route := head.routes.get(row.address):
            reach.routes.append((location, route))


def keep_routes(opened: "Receipt | Book", used: Iterable[Location], reach: Reach) -> None:
    """For the recorded locations among those that the command used. The caller commits."""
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
    sent_provers.update(opened.vault, reach.sent)


@contextmanager
def learning_routes(opened: "Receipt | Book", reach: Reach) -> Iterator[None]:
    """For a command that shares the file. One on read-only media just remembers nothing."""
    use_routes(opened, reach)
    yield
    with opened.vault.mutex:
        try:
            sent_provers.update(opened.vault, reach.sent)
            opened.vault.commit()
        except HabeasError:
            opened.vault.rollback()
